"""From the text of an FCIDUMP file to a molecule."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._integrals import (
    MAX_ROUNDING,
    Integrals,
    check_notation,
    check_orbitals,
    warn_of_rounding,
)
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._entries import FileIntegrals, parse_entries
from qiskit_fsqd.io.fcidump._header import parse_namelist
from qiskit_fsqd.io.fcidump._irreps import file_irreps
from qiskit_fsqd.io.fcidump._spins import SpinOrbitals, over_spin_orbitals
from qiskit_fsqd.io.fcidump._symmetry import infer_symmetry, pair_positions

_FOURFOLD = [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
_PERMUTATIONS = {4: _FOURFOLD, 8: _FOURFOLD + [(p, q, s, r) for p, q, r, s in _FOURFOLD]}


def parse_fcidump(
    text: str, symmetry: int | None, irrep: int | None = None, *, reads_isym: bool = True
) -> Molecule:
    """Return the molecule in a text. A ``symmetry`` or ``irrep`` of ``None`` is the text's own."""
    namelist = parse_namelist(text)
    if not reads_isym:
        namelist = namelist._replace(isym=1)
    size = namelist.num_orbitals
    num_spins, num_blocks = (2, 3) if namelist.unrestricted else (1, 1)
    check_orbitals("The molecule", size, num_blocks)

    # Entries with one index are orbital energies, which are no part of the Hamiltonian.
    entries = parse_entries(text, namelist.last_line + 1, namelist.norb)
    entries, sites = over_spin_orbitals(entries, namelist)
    num_indices = np.count_nonzero(entries.indices, axis=1)
    _check_complete(num_indices, entries.lines[-1] if len(num_indices) else namelist.last_line)
    core = _distinct(entries.where(num_indices == 0), 8)
    one_electron = _distinct(entries.where(num_indices == 2), 8)
    two_electron = entries.where(num_indices == 4)

    is_inferred = symmetry is None
    if symmetry is None:
        symmetry = infer_symmetry(
            two_electron,
            one_electron,
            norb=namelist.norb,
            complex_orbitals=namelist.complex_orbitals,
        )
    two_body = np.zeros((num_blocks, size, size, size, size))
    _fill_blocks(two_body, _distinct(two_electron, symmetry), sites, symmetry)
    if is_inferred and symmetry == 4:
        _check_notation(two_body)

    one_body = np.zeros((num_spins, size, size))
    spins = sites.spins[one_electron.indices[:, 0]]
    rows, columns = sites.orbitals[one_electron.indices[:, :2].T]
    one_body[spins, rows, columns] = one_body[spins, columns, rows] = one_electron.values

    if not namelist.unrestricted:
        one_body, two_body = one_body[0], two_body[0]
    integrals = Integrals(one_body, two_body, float(core.values.sum()))
    labels, irrep = file_irreps(namelist, integrals, irrep)
    return Molecule(
        definition=integrals, particles=namelist.particles, orbital_irreps=labels, irrep=irrep
    )


def _check_complete(num_indices: np.ndarray, last_line: int) -> None:
    """Notice a file that was cut short: the one-electron integrals and core energy come last."""
    ends_in_core = len(num_indices) > 1 and num_indices[-1] == 0
    if 2 not in num_indices and not ends_in_core:
        raise InputError(
            last_line, "There are no one-electron integrals. If it is cut short, write it again."
        )
    if 0 not in num_indices:
        warn(
            "The FCIDUMP file has no core energy, so it may be cut short. If the core energy is "
            "zero, add the line '0.0 0 0 0 0'."
        )


def _distinct(entries: FileIntegrals, symmetry: int) -> FileIntegrals:
    """Return the first entry of each integral, if the later ones differ by rounding at most."""
    keys = pair_positions(entries).keys(symmetry)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    scale = np.abs(entries.values).max(initial=0)
    gaps = np.abs(entries.values / 2 - entries.values[first][group] / 2)  # Halves cannot overflow.

    if (conflicts := np.flatnonzero(gaps > MAX_ROUNDING * scale / 2)).size:
        earlier = entries.lines[first[group[conflicts[0]]]]
        raise InputError(
            entries.lines[conflicts[0]],
            f"The value differs from that of the same integral on line {earlier}. Write the file "
            "in chemists' notation, and with IUHF=1 if it has a block for each spin.",
        )
    warn_of_rounding(2 * gaps.max(initial=0), scale)
    return entries.where(first)


def _fill_blocks(
    blocks: np.ndarray, entries: FileIntegrals, sites: SpinOrbitals, symmetry: int
) -> None:
    """Write each entry in all its index orders, but for those that put spin down before spin up."""
    orbitals, spins = sites.orbitals[entries.indices.T], sites.spins[entries.indices.T[::2]]
    kinds = spins.sum(axis=0)
    for order in _PERMUTATIONS[symmetry]:
        kept = slice(None) if len(blocks) == 1 else spins[order[0] // 2] <= spins[order[2] // 2]
        blocks[(kinds[kept], *(orbitals[axis, kept] for axis in order))] = entries.values[kept]


def _check_notation(blocks: np.ndarray) -> None:
    try:
        for block in blocks:
            if not np.array_equal(block, block.swapaxes(2, 3)):  # An empty one fits any notation.
                check_notation(block, strict=True)
    except ValueError as error:
        raise InputError(
            None, f"{error} If the file is in chemists' notation, give symmetry=4."
        ) from None
