"""Plots of circuits: how well they were fitted, what they cost and what they do to H."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qiskit_fsqd.analysis._plots.axes import given_or_new, label_axes, load_pyplot
from qiskit_fsqd.circuits._filtered_hamiltonian import FilteredHamiltonian
from qiskit_fsqd.encoding._encode import Encoding
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.tensors.mpo._hamiltonian import OperatorLike, as_hamiltonian
from qiskit_fsqd.transpiler._device import Compilation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_MATRIX_QUBITS = 10
"""A larger matrix has more elements than its panel has pixels."""
_PANEL_INCHES = 3.3


def plot_operators(
    operators: Mapping[str, OperatorLike | FilteredHamiltonian],
    *,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Draw small operators side by side on one colour scale, such as H beside U†HU.

    Args:
        operators: Hamiltonians or filtered Hamiltonians, by title. Complex ones are drawn by
            magnitude.
        axes: Where to draw each. The default is a new figure.

    Returns:
        The axes, in the order of the operators.

    Raises:
        ValueError: If an operator has more than 10 qubits.
    """
    matrices = [_small_matrix(operator) for operator in operators.values()]
    limit = max(np.abs(matrix).max() for matrix in matrices)
    is_real = all(np.allclose(matrix.imag, 0) for matrix in matrices)

    if axes is None:
        size = (_PANEL_INCHES * len(matrices) + 1, _PANEL_INCHES)
        figure = load_pyplot().figure(figsize=size, layout="constrained")
        axes = figure.subplots(1, len(matrices), squeeze=False)[0]

    for ax, title, matrix in zip(axes, operators, matrices, strict=True):
        if is_real:
            image = ax.imshow(matrix.real, cmap="RdBu_r", vmin=-limit, vmax=limit)
        else:
            image = ax.imshow(np.abs(matrix), cmap="Reds", vmin=0, vmax=limit)
        ax.set(title=title, xlabel="column", ylabel="row")
        ax.locator_params(integer=True)

    ax.figure.colorbar(image, ax=list(axes), label="element" if is_real else "|element|")
    return list(axes)


def plot_history(encoding: Encoding, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Plot an encoding's infidelity per site against iterations, on logarithmic axes.

    Args:
        encoding: The fitted circuit.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.
    """
    infidelities = 1 - np.array(encoding.history) ** (1 / encoding.num_qubits)
    iterations = np.arange(len(infidelities)) + 1

    ax = given_or_new(ax)
    ax.loglog(iterations, np.maximum(infidelities, 1e-16), label=label)
    return label_axes(ax, "iteration", "infidelity per site")


def plot_gate_counts(
    compilations: Sequence[Compilation],
    *,
    depth: bool = False,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the two-qubit gates of compiled circuits against their qubits.

    Args:
        compilations: The compiled circuits, narrowest first.
        depth: Plot their depth instead.
        ax: Where to draw. The default is a new figure.
        label: The entry in the legend.

    Returns:
        The axes.
    """
    sizes = [len(compiled.layout) for compiled in compilations]
    values = [compiled.depth if depth else compiled.two_qubit_gates for compiled in compilations]

    ax = given_or_new(ax)
    ax.plot(sizes, values, "D-", label=label)
    ax.locator_params(integer=True)
    return label_axes(ax, "qubits", "depth" if depth else "two-qubit gates")


def _small_matrix(operator: OperatorLike | FilteredHamiltonian) -> np.ndarray:
    if not isinstance(operator, FilteredHamiltonian):
        operator = FilteredHamiltonian(Conjugation(as_hamiltonian(operator)))
    if operator.num_qubits > _MAX_MATRIX_QUBITS:
        raise ValueError(f"A matrix can be drawn for at most {_MAX_MATRIX_QUBITS} qubits.")
    return operator.to_matrix()
