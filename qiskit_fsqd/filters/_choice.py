"""From what a user asks of the filter to one that is fitted. The default is settled here."""

from __future__ import annotations

from dataclasses import dataclass, replace

from qiskit.circuit import QuantumCircuit

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.circuits._krylov import Krylov
from qiskit_fsqd.circuits._program import unitary_gates
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall
from qiskit_fsqd.filters._auto import best_forecast
from qiskit_fsqd.filters._comparison import better_of, is_close, serving_all_states
from qiskit_fsqd.filters._inputs import Inputs, on_chain
from qiskit_fsqd.filters._lattice import on_lattice, on_lattice_if_suited
from qiskit_fsqd.filters._methods import AnsatzMethod, FilterMethod, GivenCircuit
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.filters._precursor import Choice, find_precursor
from qiskit_fsqd.filters._scan import Earlier
from qiskit_fsqd.lattices._layers import EdgeLayers
from qiskit_fsqd.transpiler._options import DIRECT, EXACT, FILTERED, PLAIN, CircuitOptions

_ON_CHAIN = AnsatzMethod(BrickWall(2))
"""The default wherever ``EdgeLayers()`` does not suit."""


@dataclass(frozen=True, eq=False)
class FilterPlan:
    """A problem on qubits and the filters that it may get, before any is fitted."""

    inputs: Inputs
    """With no filter."""
    filtering: FilterOptions
    circuits: CircuitOptions
    method: FilterMethod | None
    """The one named, or else the default. Pilots may still choose another."""
    lattice: Inputs | None = None
    """The problem under ``EdgeLayers``, if that is the filter or may be chosen."""

    @classmethod
    def of(cls, inputs: Inputs, filtering: FilterOptions, circuits: CircuitOptions) -> FilterPlan:
        """Check the user's filter, and lay out one on the graph where that applies."""
        wanted, lattice = filtering.filter, None
        method: FilterMethod | None
        if filtering.is_default or filtering.is_auto:
            lattice = on_lattice_if_suited(inputs, circuits, filtering.search.num_states)
            method = lattice.filter if lattice and filtering.is_default else _ON_CHAIN
        elif isinstance(wanted, EdgeLayers):
            lattice = on_lattice(inputs, wanted, circuits)
            method = lattice.filter
        elif isinstance(wanted, Ansatz):
            method = AnsatzMethod(wanted)
        elif isinstance(wanted, FilterMethod | None):
            method = wanted
        else:
            circuit = on_chain(wanted, inputs.order, "The filter")
            method = GivenCircuit(tuple(unitary_gates(circuit, "The filter")))
        return cls(inputs, filtering, circuits, method, lattice)

    @property
    def settings(self) -> object:
        """What a run's fingerprint covers of the filter."""
        return "auto" if self.filtering.is_auto else self.method and self.method.settings

    def off_lattice(self) -> FilterPlan:
        """Return the plan in which the default is the chain's, whatever the graph."""
        return replace(self, method=_ON_CHAIN, lattice=None) if self.filtering.is_default else self

    @property
    def planned_circuits(self) -> CircuitOptions:
        """The options, with the strategy that serves :attr:`method`."""
        return with_strategy(self.circuits, replace(self.inputs, filter=self.method))

    def choose(
        self, seed: int, stopwatch: Stopwatch, earlier: Earlier | None, *, has_shots: bool
    ) -> Choice:
        """Run DMRG and settle the filter. One that the user has named is always kept."""
        filtering, lattice = self.filtering, self.lattice

        def fitted(plan: FilterPlan) -> Choice:
            inputs = plan.lattice or replace(plan.inputs, filter=plan.method)
            choice = find_precursor(inputs, filtering, seed, stopwatch, has_shots, earlier)
            if inputs.layout and inputs.has_stabilizers and inputs.state is None and has_shots:
                # No evolution of the filter's own state leaves its eigenvalues for the sector's.
                state = choice.ground and choice.ground.tensors
                return replace(choice, inputs=replace(inputs, state=state))
            return choice

        circuits = self.off_lattice().planned_circuits  # Those of the pilots.
        if filtering.is_auto:
            choice = best_forecast(self.inputs, lattice, filtering, circuits, seed, stopwatch)
        elif not filtering.is_default:
            return fitted(self)
        elif lattice and is_close(self.inputs) and circuits.strategy.is_exact:
            choice = better_of(fitted(self), fitted(self.off_lattice()), filtering, circuits, seed)
        else:
            choice = fitted(self)

        sampled = circuits if has_shots else None
        return serving_all_states(choice, filtering, sampled, seed, stopwatch)


def with_strategy(options: CircuitOptions, inputs: Inputs) -> CircuitOptions:
    """Return the options with the strategy for a filter and a state, unless the user named one."""
    is_ideal, state = options.device.is_ideal, inputs.state
    if inputs.filter is None:
        strategy = PLAIN
    elif not options.strategy.is_open:
        strategy = options.strategy
    elif inputs.layout is not None:
        strategy = EXACT if is_ideal and state is not None else FILTERED
    elif is_ideal:
        strategy = EXACT
    else:
        strategy = FILTERED if isinstance(state, QuantumCircuit | tuple | Krylov) else DIRECT
    return replace(options, strategy=strategy)
