"""Energies against shots: the decay exponent, and extrapolation to zero variance."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import real_number, whole_number
from qiskit_fsqd._support.summary import Summary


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
    scale, weights = np.abs(x).max(), np.ones(len(x)) if weights is None else weights
    design = np.vander(x / scale, degree + 1, increasing=True) * weights[:, None]
    inverse, offset = np.linalg.pinv(design), y[-1]
    values = inverse @ ((y - offset) * weights)
    misfit, spare = np.linalg.norm(design @ values - (y - offset) * weights), len(x) - degree - 1
    errors = np.linalg.norm(inverse, axis=1) * (misfit / math.sqrt(spare) if spare else math.nan)
    values[0] += offset
    units = scale ** np.arange(degree + 1)
    return [Estimate(*pair) for pair in np.column_stack([values / units, errors / units]).tolist()]


@dataclass(frozen=True, repr=False)
class Extrapolation(Summary):
    """An energy extrapolated to zero variance. It may lie below the exact energy."""

    energy: float
    """The fit's value at zero variance."""
    fit_error: float
    """The standard error from scatter about the fit, which alone understates the error."""
    model_error: float
    """How far the energy moves with another degree or range of the fit."""
    coefficients: tuple[float, ...]
    """The energy as a polynomial in the variance, constant first."""
    variational: bool = field(default=False, init=False)
    """Always ``False``."""

    @property
    def error(self) -> float:
        """The two errors in quadrature."""
        return math.hypot(self.fit_error, self.model_error)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        return "Extrapolation to zero variance", [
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

    def fit_exponent(self, exact_energy: float, *, min_shots: int = 1000) -> Estimate:
        """Fit τ in error ∝ shots^(−τ).

        The points share their shots, so the standard error understates the spread between runs.

        Args:
            exact_energy: The energy from which errors are measured.
            min_shots: Leave out points with fewer shots.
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

    def extrapolate(self, degree: int = 2, *, min_shots: int = 1000) -> Extrapolation:
        """Extrapolate the energy to zero variance.

        Residuals are weighted by 1/variance², since both the error and its relative scatter
        shrink as shots are added.

        Args:
            degree: 1 for a line, 2 for a parabola.
            min_shots: Leave out points with fewer shots.
        """
        if whole_number("degree", degree) > 2:
            raise ValueError(f"degree must be 1 or 2, got {degree}.")
        variances = np.array(self.variances)
        if np.isnan(variances).any():
            raise ValueError("Extrapolation needs variances; call convergence(variance=True).")
        used = (np.array(self.shots) >= min_shots) & (variances > 0)
        x, first = np.unique(variances[used], return_index=True)
        y = np.array(self.energies)[used][first]
        if len(x) < degree + 2:
            raise ValueError(
                f"A fit of degree {degree} needs {degree + 2} different points with at least "
                f"{min_shots} shots, and there are {len(x)}. Add points or lower min_shots."
            )
        fit = polynomial_fit(x, y, degree, x**-2)
        cut = max(1, len(x) // 3)
        rivals = [
            polynomial_fit(x[part], y[part], order, x[part] ** -2)[0].value
            for order in (1, 2)
            for part in (slice(None), slice(cut, None), slice(None, -cut))
            if len(x[part]) > order
        ]
        spread = max(abs(rival - fit[0].value) for rival in rivals)
        return Extrapolation(fit[0].value, fit[0].error, spread, tuple(c.value for c in fit))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        points = zip(self.shots, self.dimensions, self.energies, self.variances, strict=True)
        return f"Convergence on {self.num_qubits} qubits", [
            (f"{shots:,} shots", f"energy {energy:.9f}, variance {variance:.3e}, {size:,} strings")
            for shots, size, energy, variance in points
        ]
