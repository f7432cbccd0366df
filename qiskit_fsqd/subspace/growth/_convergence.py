"""Sequences of solutions: the decay exponent, and extrapolation to the exact energy."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np

from qiskit_fsqd._support.checks import held_warnings, real_number, warn, whole_number
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.summary import Summary
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._strings import heaviest

if TYPE_CHECKING:
    from qiskit_fsqd.subspace._solver import Eigenpairs

Measure = Literal["variance", "correction"]

_SHARES = (2 / 3) ** np.arange(1, 6)
"""The trimmed subspaces' sizes. More steady the fit, but lie further from its zero."""
_SAME_STATE = 0.5
"""The fidelity that a trimmed state must exceed. No two states of one subspace can."""
_SPACING = 1.2
"""A point's correction must be so many times the last one's. Closer points give a noisy slope."""
_UNSEEN = 0.2
"""The share of the correction that the bar allows for a bend below the last point."""
_MIN_TRIMMED = 16
"""With fewer strings for each state, the points would be too close together to fit."""
_NEGLIGIBLE = 1e-12
"""A correction below this, in units of the operator's scale, leaves nothing to extrapolate."""


class Diagonalizer(Protocol):
    """What trimming needs of a ``Solver``."""

    @property
    def operator(self) -> Operator:
        """The operator."""

    def solve(self, strings: np.ndarray, warm: Eigenpairs | None = None) -> Eigenpairs:
        """Diagonalize among sorted distinct strings."""


class Estimate(NamedTuple):
    """A number with its uncertainty."""

    value: float
    """The number."""
    error: float
    """One standard deviation."""

    def __repr__(self) -> str:
        return f"{self.value:.4g} ± {self.error:.2g}"


def polynomial_fit(
    x: np.ndarray, y: np.ndarray, degree: int, weights: np.ndarray | None = None
) -> list[Estimate]:
    """Return least-squares coefficients, constant first. Errors are NaN with no spare point."""
    if weights is None:
        weights = np.ones(len(x))
    scale = np.abs(x).max()
    offset = y[-1]
    design = np.vander(x / scale, degree + 1, increasing=True) * weights[:, None]
    targets = (y - offset) * weights

    inverse = np.linalg.pinv(design)
    values = inverse @ targets

    spare = len(x) - degree - 1
    misfit = np.linalg.norm(design @ values - targets)
    errors = np.linalg.norm(inverse, axis=1) * (misfit / math.sqrt(spare) if spare else math.nan)

    values[0] += offset
    units = scale ** np.arange(degree + 1)
    return [Estimate(*pair) for pair in np.column_stack([values / units, errors / units]).tolist()]


@dataclass(frozen=True, repr=False)
class Extrapolation(Summary):
    """An energy extrapolated to zero variance or zero correction. It is not variational."""

    energy: float
    """The fit's value at zero. It may lie below the exact energy."""
    fit_error: float
    """The standard error from scatter about the fit, which alone understates the error."""
    model_error: float
    """How far the energy may move with another choice of fit."""
    coefficients: tuple[float, ...]
    """The energy as a polynomial in the variance or the correction, constant first."""
    against: Measure = "variance"
    """Which of the two was taken to zero."""
    variational: bool = field(default=False, init=False)
    """Always ``False``."""

    @property
    def error(self) -> float:
        """The two errors in quadrature."""
        return math.hypot(self.fit_error, self.model_error)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        return f"Extrapolation to zero {self.against}", [
            ("Energy", f"{self.energy:.12g} ± {self.error:.2g}  (not variational)"),
            ("From scatter", f"{self.fit_error:.2g}"),
            ("From the choice of fit", f"{self.model_error:.2g}"),
        ]


@dataclass(frozen=True, repr=False)
class Convergence(Summary):
    """Solutions from growing parts of one set of shots, from ``FSQDResult.convergence``."""

    num_qubits: int
    """The number of qubits."""
    shots: tuple[int, ...]
    """The number of shots at each point, ascending."""
    dimensions: tuple[int, ...]
    """The subspace dimensions."""
    energies: tuple[float, ...]
    """The energies."""
    variances: tuple[float, ...]
    """The variances, which are NaN if they were not asked for."""
    corrections: tuple[float, ...] = ()
    """The second-order corrections to the energies, or nothing if they were not asked for."""

    def fit_exponent(self, exact_energy: float, *, min_shots: int = 1000) -> Estimate:
        """Fit τ in error ∝ shots^(−τ).

        The points share their shots, so the standard error understates the spread between runs.

        Args:
            exact_energy: The energy from which errors are measured.
            min_shots: Leave out points with fewer shots.

        Returns:
            The exponent and its standard error.

        Raises:
            ValueError: If fewer than three points are left.
        """
        shots = np.array(self.shots)
        errors = np.array(self.energies) - real_number("exact_energy", exact_energy)
        used = (shots >= min_shots) & (errors > 0)
        if used.sum() < 3:
            raise ValueError(
                "Fitting τ needs three points above the exact energy with at least "
                f"{min_shots} shots, and there are {used.sum()}. Add points or lower min_shots."
            )

        slope = polynomial_fit(np.log(shots[used]), np.log(errors[used]), 1)[1]
        return Estimate(-slope.value, slope.error)

    def extrapolate(
        self, degree: int = 2, *, min_shots: int = 1000, against: Measure = "variance"
    ) -> Extrapolation:
        """Extrapolate the energy to zero variance, or to zero second-order correction.

        Residuals are weighted by the inverse square of either, since both the error and its
        relative scatter shrink as shots are added.

        Args:
            degree: 1 for a line, 2 for a parabola.
            min_shots: Leave out points with fewer shots.
            against: ``"variance"`` or ``"correction"``.

        Returns:
            The energy, which is not variational, with its errors.

        Raises:
            ValueError: If what to extrapolate against was not computed, or too few points are left.

        Example:
            >>> corrections = (-0.4, -0.3, -0.2, -0.1)
            >>> energies = (-0.6, -0.7, -0.8, -0.9)
            >>> shots = (1000, 2000, 4000, 8000)
            >>> points = Convergence(8, shots, (10, 20, 30, 40), energies, (), corrections)
            >>> round(points.extrapolate(against="correction").energy, 9)
            -1.0
        """
        if whole_number("degree", degree) > 2:
            raise ValueError(f"degree must be 1 or 2, got {degree}.")
        if against not in ("variance", "correction"):
            raise ValueError(f"against must be 'variance' or 'correction', got {against!r}.")

        measures = np.array(self.variances if against == "variance" else self.corrections)
        if not len(measures) or np.isnan(measures).any():
            raise ValueError(f"Extrapolation needs {against}s; call convergence({against}=True).")

        sign = 1 if against == "variance" else -1
        used = (np.array(self.shots) >= min_shots) & (sign * measures > 0)
        if (count := len(np.unique(measures[used]))) < degree + 2:
            raise ValueError(
                f"A fit of degree {degree} needs {degree + 2} different points with at least "
                f"{min_shots} shots, and there are {count}. Add points or lower min_shots."
            )
        return _fit_to_zero(measures[used], np.array(self.energies)[used], degree, against)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = []
        for index, (shots, energy) in enumerate(zip(self.shots, self.energies, strict=True)):
            figures = [f"energy {energy:.9f}"]
            if self.variances and not math.isnan(self.variances[index]):
                figures.append(f"variance {self.variances[index]:.3e}")
            if self.corrections:
                corrected = energy + self.corrections[index]
                figures.append(f"corrected {corrected:.9f} (not variational)")
            figures.append(f"{self.dimensions[index]:,} strings")
            rows.append((f"{shots:,} shots", ", ".join(figures)))
        return f"Convergence on {self.num_qubits} qubits", rows


def extrapolate_by_trimming(
    solver_for: Callable[[int], Diagonalizer],
    pairs: Eigenpairs,
    level: int,
    correction: Estimate,
    correct: Callable[[Eigenpairs, int], Estimate],
) -> Extrapolation:
    """Extrapolate to zero correction, over subspaces that each keep the heavier part of the last.

    This is the linear extrapolation of Holmes, Umrigar and Sharma, J. Chem. Phys. 147, 164111
    (2017). It costs about twice one solution with its correction, and needs no shots. With fewer
    than three points of the same state, it warns and gives the corrected energy.

    Args:
        solver_for: Returns what finds so many states in the trimmed subspaces.
        pairs: The solution to trim.
        level: Which of its states to extrapolate.
        correction: That state's second-order correction.
        correct: Returns the same for one level of another solution.
    """
    num_states = len(pairs.energies) if level else 1
    solver = solver_for(num_states)
    energy, size = float(pairs.energies[level]), abs(correction.value)
    if size <= _NEGLIGIBLE * solver.operator.scale:
        return Extrapolation(energy, 0.0, size, (energy,), "correction")

    if len(pairs.strings) < (needed := _MIN_TRIMMED * num_states):
        raise ValueError(
            f"Extrapolation by trimming needs {needed} strings, and the subspace has "
            f"{len(pairs.strings)}. Use more shots or expand=True."
        )

    energies, corrections = [energy], [correction.value]
    with held_warnings():  # They would be about subspaces that the user never sees.
        for trimmed, its_level in _trimmed_states(solver, pairs.lowest(num_states), level):
            value = correct(trimmed, its_level).value
            if value < _SPACING * corrections[-1] < 0:
                energies.append(float(trimmed.energies[its_level]))
                corrections.append(value)

    if len(energies) < 3:
        cause = "with fewer strings it becomes another state, or its correction does not grow"
        return unextrapolated(energy, correction, cause)

    x, y = np.array(corrections), np.array(energies)
    limit, slope = polynomial_fit(x, y, 1, 1 / x)

    # A chord that is shorter than its way to zero magnifies the scatter, and counts so much less.
    lengths = x[1:] / x[0] - 1
    chords = energy - (y[1:] - energy) / lengths
    shifts = np.abs(chords - limit.value) * np.minimum(lengths, 1)
    shift = max(shifts.max(), abs(energy + correction.value - limit.value))

    # The fit leans on the first point, so the scatter hardly shows that point's sampling error.
    # The rivals share that point too, so their distance counts twice.
    return Extrapolation(
        energy=limit.value,
        fit_error=math.hypot(limit.error, correction.error),
        model_error=2 * float(shift) + _UNSEEN * size,
        coefficients=(limit.value, slope.value),
        against="correction",
    )


def unextrapolated(energy: float, correction: Estimate, cause: str) -> Extrapolation:
    """Return the corrected energy with a wide bar, and warn that there is no line to follow."""
    warn(
        f"The energy cannot be extrapolated: {cause}. This is the corrected energy, and its error "
        "is only a guess, of twice the correction. Compare it with a larger max_dimension."
    )
    corrected, guess = energy + correction.value, 2 * abs(correction.value)
    return Extrapolation(corrected, correction.error, guess, (corrected, -1.0), "correction")


def _trimmed_states(
    solver: Diagonalizer, pairs: Eigenpairs, level: int
) -> Iterator[tuple[Eigenpairs, int]]:
    """Yield ever smaller solutions that hold the given state, each with its level there.

    Trimming can reorder or mix the states, so each is compared with the untrimmed one.
    """
    state, size = pairs.levels([level]), len(pairs.strings)
    with progress_bar("Extrapolating", "subspaces", len(_SHARES)) as bar:
        for share in _SHARES:
            pairs = solver.solve(heaviest(pairs.strings, pairs.weights, round(share * size)), pairs)
            fidelities = np.abs(state.components(pairs.strings)[0].conj() @ pairs.vectors.T) ** 2
            if fidelities.max() > _SAME_STATE:
                yield pairs, int(fidelities.argmax())
            bar.update()


def _fit_to_zero(
    measures: np.ndarray, energies: np.ndarray, degree: int, against: Measure
) -> Extrapolation:
    """Fit the energies as a polynomial in measures of one sign, and try rival fits beside it."""
    _, first = np.unique(np.abs(measures), return_index=True)
    x = measures[first]
    y = energies[first]
    fit = polynomial_fit(x, y, degree, x**-2)

    cut = max(1, len(x) // 3)
    rivals = [
        polynomial_fit(x[part], y[part], order, x[part] ** -2)[0].value
        for order in (1, 2)
        for part in (slice(None), slice(cut, None), slice(None, -cut))
        if len(x[part]) > order
    ]
    spread = max(abs(rival - fit[0].value) for rival in rivals)

    coefficients = tuple(coefficient.value for coefficient in fit)
    return Extrapolation(fit[0].value, fit[0].error, spread, coefficients, against)
