"""How the orbitals of an FCIDUMP file carry spin.

The two layouts of spin-dependent integrals are both brought to indices over spin orbitals. Spinors
are told from spatial orbitals, which few headers do: the same entries make two Hamiltonians, with
one electron to an orbital or with two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._integrals import ROUNDING, Integrals, largest
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._entries import FileIntegrals, Notation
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

_DEGENERATE = 1e-5
"""Levels this close, relative to the largest, are one. More admits a mean field that converged
less well, and also accidents."""
_MAGNETIC = 1e-2
"""Of the spread of a potential's levels, how far a Breit interaction may split a pair."""
_CHOICE = (
    "Give spinors=True if each orbital holds one electron, or spinors=False if it holds two (on "
    "the command line: --spinors or --no-spinors)."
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


def is_dirac(namelist: Namelist, entries: FileIntegrals) -> bool:
    """Tell DIRAC's IUHF=1 from Molpro's, which comes with MS2 and with lines that close blocks."""
    num_constants = int(np.count_nonzero(entries.indices[:, 0] == 0))
    return namelist.unrestricted == "IUHF" and namelist.ms2 is None and num_constants <= 1


def check_kramers_partners(integrals: Integrals) -> None:
    """Refuse the short list of DIRAC, which leaves out what time reversal would give."""
    if _has_paired_levels(integrals.one_body) and not _has_paired_potentials(integrals):
        raise InputError(
            None,
            "The two-electron integrals lack their Kramers partners, which the file does not "
            "name. Have DIRAC's dirac_mointegral_export write them all: generate_full_list must "
            "be true, and generate_lower_triangular false.",
        )


def infer_spinors(namelist: Namelist, notation: Notation, integrals: Integrals) -> bool:
    """Tell whether a file that does not say so is over spinors, and speak up if both would fit."""
    if namelist.unrestricted or namelist.has_momenta or namelist.electrons > namelist.norb:
        return False

    has_pairs = _shows_kramers_pairs(integrals)
    is_block2 = notation == "columns" and namelist.is_general
    if has_pairs and not is_block2:
        raise InputError(
            namelist.first_line,
            "NORB is ambiguous: the header does not say that it counts spinors, but the integrals "
            f"come in Kramers pairs, as those of spinors do. {_CHOICE}",
        )

    fits_spatial = (namelist.electrons - (namelist.ms2 or 0)) % 2 == 0
    if is_block2 and fits_spatial and not has_pairs:
        warn(
            "The FCIDUMP file is read as one over spinors, but its integrals show no Kramers "
            f"pairs, and block2 writes complex spatial orbitals in the same way. {_CHOICE}"
        )
    return is_block2


def _shows_kramers_pairs(integrals: Integrals) -> bool:
    """Test for Kramers' degeneracy. Models of densities alone may have it over spatial orbitals."""
    two_body = integrals.two_body
    return bool(
        _has_paired_levels(integrals.one_body)
        and np.count_nonzero(two_body) > np.count_nonzero(np.einsum("pprr->pr", two_body))
        and _has_paired_potentials(integrals)
    )


def _has_paired_potentials(integrals: Integrals) -> bool:
    """Test the Coulomb potential of an irregular density, which lifts every spatial degeneracy."""
    density = np.random.default_rng(0).normal(size=integrals.one_body.shape)
    return _has_paired_levels(np.tensordot(integrals.two_body, density + density.T), _MAGNETIC)


def _has_paired_levels(matrix: np.ndarray, slack: float = 0.0) -> bool:
    if len(matrix) % 2:
        return False
    levels = np.linalg.eigvalsh(matrix / (np.abs(matrix).max() or 1))
    bound = _DEGENERATE * largest(levels) + slack * np.ptp(levels)
    return bool((levels[1::2] - levels[::2] <= bound).all())
