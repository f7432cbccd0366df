"""Foreseeing the energy that a filter will give, without building any matrix.

The reference string alone leaves an error ``gap``. If the subspace misses a share of the state's
remaining weight, and that share costs as much energy as the rest, the error is gap × share. The
share is the chance that one more shot would be new, which the Good–Turing estimate takes from the
strings seen only once. On spin lattices the true error is mostly one to three times this.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.circuits._certain_outcomes import NOTHING_LEFT
from qiskit_fsqd.filters._advice import filter_state, projected_energy
from qiskit_fsqd.filters._inputs import Inputs
from qiskit_fsqd.filters._methods import Filter
from qiskit_fsqd.filters._options import FilterOptions
from qiskit_fsqd.sampling.builtin._exact import draw_shots
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import pack, tally, zero_string
from qiskit_fsqd.tensors._chain import MPS, Chain
from qiskit_fsqd.tensors._gates import inverse
from qiskit_fsqd.tensors._linalg import ROUNDING
from qiskit_fsqd.tensors.dmrg._ground_state import GroundState
from qiskit_fsqd.tensors.mps._state import heaviest_strings, inner, product_state
from qiskit_fsqd.transpiler._options import CircuitOptions

_MAX_BOND = 96
"""The bond dimension of a pilot's state. More is slower, and less cuts off rare strings, so that
the forecast is too hopeful."""
_TRUNCATED_SHARE = 1e-3
"""What the pilot's state may lose in a sweep, as a share of the weight beside the reference."""
PILOT_SHOTS = 10_000
"""A pilot draws this many if the subspace will grow, and otherwise the run's, up to twice this.
More would tell close candidates apart, and make each pilot slower."""


class Forecast(NamedTuple):
    """How far above the sampled state's energy two others lie."""

    gap: float
    """The energy of the reference string alone."""
    error: float
    """The energy that the subspace is expected to give."""


@dataclass(frozen=True, kw_only=True)
class Pilot:
    """Forecasts for one state, from shots that are drawn classically."""

    inputs: Inputs
    state: MPS
    energy: float
    shots: int
    max_dimension: int
    is_projected: bool
    """Whether a filter's shots will leave out the all-zero string."""
    seed: int

    def plain(self) -> Forecast:
        """Return the forecast with no filter, where the heaviest string is the reference."""
        bits, weights, _ = heaviest_strings(self.state, 64)
        gap = max(0.0, self.inputs.hamiltonian.energy(product_state(bits[0])) - self.energy)

        rest = max(1 - weights[0], NOTHING_LEFT)
        return Forecast(gap, gap * min(1.0, self._missing(self.state) / rest))

    def filtered(self, filter_: Filter) -> Forecast:
        """Return the forecast under a filter. It is infinite if U|0> misses the sector."""
        size = len(self.state)
        prepared = filter_state(filter_.gates, size)
        energy = projected_energy(self.inputs.hamiltonian, prepared, self.inputs.occupations)
        if energy is None:
            return Forecast(np.inf, np.inf)

        gap = max(0.0, energy - self.energy)
        rest = 1 - abs(inner(self.state, prepared)) ** 2
        if rest <= NOTHING_LEFT:
            return Forecast(gap, gap)

        missing = self._missing(self._under(filter_, rest))
        return Forecast(gap, gap * min(1.0, missing / (1.0 if self.is_projected else rest)))

    def samples(self, filter_: Filter | None) -> Samples:
        """Return shots like those of a run under a filter, or under none."""
        if filter_ is None:
            return self._drawn(self.state)

        size = len(self.state)
        rest = 1 - abs(inner(self.state, filter_state(filter_.gates, size))) ** 2
        if rest <= NOTHING_LEFT:
            return Samples(zero_string(size), np.ones(1))
        return self._drawn(self._under(filter_, rest))

    def _under(self, filter_: Filter, rest: float) -> MPS:
        """Return the state to sample, given its weight beside the filter's own."""
        size = len(self.state)
        cutoff = max(_TRUNCATED_SHARE * rest / size, ROUNDING)
        chain = Chain(self.state, center=0, cutoff=cutoff, max_bond=_MAX_BOND)
        chain.apply(inverse(filter_.gates))
        if self.is_projected:
            zero = np.diag([1.0, 0.0])
            chain.add_product(dict.fromkeys(range(size), zero) | {0: -zero})
        return chain.move_center(0).normalize().mps()

    def _drawn(self, state: MPS) -> Samples:
        bits = draw_shots(state, self.shots, np.random.default_rng([self.seed, 1]))
        return Samples(*tally(pack(bits)))

    def _missing(self, state: MPS) -> float:
        """Return the weight of the strings that a subspace from shots of ``state`` would lack."""
        counts = np.sort(self._drawn(state).counts)[::-1]

        # Even if no string was seen just once, a weight near one shot's may be unseen.
        unseen = float(np.count_nonzero(counts == 1)) or 0.5
        left_out = float(counts[self.max_dimension :].sum())
        return max(unseen, left_out) / self.shots


def pilot_for(
    inputs: Inputs,
    ground: GroundState,
    filtering: FilterOptions,
    options: CircuitOptions,
    seed: int,
) -> Pilot:
    """Return the pilot. DMRG's state stands in for circuits, which may be too hard to simulate."""
    state = MPS(inputs.state) if isinstance(inputs.state, list) else ground.tensors
    search = filtering.search
    return Pilot(
        inputs=inputs,
        state=state,
        energy=min(ground.energy, inputs.hamiltonian.energy(state)),
        shots=PILOT_SHOTS if search.expand else min(filtering.shots, 2 * PILOT_SHOTS),
        max_dimension=search.max_dimension,
        is_projected=search.expand or options.strategy.projects,
        seed=seed,
    )
