"""A problem in the qubit frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.filters._auto import choose_filter
from qiskit_fsqd.filters._choice import advise
from qiskit_fsqd.filters._comparison import better_of, is_close, serving_all_states
from qiskit_fsqd.filters._inputs import Inputs, read_inputs
from qiskit_fsqd.filters._lattice import on_lattice, on_lattice_if_suited
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._precursor import Choice, find_precursor, fresh_start
from qiskit_fsqd.filters._scan import Earlier
from qiskit_fsqd.frames._protocol import Solved, Start
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.lattices._layers import EdgeLayers
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.problems.qubit._fingerprint import (
    fingerprint_of,
    inputs_as_stored,
    options_as_stored,
    with_hamiltonian,
)
from qiskit_fsqd.problems.qubit._preparation import (
    check_circuits,
    prepare_for_shots,
    prepare_qubits,
)
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.transpiler._options import CircuitOptions


@dataclass(frozen=True, eq=False)
class QubitProblem:
    """A ``Problem`` whose filter is a circuit, or absent."""

    inputs: Inputs
    filtering: FilterOptions
    circuits: CircuitOptions
    lattice: Inputs | None = None
    """The same problem under ``EdgeLayers``, if that is the filter or may be chosen."""

    @classmethod
    def posed(
        cls,
        hamiltonian: object,
        state: object,
        sector: Sector | None,
        filtering: FilterOptions,
        circuits: CircuitOptions,
    ) -> QubitProblem:
        """Check the inputs, and lay out a filter on the graph where one applies."""
        inputs = read_inputs(hamiltonian, state, sector, filtering)
        lattice = None
        if isinstance(inputs.filter, EdgeLayers):
            lattice = on_lattice(inputs, inputs.filter, circuits)
        elif filtering.is_default or inputs.filter == "auto":
            lattice = on_lattice_if_suited(inputs, circuits, filtering.search.num_states)
        return cls(inputs, filtering, circuits, lattice)

    @property
    def dimension(self) -> int:
        """The number of states, in the sector if there is one."""
        if self.inputs.occupations is None:
            return 2 ** len(self.inputs.order)
        return self.inputs.occupations.num_states

    @property
    def num_qubits(self) -> int:
        """The length of a string."""
        return len(self.inputs.order)

    @property
    def unused_options(self) -> tuple[str, ...]:
        """Those of the strategies that were not chosen."""
        strategy = _strategy(self._named, self.circuits)
        unused = () if strategy == "block_encoded" else ("amplification_rounds",)
        if strategy in ("exact", "filtered", "plain"):
            return (*unused, "projection_ansatz", "projection_bond")
        return unused

    def fingerprint(self, seed: int | None) -> str:
        """Return the digest of the inputs and the options."""
        return fingerprint_of(self._named, self.filtering, self._settled(self._named), seed)

    def recognize(
        self, stored: Preparation, fingerprint: str, seed: int | None, version: int
    ) -> Preparation | None:
        """Return a file's preparation with this Hamiltonian, if nothing else sets it apart.

        That includes a run from when the default filter was ``BrickWall(2)`` on every lattice.
        """
        inputs = inputs_as_stored(self.inputs, stored, version)
        if inputs is None:
            return None

        for circuits in options_as_stored(self._settled(inputs), version):
            if fingerprint_of(inputs, self.filtering, circuits, seed) == fingerprint:
                return with_hamiltonian(stored, self.inputs.hamiltonian)
        return None

    def prepare(self, seed: int, stopwatch: Stopwatch, start: Solved | None = None) -> Preparation:
        """Find the state and the filter, and build the circuits to sample."""
        check_circuits(self.lattice or self.inputs, self._settled(self._named))

        earlier, filtering = Earlier.of(start, self.inputs), self.filtering
        choice = self._choice(seed, stopwatch, earlier, has_shots=True)
        inputs, precursor = choice.inputs, choice.precursor
        circuits = self._settled(inputs)

        preparation = prepare_qubits(choice, filtering, circuits, seed, stopwatch)
        reason = choice.reason
        if reason is None and preparation.circuits:
            reason = advise(inputs, precursor, preparation.filter_energy, filtering, circuits)
        carried = None if earlier is None else earlier.strings_for(choice.frame)
        return replace(preparation, filter_choice=reason, carried=carried)

    def for_shots(self, seed: int, options: SearchOptions) -> Preparation:
        """Return the frame of shots that were taken elsewhere, under the user's filter or none."""
        inputs = replace(self.inputs, filter=None) if self.filtering.is_default else self.inputs
        return prepare_for_shots(inputs)

    def without_shots(self, seed: int, stopwatch: Stopwatch, start: Solved | None) -> Start:
        """Find the filter and the first strings, with the help of any earlier solution."""
        problem, earlier = self, Earlier.of(start, self.inputs)
        if earlier is not None and self.filtering.is_default and not earlier.frame.is_filtered:
            problem = replace(self, inputs=replace(self.inputs, filter=None), lattice=None)

        choice = problem._choice(seed, stopwatch, earlier, has_shots=False)  # noqa: SLF001
        stopwatch.lap("filter")
        fresh = fresh_start(choice.frame, choice.precursor)
        if earlier is None:
            return fresh
        is_unpiloted = self.filtering.is_default and choice.reason is None
        return earlier.continued(fresh, self.inputs, keeps_filter=is_unpiloted)

    def _choice(
        self, seed: int, stopwatch: Stopwatch, earlier: Earlier | None, *, has_shots: bool
    ) -> Choice:
        """Run DMRG and settle the filter. One that the user has named is always kept."""
        filtering, circuits = self.filtering, self._settled(self.inputs)

        def fitted(inputs: Inputs) -> Choice:
            precursor = find_precursor(inputs, filtering, seed, stopwatch, has_shots, earlier)
            if inputs.layout and inputs.has_stabilizers and inputs.state is None and has_shots:
                # No evolution of the filter's own state leaves its eigenvalues for the sector's.
                inputs = replace(inputs, state=precursor.ground and precursor.ground.tensors)
            return Choice(inputs, precursor)

        if self.inputs.filter == "auto":
            choice = choose_filter(self.inputs, self.lattice, filtering, circuits, seed, stopwatch)
        elif not filtering.is_default:
            return fitted(self.lattice or self.inputs)
        elif self.lattice and is_close(self.inputs) and circuits.strategy == "exact":
            choice = better_of(fitted(self.lattice), fitted(self.inputs), filtering, circuits, seed)
        else:
            choice = fitted(self.lattice or self.inputs)

        sampled = circuits if has_shots else None
        return serving_all_states(choice, filtering, sampled, seed, stopwatch)

    @property
    def _named(self) -> Inputs:
        """The inputs as they were given, with the filter that the default stands for."""
        if self.lattice is None or not self.filtering.is_default:
            return self.inputs
        return replace(self.inputs, filter=self.lattice.filter)

    def _settled(self, inputs: Inputs) -> CircuitOptions:
        """Return the options with a strategy other than ``"auto"``."""
        return replace(self.circuits, strategy=_strategy(inputs, self.circuits))


def _strategy(inputs: Inputs, options: CircuitOptions) -> str:
    if inputs.filter is None:
        return "plain"
    if options.strategy != "auto":
        return options.strategy

    is_exact = not options.device.needs_gates and not options.device.has_readout_error
    if isinstance(inputs.filter, EdgeLayers):
        return "exact" if is_exact and inputs.state is not None else "filtered"
    if is_exact:
        return "exact"
    return "filtered" if isinstance(inputs.state, QuantumCircuit | tuple | Krylov) else "direct"
