"""A problem in the qubit frame."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.filters._advice import advise
from qiskit_fsqd.filters._choice import FilterPlan, with_strategy
from qiskit_fsqd.filters._methods import FitInputs, GivenCircuit
from qiskit_fsqd.filters._precursor import Choice
from qiskit_fsqd.filters._scan import Earlier
from qiskit_fsqd.frames._protocol import Solved, Start
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.problems.qubit._fingerprint import fingerprint_of
from qiskit_fsqd.problems.qubit._preparation import check_circuits, energy_of_filter, prepare_qubits
from qiskit_fsqd.transpiler._options import FILTERED, PLAIN


@dataclass(frozen=True, eq=False)
class QubitProblem:
    """A ``Problem`` whose filter is a circuit, or absent."""

    plan: FilterPlan

    @property
    def dimension(self) -> int:
        """The number of states, in the sector if there is one."""
        sector = self.plan.inputs.occupations
        return 2**self.num_qubits if sector is None else sector.num_states

    @property
    def num_qubits(self) -> int:
        """The length of a string."""
        return len(self.plan.inputs.order)

    @property
    def unused_options(self) -> tuple[str, ...]:
        """Those of the strategies that were not chosen."""
        return self.plan.planned_circuits.strategy.unused_options

    def fingerprint(self, seed: int | None) -> str:
        """Return the digest of the inputs and the options."""
        return fingerprint_of(self.plan, self.plan.planned_circuits, seed)

    def prepare(self, seed: int, stopwatch: Stopwatch, start: Solved | None = None) -> Preparation:
        """Find the state and the filter, and build the circuits to sample."""
        plan, filtering = self.plan, self.plan.filtering
        check_circuits(plan.lattice or plan.inputs, plan.planned_circuits)

        earlier = Earlier.of(start, plan.inputs)
        choice = plan.choose(seed, stopwatch, earlier, has_shots=True)
        circuits = with_strategy(plan.circuits, choice.inputs)
        preparation = prepare_qubits(choice, filtering, circuits, seed, stopwatch)

        reason = choice.reason
        if reason is None and preparation.circuits:
            reason = advise(choice, preparation.filter_energy, filtering, circuits)
        carried = None if earlier is None else earlier.strings_for(choice.frame)
        return replace(preparation, filter_choice=reason, carried=carried)

    def for_shots(self, seed: int) -> Preparation:
        """Return the frame of shots that were taken elsewhere, under the user's filter or none."""
        inputs, method = self.plan.inputs, self.plan.method
        if method is None or self.plan.filtering.is_default:
            return Preparation(frame=Choice(inputs).frame, strategy=PLAIN.name)
        if not isinstance(method, GivenCircuit):
            raise ValueError(
                "Shots taken elsewhere cannot be moved under a new filter. Pass filter=None for "
                "plain shots, or the filter circuit under which they were taken."
            )

        given = method.fit(FitInputs(inputs.hamiltonian, inputs.occupations, None, seed))
        frame = Choice(inputs, filter=given).frame
        return Preparation(
            frame=frame,
            strategy=FILTERED.name,
            filter_name=given.name,
            filter_energy=energy_of_filter(frame),
        )

    def without_shots(self, seed: int, stopwatch: Stopwatch, start: Solved | None) -> Start:
        """Find the filter and the first strings, with the help of any earlier solution."""
        plan, is_default = self.plan, self.plan.filtering.is_default
        earlier = Earlier.of(start, plan.inputs)
        if earlier is not None and is_default and not earlier.frame.is_filtered:
            plan = replace(plan, method=None, lattice=None)

        choice = plan.choose(seed, stopwatch, earlier, has_shots=False)
        stopwatch.lap("filter")
        fresh = choice.cold_start()
        if earlier is None:
            return fresh
        keeps_filter = is_default and choice.reason is None
        return earlier.continued(fresh, plan.inputs, keeps_filter=keeps_filter)
