"""The two layouts of spin-dependent integrals, both brought to indices over spin orbitals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd.hamiltonians._integrals import ROUNDING
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._entries import FileIntegrals
from qiskit_fsqd.io.fcidump._header import SPIN_ORBITALS, SPINORS, Namelist

_BLOCKS = {
    "up-up": (0, 0, 0, 0),
    "down-down": (1, 1, 1, 1),
    "up-down": (0, 0, 1, 1),
    "one-electron up": (0, 0, -1, -1),
    "one-electron down": (1, 1, -1, -1),
}
"""Molpro's blocks in their order, with the spin of each index, or -1 where the index is 0."""
_LAYOUT = (
    f"With IUHF=1 the blocks are {', '.join(_BLOCKS)}, each closed by the line '0.0 0 0 0 0', "
    f"and then comes the core energy. {SPINORS}"
)


class SpinOrbitals(NamedTuple):
    """The spin and the spatial orbital, from 0, of each index. Index 0 has neither."""

    spins: np.ndarray
    orbitals: np.ndarray


def over_spin_orbitals(
    entries: FileIntegrals, namelist: Namelist
) -> tuple[FileIntegrals, SpinOrbitals]:
    """Return entries whose indices tell their spins, and how. Restricted ones are all spin up."""
    size = namelist.num_orbitals
    places = np.arange(-1, 2 * size)
    if namelist.unrestricted == "UHF":
        return _without_spin_flips(entries), SpinOrbitals(places % 2, places // 2)

    if namelist.unrestricted == "IUHF":
        entries = _from_blocks(entries, namelist)
    return entries, SpinOrbitals(places // size, places % size)


def _without_spin_flips(entries: FileIntegrals) -> FileIntegrals:
    """Check Psi4's alternating spins. Some programs list the zeros between the two."""
    is_constant = entries.indices[:, 0] == 0
    if np.count_nonzero(is_constant) > len(_BLOCKS):
        line = entries.lines[is_constant][0]
        raise InputError(line, f"This line seems to close a block. {SPIN_ORBITALS}")

    pairs = entries.indices.reshape(-1, 2, 2)
    flips = ((pairs.sum(axis=2) % 2 == 1) & (pairs[:, :, 1] > 0)).any(axis=1)
    sizes = np.abs(entries.values) * (entries.indices[:, 1] > 0)
    if (lines := entries.lines[flips & (sizes > ROUNDING * sizes.max(initial=0))]).size:
        raise InputError(lines[0], f"The integral would turn a spin. {SPINORS} {SPIN_ORBITALS}")
    return entries.where(~flips)


def _from_blocks(entries: FileIntegrals, namelist: Namelist) -> FileIntegrals:
    """Drop the lines that close Molpro's blocks, and count spin down on from spin up."""
    last_line = entries.lines[-1] if len(entries.lines) else namelist.last_line
    is_orbital_energy = np.count_nonzero(entries.indices, axis=1) == 1
    entries = entries.where(~is_orbital_energy)

    is_constant = entries.indices[:, 0] == 0
    constants, integrals = entries.where(is_constant), entries.where(~is_constant)
    blocks = np.cumsum(is_constant)[~is_constant]
    table = np.array([*_BLOCKS.values(), (-1, -1, -1, -1)])
    spins = table[np.minimum(blocks, len(_BLOCKS))]

    if (wrong := np.flatnonzero(((spins < 0) != (integrals.indices == 0)).any(axis=1))).size:
        place = [*(f"in the {name} block" for name in _BLOCKS), "after the last block"]
        raise InputError(
            integrals.lines[wrong[0]],
            f"This integral cannot stand {place[min(blocks[wrong[0]], len(_BLOCKS))]}. {_LAYOUT}",
        )
    if len(constants.lines) < len(_BLOCKS):
        raise InputError(last_line, f"Blocks are missing, so the file may be cut short. {_LAYOUT}")

    # The core energy may close the last block itself, and zeros may close orbital energies.
    is_core = constants.values != 0
    if (early := constants.lines[: len(_BLOCKS) - 1][is_core[: len(_BLOCKS) - 1]]).size:
        raise InputError(early[0], f"A line that closes a block must hold 0. {_LAYOUT}")
    if not is_core.any():
        is_core[len(_BLOCKS) :] = True

    indices = integrals.indices + namelist.num_orbitals * (spins == 1)
    parts = zip(integrals._replace(indices=indices), constants.where(is_core), strict=True)
    return FileIntegrals(*map(np.concatenate, parts))
