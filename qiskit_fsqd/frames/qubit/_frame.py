"""A qubit Hamiltonian as seen through a circuit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy import sparse

from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.frames._controls import BIT_FLIPS
from qiskit_fsqd.frames._protocol import Outcome, Stored
from qiskit_fsqd.frames.qubit._conservation import FlippedSector, sector_through
from qiskit_fsqd.frames.qubit._readout import QubitReadout
from qiskit_fsqd.frames.qubit._sector import search_in_sector
from qiskit_fsqd.hamiltonians._graph import neighbour_graph
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL
from qiskit_fsqd.subspace._search import Found, Samples, SearchOptions, search
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import pack, tally, unpack, zero_string
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator, qubit_operator
from qiskit_fsqd.subspace.recovery._clusters import recover_clusters
from qiskit_fsqd.subspace.recovery._occupancy import recover_by_occupancy
from qiskit_fsqd.tensors._gates import Gate, widen
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian


@dataclass(frozen=True, eq=False, kw_only=True)
class QubitFrame:
    """A ``Frame`` and the search's ``Domain``, whose site i is the user's qubit ``order[i]``."""

    conjugation: Conjugation
    order: np.ndarray
    is_filtered: bool
    """Whether there is a filter, which may be a circuit with no gates."""
    sector: Sector | None = None
    penalty: tuple[float, ...] = ()
    """The weights that kept DMRG in the sector, from which the search starts."""

    kind = "qubit"
    noise = BIT_FLIPS
    overlaps = ORTHONORMAL

    @property
    def num_qubits(self) -> int:
        """The length of a string."""
        return self.conjugation.num_qubits

    @cached_property
    def operator(self) -> QubitOperator:
        """U†HU, in its cheapest form."""
        return qubit_operator(self.conjugation)

    @property
    def dimension(self) -> int:
        """The number of valid strings."""
        if self.shown_sector is None:
            return 2**self.num_qubits
        return self.shown_sector.sector.dimension

    @property
    def reference(self) -> np.ndarray | None:
        """The all-zero string, under a filter."""
        return zero_string(self.num_qubits) if self.is_filtered else None

    @property
    def ones_are_excitations(self) -> bool:
        """Whether the search should prefer strings with few ones, as it should under a filter."""
        return self.is_filtered

    @property
    def visible_sector(self) -> Sector | None:
        """The sector, if there is no filter, so that a string's ones are its particles."""
        return None if self.is_filtered else self.sector

    @property
    def checks_sector(self) -> bool:
        """Whether there is a sector, and the filter conserves it."""
        return self.shown_sector is not None

    @cached_property
    def shown_sector(self) -> FlippedSector | None:
        """The sector as the strings show it, unless the filter does not conserve it."""
        if self.occupations is None:
            return None
        if self.is_filtered:
            return sector_through(self.conjugation.gates, self.occupations)
        return FlippedSector(self.occupations, np.zeros(self.num_qubits, dtype=np.uint8))

    @cached_property
    def graph(self) -> sparse.csr_array:
        """The neighbours of each site."""
        return neighbour_graph(self.conjugation.hamiltonian.paulis, self.num_qubits)

    @cached_property
    def occupations(self) -> Occupations | None:
        """The sector, laid on the sites."""
        if self.sector is None:
            return None
        groups, counts = occupations(self.sector, self.num_qubits)
        return Occupations(groups[self.order], counts)

    def operator_by(self, method: str) -> QubitOperator:
        """Return U†HU in the form that ``method`` names."""
        return qubit_operator(self.conjugation, method)

    def filter_circuit(self) -> QuantumCircuit | None:
        """Return the filter U, on the user's qubits."""
        if not self.is_filtered:
            return None
        gates = [
            Gate(tuple(self.order[list(gate.sites)].tolist()), gate.matrix)
            for gate in self.conjugation.gates
        ]
        return gate_circuit(gates, self.num_qubits)

    def is_valid(self, strings: np.ndarray) -> np.ndarray:
        """Say which strings lie in the sector, as far as they show it."""
        if self.shown_sector is None:
            return np.ones(len(strings), dtype=bool)
        return self.shown_sector.contains(strings)

    def recover(
        self, solver: Solver, raw: Eigenpairs, samples: Samples, max_dimension: int
    ) -> Eigenpairs:
        """Recombine the strings' clusters of ones, or with no filter repair their numbers."""
        if self.occupations is not None and not self.is_filtered:
            return recover_by_occupancy(solver, raw, samples, max_dimension, self.occupations, None)
        return recover_clusters(solver, raw, samples, max_dimension, self.graph, self.is_valid)

    def solve(self, samples: Samples, options: SearchOptions) -> Outcome:
        """Run the search, under a penalty if a filter hides the sector."""
        if self.occupations is None or self.checks_sector:
            stages = search(self, self._with_a_start(samples, options), options)
            leakage = None if self.sector is None else 0.0
            return Outcome(self, stages[-1], stages[0].energy, leakage, flaw=self._flaw(stages[-1]))

        def search_with(conjugation: Conjugation) -> list[Found]:
            return search(replace(self, conjugation=conjugation), samples, options)

        projected = search_in_sector(self.conjugation, self.occupations, self.penalty, search_with)
        flaw = self._flaw(projected.found)
        return Outcome(
            self, projected.found, projected.sampled_energy, projected.leakage, flaw=flaw
        )

    def readout(self, pairs: Eigenpairs) -> QubitReadout:
        """Return the way from eigenpairs back to the original basis."""
        sector = None if self.checks_sector else self.occupations
        admits = None if self.shown_sector is None else self.shown_sector.contains
        return QubitReadout(
            self.conjugation, pairs, self.order, sector, self.penalty, admits=admits
        )

    def stored(self) -> Stored:
        """Return the Hamiltonian, the filter and the sector as plain data."""
        hamiltonian, gates = self.conjugation.hamiltonian, self.conjugation.gates
        values = {
            "constant": hamiltonian.constant,
            "penalty": self.penalty,
            "order": self.order.tolist(),
            "sector": self.sector and vars(self.sector),
            "filter_sites": [gate.sites for gate in gates] if self.is_filtered else None,
        }

        if (terms := hamiltonian.paulis) is None:
            arrays = {f"mpo/{site}": tensor for site, tensor in enumerate(hamiltonian.mpo)}
        else:
            arrays = {
                "paulis/x": terms.paulis.x,
                "paulis/z": terms.paulis.z,
                "paulis/coefficients": terms.coeffs.real,
            }
        if gates:
            arrays["filter"] = np.array([_on_two_sites(gate) for gate in gates])
        return Stored(self.kind, values, arrays)

    @classmethod
    def restored(cls, stored: Stored) -> QubitFrame:
        """Return the frame that :meth:`stored` described."""
        _, values, arrays = stored
        if "mpo/0" in arrays:
            traceless = [arrays[f"mpo/{site}"] for site in range(len(values["order"]))]
        else:
            paulis = PauliList.from_symplectic(arrays["paulis/z"], arrays["paulis/x"])
            traceless = SparsePauliOp(paulis, arrays["paulis/coefficients"])

        gates = []
        if values["filter_sites"]:
            for sites, wide in zip(values["filter_sites"], arrays["filter"], strict=True):
                gates.append(Gate(tuple(sites), wide if len(sites) == 2 else wide[::2, ::2].copy()))

        return cls(
            conjugation=Conjugation(Hamiltonian(traceless, values["constant"]), tuple(gates)),
            order=np.array(values["order"]),
            is_filtered=values["filter_sites"] is not None,
            sector=values["sector"] and Sector(**values["sector"]),
            penalty=tuple(values["penalty"]),
        )

    def _flaw(self, found: Found) -> str | None:
        if not self.is_filtered or len(found.pairs.strings) > 1:
            return None
        return (
            "The subspace holds only the all-zero string, which is no eigenstate: the sampled "
            "state is too close to the filter's own. Use a better state (raise max_bond, or the "
            "layers of state_ansatz), a projecting strategy, or expand=True."
        )

    def _with_a_start(self, samples: Samples, options: SearchOptions) -> Samples:
        """Add the likeliest valid string if recovery would otherwise have nothing to start from."""
        sector = self.occupations
        if sector is None or self.is_filtered or not options.recover:
            return samples
        if self.is_valid(samples.strings).any():
            return samples

        occupancies = samples.counts @ unpack(samples.strings, self.num_qubits)
        bits = np.zeros((1, self.num_qubits), dtype=np.uint8)
        for group, count in enumerate(sector.counts):
            sites = np.flatnonzero(sector.groups == group)
            bits[0, sites[np.argsort(-occupancies[sites], kind="stable")[:count]]] = 1
        return Samples(
            *tally(np.vstack([samples.strings, pack(bits)]), np.append(samples.counts, 0))
        )


def _on_two_sites(gate: Gate) -> np.ndarray:
    return gate.matrix if len(gate.sites) == 2 else widen(gate.matrix, True)
