"""Matplotlib plots. Each draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_fsqd.analysis._sparsity import Sparsity, fit_sparsity_scaling
from qiskit_fsqd.encoding._encode import Encoding
from qiskit_fsqd.frames.qubit._filtered import FilteredHamiltonian
from qiskit_fsqd.subspace._convergence import Convergence, Extrapolation
from qiskit_fsqd.subspace.operators._conjugation import Conjugation
from qiskit_fsqd.tensors._hamiltonian import as_hamiltonian
from qiskit_fsqd.transpiler._device import Compilation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 2000
_MAX_MATRIX_QUBITS = 10


def plot_weights(
    distribution: Sparsity, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the known weights against their rank."""
    ax, weights = _axes(ax), distribution.weights
    ranks = np.unique(np.geomspace(1, len(weights), _MAX_POINTS).round().astype(int))
    ax.loglog(
        ranks,
        weights[ranks - 1],
        ".-" if len(ranks) < 100 else "-",
        label=_covering(label, distribution),
    )
    return _labelled(ax, "rank of the string", "weight")


def plot_lorenz(
    distribution: Sparsity, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the Lorenz curve, with the diagonal of the uniform distribution."""
    ax = _axes(ax)
    if not ax.lines:
        ax.plot([0, 1], [0, 1], ":", color="gray")
    ranks = np.unique(np.geomspace(1, distribution._size, _MAX_POINTS).round())
    x = 1 - np.append(0, ranks) / distribution._size
    ax.plot(x, distribution.lorenz(x), label=_covering(label, distribution))
    return _labelled(ax, "share of the strings, lightest first", "share of the weight")


def plot_operators(
    operators: Mapping[str, Any], *, axes: Sequence[Axes] | None = None
) -> list[Axes]:
    """Draw small operators side by side on one colour scale, such as H beside U†HU.

    Args:
        operators: A title for each Hamiltonian or filtered Hamiltonian. Complex ones are drawn by
            magnitude.
        axes: One axes for each.
    """
    matrices = []
    for operator in operators.values():
        if not isinstance(operator, FilteredHamiltonian):
            operator = FilteredHamiltonian(Conjugation(as_hamiltonian(operator)))
        if operator.num_qubits > _MAX_MATRIX_QUBITS:
            raise ValueError(f"A matrix can be drawn for at most {_MAX_MATRIX_QUBITS} qubits.")
        matrices.append(operator.to_matrix())
    is_real = all(np.allclose(matrix.imag, 0) for matrix in matrices)
    if axes is None:
        size = (3.3 * len(matrices) + 1, 3.3)
        axes = _pyplot().subplots(
            1, len(matrices), figsize=size, squeeze=False, layout="constrained"
        )[1][0]
    limit = max(np.abs(matrix).max() for matrix in matrices)
    for ax, title, matrix in zip(axes, operators, matrices, strict=True):
        colours = ("RdBu_r", -limit) if is_real else ("Reds", 0)
        values = matrix.real if is_real else np.abs(matrix)
        image = ax.imshow(values, cmap=colours[0], vmin=colours[1], vmax=limit)
        ax.set(title=title, xlabel="column", ylabel="row")
        ax.locator_params(integer=True)
    ax.figure.colorbar(image, ax=list(axes), label="element" if is_real else "|element|")
    return list(axes)


def plot_sparsity_scaling(
    distributions: Sequence[Sparsity], *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot (1 − G)·2ⁿ against the number of qubits, with the fitted exponent g."""
    ax, (exponent, offset) = _axes(ax), fit_sparsity_scaling(distributions)
    sizes = np.array([distribution.num_qubits for distribution in distributions])
    values = [distribution.effective_dimension for distribution in distributions]
    (points,) = ax.semilogy(sizes, values, "o", label=_noting(label, f"g = {exponent.value:.2f}"))
    ax.plot(sizes, 2 ** (exponent.value * sizes + offset.value), "--", color=points.get_color())
    ax.locator_params(axis="x", integer=True)
    return _labelled(ax, "qubits", "$(1-G)\\,2^n$")


def plot_error(
    convergence: Convergence,
    exact_energy: float,
    *,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the energy error per qubit against shots, with τ if it can be fitted."""
    ax = _axes(ax)
    errors = (np.array(convergence.energies) - exact_energy) / convergence.num_qubits
    try:
        label = _noting(label, f"τ = {convergence.fit_exponent(exact_energy).value:.2f}")
    except ValueError:
        label = label or None
    ax.loglog(convergence.shots, np.where(errors > 0, errors, np.nan), "o-", label=label)
    return _labelled(ax, "shots", "energy error per qubit")


def plot_dimension(
    convergence: Convergence, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Plot the subspace dimension against shots."""
    ax = _axes(ax)
    ax.loglog(convergence.shots, convergence.dimensions, "o-", label=label)
    return _labelled(ax, "shots", "subspace dimension")


def plot_variance(
    convergence: Convergence,
    extrapolation: Extrapolation | None = None,
    *,
    exact_energy: float | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the energy per qubit, or its error if ``exact_energy`` is given, against variance."""
    ax, size, zero = _axes(ax), convergence.num_qubits, exact_energy or 0.0
    energies = (np.array(convergence.energies) - zero) / size
    (points,) = ax.plot(convergence.variances, energies, "o", label=label)
    if extrapolation is not None:
        x, colour = np.linspace(0, max(convergence.variances), 100), points.get_color()
        curve = (np.polynomial.polynomial.polyval(x, extrapolation.coefficients) - zero) / size
        ax.plot(x, curve, "--", color=colour)
        error = extrapolation.error / size
        # A bar far longer than the curve would flatten the picture, so it is written out instead.
        is_short = error <= 2 * np.ptp(curve)
        ax.errorbar(0, curve[0], error if is_short else None, fmt="s", color=colour, capsize=3)
        if not is_short:
            ax.annotate(f"   ± {error:.2g}", (0, curve[0]), color=colour)
    if exact_energy is not None:
        ax.axhline(0, color="gray", linewidth=0.8)
    ax.ticklabel_format(axis="y", scilimits=(-2, 3))
    return _labelled(ax, "variance", f"energy{'' if exact_energy is None else ' error'} per qubit")


def plot_history(encoding: Encoding, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Plot an encoding's infidelity per site against iterations."""
    ax = _axes(ax)
    infidelities = np.maximum(1 - np.array(encoding.history) ** (1 / encoding.num_qubits), 1e-16)
    ax.loglog(np.arange(len(infidelities)) + 1, infidelities, label=label)
    return _labelled(ax, "iteration", "infidelity per site")


def plot_gate_counts(
    compilations: Sequence[Compilation],
    *,
    depth: bool = False,
    ax: Axes | None = None,
    label: str | None = None,
) -> Axes:
    """Plot the two-qubit gates, or the ``depth``, of compiled circuits against their qubits."""
    ax = _axes(ax)
    values = [compiled.depth if depth else compiled.two_qubit_gates for compiled in compilations]
    ax.plot([len(compiled.layout) for compiled in compilations], values, "D-", label=label)
    ax.locator_params(integer=True)
    return _labelled(ax, "qubits", "depth" if depth else "two-qubit gates")


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need Matplotlib: install qiskit-fsqd with its 'plot' extra, or run "
            "pip install matplotlib."
        ) from error
    return pyplot


def _axes(ax: Axes | None) -> Axes:
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _labelled(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _noting(label: str | None, note: str) -> str:
    return f"{label} ({note})" if label else note


def _covering(label: str | None, distribution: Sparsity) -> str | None:
    covered = f"covers {distribution.covered_weight:.6g}"
    return label if distribution.is_exact else _noting(label, covered)
