"""Lowering the energy of a small selected CI by turning its orbitals."""

from __future__ import annotations

import math
from contextlib import suppress
from copy import copy

import numpy as np
from scipy.optimize import minimize

from qiskit_fsqd.orbitals._derivatives import Derivatives, angles_of, pulled_back, rotation
from qiskit_fsqd.orbitals._selected_ci import STALLED, System, Trial
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace._strings import heaviest, union
from qiskit_fsqd.subspace.growth._selection import best_candidates
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

_STEPS = 4
"""The most steps in a round. More learn the curvature better, but the strings grow outdated."""
_MOMENTUM = 0.75
"""The share of the last round's rotation that the next one begins with. More leaves saddle points
and shallow minima sooner, and overshoots a deep one."""
_FLATTEST = 1e-3
"""Added to each curvature, in units of the scale. More slows the soft angles, and less lets those
that hardly matter take over the step."""
_ROUNDING = 1e-11
"""Energies closer than this, in units of the operator's scale, are equal."""


class Descent:
    """A local minimization over the orbitals, the amplitudes and the choice of determinants.

    A round chooses the determinants anew, and then takes a few steps of L-BFGS in the orbitals.
    Each choice holds the orbitals near where they were, so the next is made further along their
    path, as in Nesterov's method, with a restart whenever the energy rises.
    """

    def __init__(
        self, system: System, start: Trial, dimension: int, least_step: float = STALLED / 10
    ) -> None:
        """A round ends at a step that gains less than ``least_step`` times the doubling gain."""
        self.best = start
        """The lowest trial so far."""
        self.dimension = dimension
        """The most strings that it keeps."""
        self.rounds = 0
        """How many rounds it has done."""
        self.gain = 0.0
        """How much the last round that did not overshoot lowered the energy."""
        self.doubling_gain = 0.0
        """How much twice the strings would lower it, which is the unit of other differences."""
        self.has_stalled = False
        """Whether the last two rounds gained little. Near a saddle point the first often does."""

        self._system, self._least_step = system, least_step
        self._earlier: np.ndarray | None = None
        self._was_slow = False

    @property
    def energy(self) -> float:
        """The lowest energy so far."""
        return self.best.energy

    def advance(self) -> None:
        """Do one round. Each step costs O(n⁵) for the integrals, and a small diagonalization."""
        orbitals, has_momentum = self.best.orbitals, self._earlier is not None
        if self._earlier is not None:
            angles = angles_of(self._earlier.T @ orbitals)
            orbitals = orbitals @ rotation(_MOMENTUM * angles, len(orbitals))

        operator = self._system.operator(orbitals)
        rounding = _ROUNDING * operator.scale
        pairs, doubling_gain = self._reselected(copy(operator))  # Its tables die with the copy.
        trial = Trial(orbitals, pairs)
        if not has_momentum and self.energy < trial.energy:
            trial = self.best
        if doubling_gain > rounding:
            least_gain = max(rounding, self._least_step * doubling_gain)
            trial = turned(self._system, trial, operator, _STEPS, least_gain)

        gain = max(self.energy - trial.energy, 0.0)
        is_slow = gain <= STALLED * doubling_gain
        if gain or not has_momentum:
            self.has_stalled = (is_slow and self._was_slow) or gain <= rounding
            self.gain, self.doubling_gain = gain, doubling_gain

        # The first round mostly undoes the accidents of the start, so it gives no momentum.
        self._earlier = self.best.orbitals if gain and self.rounds else None
        self.best = trial if gain else self.best
        self._was_slow, self.rounds = is_slow, self.rounds + 1

    def grow(self, dimension: int) -> None:
        """Go on among ``dimension`` strings, if those are more."""
        if dimension <= self.dimension:
            return
        before, self.best = (
            self.best,
            self._system.trial(self.best.orbitals, dimension, self.best.pairs),
        )

        # Doubling gains fall off, so the next is taken as half of the mean of these.
        doublings = max(math.log2(dimension / self.dimension), 1.0)
        self.doubling_gain = max(before.energy - self.energy, 0.0) / doublings / 2
        self.dimension, self.gain, self.has_stalled = dimension, 0.0, False
        self._earlier, self._was_slow = None, True  # It is past its saddle points.

    def _reselected(self, operator: DeterminantOperator) -> tuple[Eigenpairs, float]:
        """Double the strings. Return the states in the heavier half, and what the rest gained."""
        solver, pairs = self._system.solver(operator), self.best.pairs
        candidates = best_candidates(solver, pairs, self.dimension, operator.admits)

        grown = solver.solve(union(pairs.strings, candidates), pairs, rough=True)
        kept = solver.solve(heaviest(grown.strings, grown.weights, self.dimension), grown)
        return kept, max(float(kept.energies.mean() - grown.energies.mean()), 0.0)


def turned(
    system: System, trial: Trial, operator: DeterminantOperator, max_steps: int, least_gain: float
) -> Trial:
    """Turn the orbitals of ``trial``, in which ``operator`` is, among its strings.

    The amplitudes are solved for at every step of L-BFGS, which so learns their response, for want
    of which plain alternation crawls. It stops at a step that gains less than ``least_gain``.
    """
    derivatives = Derivatives(operator, trial.pairs)
    gradient = derivatives.gradient()
    curvature = np.abs(derivatives.curvature()) + _FLATTEST * operator.scale
    del derivatives  # It holds n⁴ numbers.

    # SciPy takes no Hessian, but its first step has length 1. These units make that Newton's step.
    curvature += np.abs(gradient)  # That keeps each angle of the step below one radian.
    promise = float(gradient @ (gradient / curvature))
    if promise <= least_gain:
        return trial
    units, best, steps = np.sqrt(promise / curvature), trial, 0

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, steps
        if not point.any():
            return 0.0, units * gradient / promise

        turn = rotation(units * point, len(trial.orbitals))
        operator = system.operator(orbitals := trial.orbitals @ turn)
        moved = Trial(orbitals, system.solver(operator).solve(best.pairs.strings, best.pairs))
        gain, steps = best.energy - moved.energy, steps + 1
        if gain > 0:
            best = moved
        if steps >= max_steps or 0 < gain <= least_gain:
            raise StopIteration

        slope = pulled_back(Derivatives(operator, moved.pairs).gradient(), turn)
        return (moved.energy - trial.energy) / promise, units * slope / promise

    with suppress(StopIteration):
        minimize(objective, np.zeros(len(units)), jac=True, method="L-BFGS-B", tol=0)
    return best
