"""The state of a product space that the SQD addon's solver finds.

It is PySCF's Davidson iteration, with PySCF's start, preconditioner and spin penalty, around a
faster product. The package's own eigensolver would not do: it also searches the other symmetry
sectors, so changing the solver could change which state a user's script follows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.limits import check_limit, limits
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.addon._space import (
    ProductOperator,
    ProductSpace,
    hamiltonian_operator,
    spin_operator,
)
from qiskit_fsqd.hamiltonians._integrals import Integrals

DAVIDSON_DEFAULTS = {"tol": 1e-9, "lindep": 1e-14, "max_cycle": 100, "max_space": 12}
"""Those of PySCF's ``SelectedCI``."""

_SPIN_PENALTY = 0.1
"""The addon's weight of S², in hartree."""
_START_NOISE = 1e-5
"""PySCF's admixture of the first and the last determinant to the start."""
_LEVEL_SHIFT = 1e-4
"""PySCF's shift, which keeps the preconditioner finite at the starting determinant."""


def check_product_memory(shape: tuple[int, int], max_space: int) -> None:
    """Refuse a space whose Davidson vectors and density matrices do not fit in memory."""
    numbers = (2 * max_space + 10) * shape[0] * shape[1] + 2 * (shape[0] ** 2 + shape[1] ** 2)
    check_limit(
        "max_memory",
        8.0 * numbers,
        f"Diagonalizing among {shape[0]:,} × {shape[1]:,} strings",
        "Lower max_dim or samples_per_batch",
    )


@single_blas_thread()
def lowest_state(
    space: ProductSpace,
    integrals: Integrals,
    particles: tuple[int, int],
    spin_square: float | None,
    guess: np.ndarray | None,
    options: dict[str, Any],
) -> np.ndarray:
    """Return the normalized amplitudes of the lowest state that the start has a share in.

    Args:
        space: The product space.
        integrals: The Hamiltonian.
        particles: The numbers of spin-up and spin-down electrons.
        spin_square: The S(S + 1) to favour with a penalty, or ``None``.
        guess: Amplitudes to start from. The default is the determinant of the lowest energy.
        options: Arguments of ``pyscf.lib.davidson1``.
    """
    from pyscf.lib import davidson1

    hamiltonian = hamiltonian_operator(space, integrals)
    multiply = _penalized(hamiltonian, space, particles, spin_square)
    diagonal = hamiltonian.diagonal.ravel()

    if guess is None:
        guess = np.zeros(diagonal.size)
        guess[diagonal.argmin()] = 1
        guess[0] += _START_NOISE
        guess[-1] -= _START_NOISE

    def products(vectors: list[np.ndarray]) -> list[np.ndarray]:
        bar.update()
        return [multiply(np.ascontiguousarray(x).reshape(space.shape)).ravel() for x in vectors]

    def precondition(residual: np.ndarray, energy: float, _: np.ndarray) -> np.ndarray:
        return residual / (diagonal - (energy - _LEVEL_SHIFT))

    options = {"max_memory": limits.max_memory / 1e6, "verbose": 0} | options
    with progress_bar("Diagonalizing", "iterations") as bar:
        converged, _, vectors = davidson1(products, [guess.ravel()], precondition, **options)

    if not converged[0]:
        warn(
            f"The eigensolver did not converge within max_cycle={options['max_cycle']}. The "
            "energy is still an upper bound. Raise max_cycle to lower it."
        )
    return vectors[0].reshape(space.shape) / np.linalg.norm(vectors[0])


def _penalized(
    hamiltonian: ProductOperator,
    space: ProductSpace,
    particles: tuple[int, int],
    spin_square: float | None,
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the product with H + λ (S² − s), as in ``pyscf.fci.addons.fix_spin_``.

    The bracket is squared unless s is the lowest value that the particle numbers allow.
    """
    if spin_square is None:
        return hamiltonian.multiply

    excess = spin_operator(space, particles, spin_square)
    projection = abs(particles[0] - particles[1]) / 2
    is_lowest = spin_square < projection * (projection + 1) + 0.1

    def multiply(amplitudes: np.ndarray) -> np.ndarray:
        penalty = excess.multiply(amplitudes)
        if not is_lowest:
            penalty = excess.multiply(penalty)
        return hamiltonian.multiply(amplitudes) + _SPIN_PENALTY * penalty

    return multiply
