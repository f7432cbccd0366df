"""Product states of low energy, from which a filter's fit starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import sparse
from scipy.sparse import csgraph

from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.hamiltonians._graph import supports_of
from qiskit_fsqd.hamiltonians._sector import Occupations

_DRAWS = 4
"""Random draws of each kind of start. More escape more defects of a frustrated order."""
_SWEEPS = 100
"""Sweeps of each relaxation. The gates finish what these leave."""
_HOPPING_SHARE = 0.25
"""What a string gains from a hop that it allows, as a share of the hop's amplitude. More spreads
the particles evenly, even where the potential would gather them."""


class _Terms(NamedTuple):
    """A Pauli sum as a polynomial in the components of the qubits' Bloch vectors."""

    coefficients: np.ndarray
    pointers: np.ndarray
    """Where each term's factors start."""
    sites: np.ndarray
    axes: np.ndarray
    """Of each factor: 0, 1 or 2 for X, Y or Z."""
    site_pointers: np.ndarray
    """Where the terms of each site start in ``site_terms``."""
    site_terms: np.ndarray

    @classmethod
    def of(cls, paulis: SparsePauliOp) -> _Terms:
        supports = supports_of(paulis)
        terms, sites = supports.nonzero()
        has_x, has_z = paulis.paulis.x[terms, sites], paulis.paulis.z[terms, sites]
        by_site = sparse.csc_array(supports)
        indices = supports.indptr, sites, np.where(has_x, has_z, 2), by_site.indptr, by_site.indices
        return cls(paulis.coeffs.real.copy(), *(array.astype(np.int64) for array in indices))

    def site_energies(self, vectors: np.ndarray) -> np.ndarray:
        """Return the energy of the terms that begin on each site."""
        firsts = self.pointers[:-1][np.diff(self.pointers) > 0]
        values = np.multiply.reduceat(vectors[self.sites, self.axes], firsts) if len(firsts) else 0
        energies = self.coefficients[np.diff(self.pointers) > 0] * values
        return np.bincount(self.sites[firsts], energies, len(vectors))


def mean_field(paulis: SparsePauliOp, is_real: bool, rng: np.random.Generator) -> np.ndarray:
    """Return the Bloch vectors, (qubits, 3), of the lowest product state found."""
    return _lowest(paulis, np.array([1.0, not is_real, 1.0]), rng)


def along_fields(paulis: SparsePauliOp) -> np.ndarray | None:
    """Return the ground state of the one-qubit terms alone, if each qubit has some.

    It has the symmetries of H, which the mean field may break where the ground state does not.
    """
    terms = _Terms.of(paulis)
    is_field = np.diff(terms.pointers) == 1
    factors = terms.pointers[:-1][is_field]

    vectors = np.zeros((paulis.num_qubits, 3))
    vectors[terms.sites[factors], terms.axes[factors]] = -terms.coefficients[is_field]
    vectors /= np.abs(vectors).max() or 1.0
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / lengths if lengths.all() else None


def sector_string(
    paulis: SparsePauliOp, sector: Occupations, rng: np.random.Generator
) -> np.ndarray:
    """Return the bits of a string in the sector that has a low energy, and room to hop."""
    potential = _with_hops_as_repulsion(paulis)
    terms = _Terms.of(potential)
    vectors = _lowest(potential, np.array([0.0, 0.0, 1.0]), rng)

    def flip_cheapest(sites: np.ndarray) -> None:
        products = np.multiply.reduceat(vectors[terms.sites, 2], terms.pointers[:-1])
        held = np.repeat(terms.coefficients * products, np.diff(terms.pointers))
        gains = np.bincount(terms.sites, held, len(vectors))
        vectors[sites[np.argmax(gains[sites])], 2] *= -1

    for group, count in enumerate(sector.counts):
        is_member = sector.groups == group
        while excess := np.count_nonzero(is_member & (vectors[:, 2] < 0)) - count:
            flip_cheapest(np.flatnonzero(is_member & (vectors[:, 2] * excess < 0)))
    return (vectors[:, 2] < 0).astype(np.uint8)


def _with_hops_as_repulsion(paulis: SparsePauliOp) -> SparsePauliOp:
    """Return the diagonal terms, and for each that flips two qubits, one that makes them differ."""
    x, z = paulis.paulis.x, paulis.paulis.z
    is_diagonal, is_hop = z.any(axis=1) & ~x.any(axis=1), x.sum(axis=1) == 2
    size = paulis.num_qubits

    terms = [("Z", [0], 0.0)]
    for row in np.flatnonzero(is_diagonal | is_hop):
        sites = np.flatnonzero(x[row] if is_hop[row] else z[row]).tolist()
        value = paulis.coeffs[row].real
        terms.append(
            ("Z" * len(sites), sites, _HOPPING_SHARE * abs(value) if is_hop[row] else value)
        )
    return SparsePauliOp.from_sparse_list(terms, size)


def _lowest(paulis: SparsePauliOp, axes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Relax several starts along some axes, and keep the best of each connected piece.

    One kind grows outwards from a qubit, which orders a lattice without frustration at any size.
    The other is cooled from a high temperature, which suits a frustrated one.
    """
    size, terms = paulis.num_qubits, _Terms.of(paulis)
    supports = supports_of(paulis)
    graph = sparse.csr_array(supports.T @ supports)
    _, pieces = csgraph.connected_components(graph)
    outwards = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1].astype(np.int64)

    couplings = terms._replace(coefficients=terms.coefficients * (np.diff(terms.pointers) > 1))
    hottest = float((np.abs(terms.coefficients) @ supports).mean())
    cold = np.zeros(_SWEEPS)

    best, lowest = np.zeros((size, 3)), np.full(pieces.max() + 1, np.inf)
    for _ in range(_DRAWS):
        spare = rng.normal(size=(size, 3)) * axes
        spare /= np.linalg.norm(spare, axis=1, keepdims=True)
        grown, cooled = np.zeros((size, 3)), spare / 10
        _relax(couplings, outwards, cold[:1], spare, grown)
        _relax(terms, outwards, np.linspace(hottest / 2, 0, _SWEEPS), spare, cooled)

        for vectors in grown, -grown, cooled:
            _relax(terms, outwards, cold, spare, vectors)
            energies = np.bincount(pieces, terms.site_energies(vectors))
            is_lower = energies < lowest
            best[is_lower[pieces]] = vectors[is_lower[pieces]]
            lowest[is_lower] = energies[is_lower]
    return best


@kernel(allocates=False)
def _relax(
    terms: _Terms,
    order: np.ndarray,
    temperatures: np.ndarray,
    spare: np.ndarray,
    vectors: np.ndarray,
) -> None:
    """Set each of vectors (qubits, 3) against its field, in one sweep for each temperature.

    One that feels no field takes its row of ``spare``. Costs O(sweeps · terms · weight²).
    """
    for temperature in temperatures:
        for site in order:
            x = y = z = 0.0
            for entry in range(terms.site_pointers[site], terms.site_pointers[site + 1]):
                term = terms.site_terms[entry]
                value, axis = terms.coefficients[term], 0
                for factor in range(terms.pointers[term], terms.pointers[term + 1]):
                    if terms.sites[factor] == site:
                        axis = terms.axes[factor]
                    else:
                        value *= vectors[terms.sites[factor], terms.axes[factor]]
                x, y, z = x + value * (axis == 0), y + value * (axis == 1), z + value * (axis == 2)

            field = np.sqrt(x * x + y * y + z * z)
            if field < 1e-12:
                x, y, z, field = -spare[site, 0], -spare[site, 1], -spare[site, 2], 1.0
            length = np.tanh(field / temperature) if temperature else 1.0
            vectors[site, 0] = -length * x / field
            vectors[site, 1] = -length * y / field
            vectors[site, 2] = -length * z / field
