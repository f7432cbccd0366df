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
from qiskit_fsqd.io.fcidump._symmetry import infer_symmetry, pair_positions

_FOURFOLD = [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
_PERMUTATIONS = {4: _FOURFOLD, 8: _FOURFOLD + [(p, q, s, r) for p, q, r, s in _FOURFOLD]}


def parse_fcidump(text: str, symmetry: int | None, irrep: int | None = None) -> Molecule:
    """Return the molecule in a text. A ``symmetry`` or ``irrep`` of ``None`` is the text's own."""
    namelist = parse_namelist(text)
    num_orbitals = namelist.num_orbitals
    check_orbitals("The molecule", num_orbitals)

    # Entries with one index are orbital energies, which are no part of the Hamiltonian.
    entries = parse_entries(text, namelist.last_line + 1, num_orbitals)
    num_indices = np.count_nonzero(entries.indices, axis=1)
    _check_complete(num_indices, entries.lines[-1] if len(num_indices) else namelist.last_line)
    core = _distinct(entries.where(num_indices == 0), 8)
    one_electron = _distinct(entries.where(num_indices == 2), 8)
    two_electron = entries.where(num_indices == 4)

    if symmetry is None:
        complex_orbitals = namelist.complex_orbitals
        symmetry = infer_symmetry(two_electron, one_electron, complex_orbitals=complex_orbitals)
        two_body = _two_body(two_electron, num_orbitals, symmetry)
        _check_notation(two_body, symmetry)
    else:
        two_body = _two_body(two_electron, num_orbitals, symmetry)

    one_body = np.zeros((num_orbitals, num_orbitals))
    rows, columns = one_electron.indices[:, :2].T - 1
    one_body[rows, columns] = one_body[columns, rows] = one_electron.values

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
            "from restricted orbitals, in chemists' notation.",
        )
    warn_of_rounding(2 * gaps.max(initial=0), scale)
    return entries.where(first)


def _two_body(entries: FileIntegrals, num_orbitals: int, symmetry: int) -> np.ndarray:
    entries = _distinct(entries, symmetry)
    indices = entries.indices.T - 1
    two_body = np.zeros((num_orbitals,) * 4)
    for permutation in _PERMUTATIONS[symmetry]:
        two_body[tuple(indices[axis] for axis in permutation)] = entries.values
    return two_body


def _check_notation(two_body: np.ndarray, symmetry: int) -> None:
    if symmetry == 8:
        return
    try:
        check_notation(two_body, strict=True)
    except ValueError as error:
        raise InputError(
            None, f"{error} If the file is in chemists' notation, give symmetry=4."
        ) from None
