"""Size-consistent self-consistent configuration interaction, (SC)²CI.

See Daudey, Heully and Malrieu, J. Chem. Phys. 99, 1240 (1993). A string is read as the sites on
which it differs from the reference. With c₀ = 1 and eⱼ = Re H₀ⱼcⱼ, the energy is H₀₀ + Σ eⱼ, and
each other string s obeys

    Σₜ (Hₛₜ − H₀₀δₛₜ) cₜ = cₛ Σ′ eⱼ.

The shift Σ′ runs over the j that overlap s, and those whose union with s is in the subspace. The
sum over all j would give the eigenproblem. What it has beyond Σ′ is the energy that s lacks only
because its products with distant excitations are missing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace._eigensolver import Matrix, lowest_eigenpairs
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._solver import Solver
from qiskit_fsqd.subspace._strings import find, unpack
from qiskit_fsqd.subspace.dressing._overlap_sums import OverlapSums
from qiskit_fsqd.subspace.dressing._subsets import KeyIndex, inside

PRECISE, ROUGH = 1e-9, 1e-3
"""How far the shifts may still move, in units of the operator's scale: for an energy to report, and
for amplitudes that only choose strings."""

_NEGLIGIBLE = 1e-13
"""A coupling to the reference, in those units, that is only rounding."""
_MAX_ROUNDS = 60
"""Updates of the shifts. Those that converge at all take a quarter of this."""
_MEMORY, _DAMPING = 6, 0.7
"""Anderson's acceleration: the earlier rounds that it combines, and the share of a plain update."""
_MAX_STEPS = 500
"""Steps of conjugate gradients in a round."""
_DOMINANT = 1.0
"""The most weight, beside the reference's 1, on the strings that flip any one site."""


class Dressed(NamedTuple):
    """A solution of the equations."""

    strings: np.ndarray
    amplitudes: np.ndarray
    """Beside the reference's 1."""
    energy: float
    flaw: str | None
    """Why the energy cannot be trusted, if it cannot."""
    is_converged: bool = True


@single_blas_thread()
def dress(
    operator: Operator, strings: np.ndarray, reference: np.ndarray, tolerance: float = PRECISE
) -> Dressed:
    """Solve the equations among sorted orthonormal strings, which hold the reference (1, words).

    The shifts start from those of the eigenproblem, and step back whenever they pass a pole. So
    the solution is the one that continues the lowest state. Failing that, it is that state.
    """
    matrix = Solver(operator).matrices(operator.overlaps.basis(strings)).exact
    origin, scale = int(find(reference, strings)[0]), operator.scale
    equations = _Equations(matrix, origin, scale)
    shifts_of = _shift_function(strings ^ reference, equations.couplings, scale)

    lowest = lowest_eigenpairs(matrix, 1, scale, 1e-5 * scale, _MAX_STEPS)
    level = lowest.values[0] - lowest.residual - equations.reference_energy
    shifts, amplitudes = np.full(len(strings), level), np.zeros(len(strings), dtype=matrix.dtype)
    history: list[tuple[np.ndarray, np.ndarray]] = []
    change = scale

    with progress_bar("Dressing", "rounds") as bar:
        for _ in range(_MAX_ROUNDS):
            bar.update()
            solved = equations.solve(shifts, amplitudes, max(change / 30, tolerance * scale))
            if solved is None:
                history = history[-1:]
                shifts = (shifts + history[0][0]) / 2 if history else shifts - scale / 100
                continue

            amplitudes = solved
            energies = (equations.couplings.conj() * amplitudes).real
            step = shifts_of(energies) - shifts
            weights = np.abs(amplitudes)
            was_tight = change <= 30 * tolerance * scale
            change = float(np.linalg.norm(weights * step))
            if was_tight and change <= tolerance * scale:
                amplitudes[origin] = 1
                energy = equations.reference_energy + energies.sum() + operator.constant
                flaw = _weak_reference(strings ^ reference, amplitudes, operator.num_qubits)
                return Dressed(strings, amplitudes, float(energy), flaw)

            history = [*history[-_MEMORY:], (shifts, step)]
            shifts = _accelerated(history, weights)

    flaw = (
        "its equations did not converge, as when an intruder state lies near the reference, so it "
        "is only the variational energy of its strings"
    )
    energy = float(lowest.values[0]) + operator.constant
    return Dressed(strings, lowest.vectors[0], energy, flaw, is_converged=False)


class _Equations:
    """The linear equations for the amplitudes at fixed shifts. The reference's own is held at 0."""

    def __init__(self, matrix: Matrix, origin: int, scale: float) -> None:
        self._matrix, self._origin, self._scale = matrix, origin, scale
        self.reference_energy = float(matrix.diagonal[origin])

        unit = np.zeros(len(matrix.diagonal), dtype=matrix.dtype)
        unit[origin] = 1
        self.couplings = self._product(unit)
        """Hₛ₀ for each string s."""

    def solve(self, shifts: np.ndarray, start: np.ndarray, tolerance: float) -> np.ndarray | None:
        """Return the amplitudes by conjugate gradients, or ``None`` for shifts past a pole."""
        levels = self.reference_energy + shifts
        gaps = np.maximum(self._matrix.diagonal - levels, self._scale / 4)

        amplitudes = start.copy()
        residual = levels * amplitudes - self._product(amplitudes) - self.couplings
        direction, size = np.zeros_like(start), 1.0
        for _ in range(_MAX_STEPS):
            if np.linalg.norm(residual) <= tolerance:
                return amplitudes
            before, size = size, np.vdot(residual, residual / gaps).real
            direction = residual / gaps + size / before * direction

            image = self._product(direction) - levels * direction
            if (curvature := np.vdot(direction, image).real) <= 0:
                return None
            amplitudes += size / curvature * direction
            residual -= size / curvature * image
        return None

    def _product(self, vector: np.ndarray) -> np.ndarray:
        image = self._matrix.multiply(vector[None])[0]
        image[self._origin] = 0
        return image


def _shift_function(
    flips: np.ndarray, couplings: np.ndarray, scale: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the linear map from each string's eⱼ to each string's shift."""
    coupled = np.flatnonzero(np.abs(couplings) > _NEGLIGIBLE * scale)
    overlapping = OverlapSums(flips, flips[coupled])

    index = KeyIndex.of_excitations(flips[coupled])
    _, excitations, rests = inside(flips, index, KeyIndex.of_rows(flips))
    shape = len(flips), len(coupled)
    unions = sparse.csr_array((np.ones(len(rests)), (rests, excitations)), shape=shape)
    return lambda energies: overlapping(energies[coupled]) + unions @ energies[coupled]


def _accelerated(history: list[tuple[np.ndarray, np.ndarray]], weights: np.ndarray) -> np.ndarray:
    """Return the next shifts by Anderson's method, from pairs of shifts and their plain updates."""
    shifts, steps = map(np.array, zip(*history, strict=True))
    moves, changes = np.diff(shifts, axis=0), np.diff(steps, axis=0)
    mixing = np.linalg.lstsq((changes * weights).T, steps[-1] * weights, rcond=1e-10)[0]
    return shifts[-1] - mixing @ moves + _DAMPING * (steps[-1] - mixing @ changes)


def _weak_reference(flips: np.ndarray, amplitudes: np.ndarray, num_qubits: int) -> str | None:
    weights = np.abs(amplitudes) ** 2
    heavy = np.flatnonzero(weights > 1e-3 / len(weights))
    largest = np.einsum("x,xi->i", weights[heavy], unpack(flips[heavy], num_qubits)).max()
    if largest <= _DOMINANT * (1 + 1e-6):
        return None
    return (
        f"the reference string does not dominate: the strings that flip one of its sites have "
        f"{largest:.2g} times its weight"
    )
