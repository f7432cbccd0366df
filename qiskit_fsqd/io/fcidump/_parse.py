"""From the text of an FCIDUMP file to a molecule, or to a Pauli sum if it cannot be one."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._support.checks import one_of, warn
from qiskit_fsqd.hamiltonians._integrals import (
    MAX_ROUNDING,
    Integrals,
    check_notation,
    check_orbitals,
    warn_of_rounding,
)
from qiskit_fsqd.hamiltonians._jordan_wigner import jordan_wigner
from qiskit_fsqd.hamiltonians._molecule import Molecule
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._entries import FileIntegrals, parse_entries
from qiskit_fsqd.io.fcidump._header import Namelist, parse_namelist
from qiskit_fsqd.io.fcidump._irreps import Irrep, Numbering, file_irreps
from qiskit_fsqd.io.fcidump._spins import (
    SpinOrbitals,
    check_kramers_partners,
    infer_spinors,
    is_dirac,
    over_spin_orbitals,
)
from qiskit_fsqd.io.fcidump._symmetry import infer_symmetry, orientations, pair_positions

_FOURFOLD = [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
_PERMUTATIONS = {4: _FOURFOLD, 8: _FOURFOLD + [(p, q, s, r) for p, q, r, s in _FOURFOLD]}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What a user says of a file, as in :func:`read_fcidump`. ``None`` leaves it to the file."""

    symmetry: int | None = None
    spinors: bool | None = None
    numbering: Numbering | None = None
    irrep: Irrep = None

    def __post_init__(self) -> None:
        if self.symmetry not in (None, 4, 8):
            raise ValueError(f"symmetry must be 4, 8 or None, got {self.symmetry!r}.")
        if self.spinors not in (None, True, False):
            raise ValueError(f"spinors must be True, False or None, got {self.spinors!r}.")
        if self.numbering is not None:
            one_of("numbering", self.numbering, get_args(Numbering))


class QubitIntegrals(NamedTuple):
    """Integrals that are complex or over spinors, which are solved as a Pauli sum in a sector."""

    integrals: Integrals
    sector: Sector

    @property
    def has_spinors(self) -> bool:
        """Whether each orbital is one qubit."""
        return not isinstance(self.sector.particles, tuple)

    @property
    def num_qubits(self) -> int:
        """The number of spinors or spin orbitals."""
        return self.integrals.num_orbitals * (1 if self.has_spinors else 2)

    @property
    def hamiltonian(self) -> SparsePauliOp:
        """The Pauli sum, which is built on each use."""
        return jordan_wigner(self.integrals, spinors=self.has_spinors)


def parse_fcidump(text: str, file: Path, choices: Choices) -> Molecule | QubitIntegrals:
    """Return the problem in the text of a file."""
    namelist = parse_namelist(text)
    entries, notation = parse_entries(text, namelist.last_line + 1, namelist.norb)
    if notation != "real" or namelist.has_momenta:
        _check_no_companion(namelist, file)

    spinors, from_dirac = choices.spinors, is_dirac(namelist, entries)
    if spinors is None and (from_dirac or namelist.is_relativistic):
        spinors = True
    if spinors:
        namelist = namelist._replace(unrestricted=None)

    integrals = _integrals(entries, namelist, choices.symmetry)
    if from_dirac:
        check_kramers_partners(integrals)
    if spinors or (spinors is None and infer_spinors(namelist, notation, integrals)):
        if namelist.electrons > namelist.norb:
            raise InputError(
                namelist.first_line,
                f"NELEC={namelist.electrons} is impossible with NORB={namelist.norb} spinors. If "
                "they are spatial orbitals, give spinors=False (--no-spinors).",
            )
        return QubitIntegrals(integrals, Sector(particles=namelist.electrons))

    particles = namelist.particles()
    if np.iscomplexobj(integrals.one_body) or np.iscomplexobj(integrals.two_body):
        if choices.irrep is None and namelist.isym not in (0, 1):
            warn("ISYM is not enforced for complex integrals, so the states may have any irrep.")
        return QubitIntegrals(integrals, Sector(particles=particles))

    labels, irrep = file_irreps(namelist, integrals, choices.irrep, choices.numbering)
    return Molecule(definition=integrals, particles=particles, orbital_irreps=labels, irrep=irrep)


def _check_no_companion(namelist: Namelist, file: Path) -> None:
    """Refuse HANDE's periodic files, which no one set of integrals describes."""
    companions = [file.with_name(f"{file.name}_X"), file.with_stem(f"{file.stem}_X")]
    found = next(filter(Path.is_file, companions), None)
    if found or namelist.is_pyscfdump:
        raise InputError(
            None,
            f"Its exchange integrals are in a companion file, {(found or companions[0]).name}, "
            "which is not supported, and the energy would be wrong without them. Give "
            "molecular_hamiltonian the integrals with the exchange correction that you want.",
        )


def _integrals(entries: FileIntegrals, namelist: Namelist, symmetry: int | None) -> Integrals:
    """Return the arrays that the entries stand for. Each is real if it can be."""
    size = namelist.num_orbitals
    num_spins, num_blocks = (2, 3) if namelist.unrestricted else (1, 1)
    entries = entries.real_if_close()
    check_orbitals("The molecule", size, num_blocks * entries.values.itemsize // 8)

    # Entries with one index are orbital energies, which are no part of the Hamiltonian.
    entries, sites = over_spin_orbitals(entries, namelist)
    num_indices = np.count_nonzero(entries.indices, axis=1)
    _check_complete(num_indices, entries.lines[-1] if len(num_indices) else namelist.last_line)
    core = _distinct(entries.where(num_indices == 0), 8)
    one_electron = _distinct(entries.where(num_indices == 2).real_if_close(), 8)
    two_electron = entries.where(num_indices == 4).real_if_close()

    is_complex = np.iscomplexobj(two_electron.values)
    if is_complex and symmetry == 8:
        raise InputError(None, "Complex integrals have no eight-fold symmetry. Omit symmetry.")

    is_inferred = symmetry is None
    if symmetry is None:
        symmetry = infer_symmetry(
            two_electron,
            one_electron,
            norb=namelist.norb,
            complex_orbitals=namelist.has_momenta or namelist.is_general,
        )
    two_body = np.zeros((num_blocks, size, size, size, size), two_electron.values.dtype)
    _fill_blocks(two_body, _distinct(two_electron, symmetry), sites, symmetry)
    if is_inferred and symmetry == 4 and not is_complex:
        _check_notation(two_body)

    one_body = np.zeros((num_spins, size, size), one_electron.values.dtype)
    spins = sites.spins[one_electron.indices[:, 0]]
    rows, columns = sites.orbitals[one_electron.indices[:, :2].T]
    one_body[spins, rows, columns] = one_electron.values
    one_body[spins, columns, rows] = one_electron.values.conj()

    if not namelist.unrestricted:
        one_body, two_body = one_body[0], two_body[0]
    return Integrals(one_body, two_body, float(core.values.real.sum()))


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
    values = entries.values
    if np.iscomplexobj(values):
        signs = orientations(entries)
        _check_real(entries.where(signs == 0), scale)
        entries = entries._replace(values=np.where(signs == 0, values.real, values))
        values = values.real + 1j * signs * values.imag
    gaps = np.abs(values / 2 - values[first][group] / 2)  # Halves cannot overflow.

    if (conflicts := np.flatnonzero(gaps > MAX_ROUNDING * scale / 2)).size:
        earlier = entries.lines[first[group[conflicts[0]]]]
        raise InputError(
            entries.lines[conflicts[0]],
            f"The value differs from that of the same integral, or of its conjugate, on line "
            f"{earlier}. Write the file in chemists' notation, and with IUHF=1 if it has a block "
            "for each spin.",
        )
    warn_of_rounding(2 * gaps.max(initial=0), scale)
    return entries.where(first)


def _check_real(entries: FileIntegrals, scale: float) -> None:
    """Refuse an imaginary part in entries that are their own conjugates."""
    if (lines := entries.lines[np.abs(entries.values.imag) > MAX_ROUNDING * scale]).size:
        raise InputError(
            lines[0],
            "This integral has an imaginary part, but must be real for H to be Hermitian. Write "
            "the file in chemists' notation, with no column before the values.",
        )


def _fill_blocks(
    blocks: np.ndarray, entries: FileIntegrals, sites: SpinOrbitals, symmetry: int
) -> None:
    """Write each entry in all its index orders, but for those that put spin down before spin up."""
    orbitals, spins = sites.orbitals[entries.indices.T], sites.spins[entries.indices.T[::2]]
    kinds = spins.sum(axis=0)
    for order in _PERMUTATIONS[symmetry]:
        kept = slice(None) if len(blocks) == 1 else spins[order[0] // 2] <= spins[order[2] // 2]
        values = entries.values.conj() if order[0] % 2 else entries.values
        blocks[(kinds[kept], *(orbitals[axis, kept] for axis in order))] = values[kept]


def _check_notation(blocks: np.ndarray) -> None:
    try:
        for block in blocks:
            if not np.array_equal(block, block.swapaxes(2, 3)):  # An empty one fits any notation.
                check_notation(block, strict=True)
    except ValueError as error:
        raise InputError(
            None, f"{error} If the file is in chemists' notation, give symmetry=4."
        ) from None
