"""A Hamiltonian in each eigenspace of its Pauli symmetries, on fewer qubits.

Every symmetry removes one qubit, as in Bravyi, Gambetta, Mezzacapo and Temme, arXiv:1701.08213.
What is left has no sector to be trapped in, and lacks the entanglement that the symmetries impose.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy import sparse

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.hamiltonians._symmetries import Stabilizers, no_paulis
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import to_matrix
from qiskit_fsqd.tensors.mps._stabilizers import stabilized

_ZERO, _PLUS = np.array([1.0, 0.0]), np.full(2, 0.5**0.5)


class Tapering:
    """Pauli terms, less one qubit for each of some independent commuting symmetries.

    A sector is a row of booleans, which are true for the generators whose eigenvalue is −1.

    Args:
        hamiltonian: One with Pauli terms, unless there are no generators.
        generators: The symmetries.
    """

    def __init__(self, hamiltonian: Hamiltonian, generators: PauliList) -> None:
        self.generators = generators
        self.num_qubits = hamiltonian.num_qubits - len(generators)
        self._whole = hamiltonian
        self._removed: dict[int, np.ndarray] = {}  # The state in which each such qubit is left.
        if hamiltonian.paulis is not None:
            self._terms, self._factors = self._tapered(hamiltonian.paulis)

    def hamiltonian(self, sector: np.ndarray) -> Hamiltonian:
        """Return the Hamiltonian of a sector, which needs at least one qubit."""
        if not len(self.generators):
            return self._whole
        terms = as_hamiltonian(SparsePauliOp(self._terms.paulis, self._coefficients(sector)))
        return Hamiltonian(terms.paulis, terms.constant + self._whole.constant)

    def matrix(self, sector: np.ndarray) -> np.ndarray:
        """Return the same as a dense matrix in Qiskit's order, for any number of qubits."""
        size = 2**self.num_qubits
        if self._whole.paulis is None:
            traceless = to_matrix(self._whole.mpo)
        else:
            traceless = (self._entries @ self._coefficients(sector)).reshape(size, size)
        return traceless + self._whole.constant * np.eye(size)

    def stabilizers(self, sector: np.ndarray) -> PauliList:
        """Return the generators, with the signs that give them the eigenvalue +1 in a sector."""
        z, x, phase = self.generators.z, self.generators.x, self.generators.phase
        return PauliList.from_symplectic(z, x, (phase + 2 * sector) % 4)

    def lifted(self, state: MPS, sector: np.ndarray, max_bond: int | None = None) -> MPS:
        """Return the normalized state of all the qubits that a tapered one stands for."""
        tensors, kept, bond = [], iter(state), 1
        for site in range(self._whole.num_qubits):
            if site in self._removed:
                tensors.append(np.eye(bond)[:, None] * self._removed[site][:, None])
            else:
                tensors.append(next(kept))
                bond = tensors[-1].shape[2]
        return stabilized(MPS(tensors), self.stabilizers(sector), max_bond)[0]

    def _tapered(self, terms: SparsePauliOp) -> tuple[SparsePauliOp, np.ndarray]:
        """Return the terms, and at [term, generator] whether that eigenvalue multiplies it.

        Each generator has a qubit whose Z, or else X, anticommutes with it. Whatever else does is
        multiplied by the generator. Then that Z or X is conserved, and is set to 1.
        """
        count = len(self.generators)
        rows = self.generators + terms.paulis
        factors = np.eye(len(rows), count, dtype=bool)
        for index in range(count):
            generator = rows[index]
            free = np.setdiff1d(np.flatnonzero(generator.x | generator.z), list(self._removed))
            site = int(free[-1])
            self._removed[site] = _ZERO if generator.x[site] else _PLUS

            clashing = np.flatnonzero((rows.x if generator.x[site] else rows.z)[:, site])
            clashing = clashing[clashing > index]
            if len(clashing):
                rows[clashing] = rows[clashing].dot(generator)
                factors[clashing] ^= factors[index]

        kept = np.delete(np.arange(terms.num_qubits), list(self._removed))
        paulis = PauliList.from_symplectic(rows.z[count:, kept], rows.x[count:, kept])
        return SparsePauliOp(paulis, terms.coeffs * (1 - rows.phase[count:])), factors[count:]

    def _coefficients(self, sector: np.ndarray) -> np.ndarray:
        is_negated = np.logical_xor.reduce(self._factors[:, sector], axis=1)
        return np.where(is_negated, -1, 1) * self._terms.coeffs.real

    @cached_property
    def _entries(self) -> sparse.csc_array:
        """Each term's matrix, flattened into a column."""
        z, x = self._terms.paulis.z, self._terms.paulis.x
        places, size = 1 << np.arange(self.num_qubits), 2**self.num_qubits
        rows = np.arange(size)

        signs = 1.0 - 2 * (np.bitwise_count((z @ places)[:, None] & rows) % 2)
        phases = np.array([1, -1j, -1, 1j])[(x & z).sum(axis=1) % 4]
        values = np.real_if_close(phases[:, None] * signs)
        indices = size * rows + ((x @ places)[:, None] ^ rows)
        pointers = size * np.arange(len(x) + 1)
        return sparse.csc_array((values.ravel(), indices.ravel(), pointers), (size**2, len(x)))


def confined(hamiltonian: Hamiltonian, sector: Occupations | None) -> tuple[Hamiltonian, PauliList]:
    """Return a sector as symmetries to taper, and a Hamiltonian that keeps its particle numbers.

    Tapered qubits have no such numbers, so a penalty outweighs all that a particle more or fewer
    could gain.
    """
    fixed = no_paulis(hamiltonian.num_qubits)
    if sector is None:
        return hamiltonian, fixed

    strength = 8 * hamiltonian.scale
    if (terms := hamiltonian.paulis) is not None:
        strength = 2 * (np.abs(terms.coeffs) @ (terms.paulis.x | terms.paulis.z)).max() or 1.0
        fixed = sector.parities()
    if sector.stabilizers is not None:
        stabilizers = Stabilizers.generating(sector.stabilizers.paulis + fixed)
        assert stabilizers is not None
        fixed = stabilizers.paulis

    if sector.numbers is None:
        return hamiltonian, fixed
    weights = (strength, *[0.0] * len(sector.counts))
    return hamiltonian.penalized(sector.numbers, weights), fixed
