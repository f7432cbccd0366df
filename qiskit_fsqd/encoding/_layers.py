"""Growing a fit one layer at a time, from competing starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.encoding import _starts
from qiskit_fsqd.encoding._network import Fit, OverlapNetwork, boundary_entries
from qiskit_fsqd.tensors._chain import MPS

_TRIAL_ITERATIONS = 100
"""Sweeps before the starts are compared. More pick the winner better, and cost more."""
_GUIDED_ITERATIONS = 10
"""Sweeps toward the guide, which only has to lead into the right basin."""
_NUDGE = 0.01
"""A perturbation large enough to leave a saddle point, and small enough to keep the start."""
_KICK = 0.5
"""The perturbation of a restart. More reaches other minima, but keeps less of the fit so far."""
_GATE_WORK = 300
"""The fixed cost of updating a gate, in entries of a boundary."""


@dataclass(frozen=True)
class LayerFitter:
    """Fits of ``layer``, repeated, between two states centred on site 0."""

    target: MPS
    source: MPS
    has_input: bool
    """Whether ``source`` is the user's, rather than all zeros."""
    guide: MPS | None
    """A state whose fit provides a further start."""
    layer: list[int]
    restarts: int
    max_iterations: int
    tolerance: float
    rng: np.random.Generator
    tick: Callable[[], object]
    """Called after each iteration."""

    def trial(self, layers: int, shallower: Fit | None) -> Fit:
        """Return the best of short fits from several starts, given the fit with a layer fewer."""
        starts = self._starts(layers, shallower)
        network = OverlapNetwork(self.target, self.source, self.layer * layers)
        for start in starts:
            value = network.log_overlap(start)
            if value > -1e-15 * len(self.target):  # Sweeps would only crawl back to here.
                return Fit(start, [value], converged=True)

        starts = [_starts.perturbed(start, _NUDGE, self.rng) for start in starts]
        starts += [_starts.perturbed(starts[-1], _KICK, self.rng) for _ in range(self.restarts)]
        if self.guide is not None:
            plain = _starts.perturbed(np.concatenate([self._identity] * layers), _NUDGE, self.rng)
            starts.append(self._optimized(self.guide, _GUIDED_ITERATIONS, plain).gates)

        iterations = min(_TRIAL_ITERATIONS, self.max_iterations)
        trials = thread_map(partial(self._optimized, self.target, iterations), starts)
        # Rounding keeps the choice between equally good starts off the last bits.
        return min(trials, key=lambda trial: float(f"{-trial.history[-1]:.6e}"))

    def finished(self, trial: Fit) -> Fit:
        """Continue a trial until it converges or its iterations are used up."""
        remaining = self.max_iterations - len(trial.history)
        if trial.converged or not remaining:
            return trial
        final = self._optimized(self.target, remaining, trial.gates)
        return final._replace(history=trial.history + final.history)

    def work(self, layers: int, *, is_finished: bool) -> float:
        """Return the most boundary entries that the sweeps at one depth can visit."""
        bonds = self.layer * layers
        per_iteration = boundary_entries(self.target, self.source, bonds) + _GATE_WORK * len(bonds)
        iterations = (3 + self.restarts) * min(_TRIAL_ITERATIONS, self.max_iterations)
        # A fit is counted as if it converged in the default number of iterations at the latest.
        return per_iteration * (iterations + is_finished * min(self.max_iterations, 1000))

    @cached_property
    def _identity(self) -> np.ndarray:
        dtype = np.result_type(*{tensor.dtype for tensor in (*self.target, *self.source)})
        return np.tile(np.eye(4, dtype=dtype), (len(self.layer), 1, 1))

    def _starts(self, layers: int, shallower: Fit | None) -> list[np.ndarray]:
        bonds = self.layer * layers
        starts = [_starts.disentangling_start(self.target, bonds)]
        if shallower is not None:
            starts.append(np.concatenate([self._identity, shallower.gates]))
            starts.append(np.concatenate([shallower.gates, self._identity]))
        else:
            starts.append(_starts.product_start(self.target, bonds))
            if self.has_input:
                starts.append(self._identity)
        return [start.astype(self._identity.dtype) for start in starts]

    def _optimized(self, target: MPS, iterations: int, gates: np.ndarray) -> Fit:
        bonds = self.layer * (len(gates) // len(self.layer))
        network = OverlapNetwork(target, self.source, bonds)
        return network.optimize(gates, iterations, self.tolerance, self.tick)
