"""A qubit Hamiltonian as seen through a circuit."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import PauliList, SparsePauliOp
from scipy import sparse

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.encoding._encode import gate_circuit
from qiskit_fsqd.frames._controls import BIT_FLIPS
from qiskit_fsqd.frames._protocol import Outcome, Stored
from qiskit_fsqd.frames.qubit._readout import QubitReadout
from qiskit_fsqd.hamiltonians._graph import neighbour_graph
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations, plain_values
from qiskit_fsqd.lattices._energy import stacked
from qiskit_fsqd.levels._combination import Several, StateSearch, check_affordable, likely_strings
from qiskit_fsqd.levels._sector import (
    FlippedSector,
    OutsideSectorError,
    Searched,
    search_in_sector,
    sector_through,
)
from qiskit_fsqd.levels._spectrum import Spectrum, rough_spectrum
from qiskit_fsqd.subspace._overlaps import ORTHONORMAL
from qiskit_fsqd.subspace._search import Found, Samples, SearchOptions, search
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import pack, tally, unpack, zero_string
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.subspace.recovery._clusters import recover_clusters
from qiskit_fsqd.subspace.recovery._occupancy import recover_by_occupancy
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._gates import Gate
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian


@dataclass(frozen=True, eq=False, kw_only=True)
class QubitFrame:
    """A ``Frame`` whose site i is the user's qubit ``order[i]``."""

    conjugation: Conjugation
    order: np.ndarray
    is_filtered: bool
    """Whether there is a filter, which may be a circuit with no gates."""
    sector: Sector | None = None
    penalty: tuple[float, ...] = ()
    """The weights that kept DMRG in the sector, from which the search starts."""
    conserved: Sector | None = None
    """A sector that the user did not name, and that DMRG found the ground state to lie in."""
    precursor_state: MPS | None = None
    """DMRG's state, from which the next point of a scan starts. It is not stored."""
    combines: bool = True
    """Whether several states may come from several subspaces. A pilot compares single ones."""
    states: tuple[MPS, ...] = ()
    """A solution's states, if they were combined from several sectors or subspaces."""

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
        return QubitOperator(self.conjugation)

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
        """Whether there is a sector, and the strings show all of it."""
        return self.sector is not None and self.hidden_sector is None

    @cached_property
    def shown_sector(self) -> FlippedSector | None:
        """The sector as the strings show it, unless the filter does not conserve it."""
        if self.occupations is None:
            return None
        if self.is_filtered:
            numbers = self.occupations.numbers
            return numbers and sector_through(self.conjugation.gates, numbers)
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
        return occupations(self.sector, self.num_qubits).moved(self.order)

    @property
    def hidden_sector(self) -> Occupations | None:
        """The same, if valid strings do not make a state of it, which must then be projected."""
        sector = self.occupations
        if sector is None or self.shown_sector is None:
            return sector
        has_unseen = sector.stabilizers is not None and (self.is_filtered or sector.num_unseen)
        return sector if has_unseen else None

    def operator_by(self, method: str) -> QubitOperator:
        """Return U†HU in the form that ``method`` names."""
        return QubitOperator(self.conjugation, method)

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
        """Run the search. Several states that are grown are held to a rough spectrum."""
        if self.states:
            return replace(self, states=()).solve(samples, options)
        if self.conserved is not None and options.num_states == 1 and not options.recover:
            with suppress(OutsideSectorError):
                inside = replace(self, sector=self.conserved, conserved=None)
                return inside.solve(samples, options)._replace(leakage=None)

        (found, sampled_energy, leakage, _), states = self._levels(samples, options)
        return Outcome(
            replace(self, states=states) if states else self,
            found,
            sampled_energy,
            None if self.sector is None else leakage,
            flaw=self._flaw(found),
        )

    def readout(self, pairs: Eigenpairs) -> QubitReadout:
        """Return the way from eigenpairs back to the original basis."""
        sector = self.hidden_sector
        admits = None if self.shown_sector is None else self.shown_sector.contains
        return QubitReadout(
            self.conjugation, pairs, self.order, sector, self.penalty, self.states, admits=admits
        )

    def stored(self) -> Stored:
        """Return the Hamiltonian, the filter and the sector as plain data."""
        hamiltonian, gates = self.conjugation.hamiltonian, self.conjugation.gates
        values = {
            "constant": hamiltonian.constant,
            "penalty": self.penalty,
            "order": self.order.tolist(),
            "sector": self.sector and plain_values(self.sector),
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
            arrays["filter"] = stacked(gates)
        if self.conserved is not None:
            values["conserved"] = self.conserved.paulis
        if self.states:
            values["num_combined"] = len(self.states)
        for level, state in enumerate(self.states):
            arrays |= {f"states/{level}/{site}": tensor for site, tensor in enumerate(state)}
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

        states = tuple(
            MPS([arrays[f"states/{level}/{site}"] for site in range(len(values["order"]))])
            for level in range(values.get("num_combined", 0))
        )
        return cls(
            conjugation=Conjugation(Hamiltonian(traceless, values["constant"]), tuple(gates)),
            order=np.array(values["order"]),
            is_filtered=values["filter_sites"] is not None,
            sector=values["sector"] and Sector(**values["sector"]),
            penalty=tuple(values["penalty"]),
            conserved=Sector(paulis=values["conserved"]) if "conserved" in values else None,
            states=states,
        )

    def _levels(self, samples: Samples, options: SearchOptions) -> Several:
        """Search one subspace, or several if growth may leave a level out of it."""
        is_whole = 2**self.num_qubits <= options.max_dimension
        if options.num_states == 1 or not options.expand or not self.combines or is_whole:
            return Several(self._searched(samples, options))

        try:
            check_affordable(self.conjugation)
            return StateSearch(
                conjugation=self.conjugation,
                is_filtered=self.is_filtered,
                sector=self.occupations,
                penalty=self.penalty,
                spectrum=self._spectrum(options.num_states),
                options=options,
                search_with=partial(self._searched, samples),
            ).run()
        except LimitError as error:
            searched = self._searched(samples, options)
            warn(
                "States may be missing, such as the partner of an ordered one, since the levels "
                f"could not be checked. {error}"
            )
            return Several(searched)

    def _spectrum(self, num_states: int) -> Spectrum:
        order = tuple(self.order.tolist())
        return rough_spectrum(self.conjugation.hamiltonian, self.sector, order, num_states)

    def _searched(
        self, samples: Samples, options: SearchOptions, distant: np.ndarray | None = None
    ) -> Searched:
        """Search one subspace, under a penalty if its strings hide the sector."""
        if (sector := self.hidden_sector) is None:
            stages = search(self, self._with_a_start(samples, options), options, distant)
            return Searched(stages[-1], stages[0].energy)

        attempts = itertools.count()

        def search_with(conjugation: Conjugation) -> list[Found]:
            # A filter that keeps a symmetry may hold growth in the wrong sector, at any penalty.
            further = distant
            if next(attempts) and further is None and options.expand and sector.stabilizers:
                further = likely_strings(self._spectrum(options.num_states), self.conjugation)
            return search(replace(self, conjugation=conjugation), samples, options, further)

        return search_in_sector(self.conjugation, sector, self.penalty, search_with)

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
