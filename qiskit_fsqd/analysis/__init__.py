"""Sparsity, resource bounds, convergence, diagnostics and plots."""

from qiskit_fsqd.analysis._diagnostics import (
    ErrorBudget,
    recovered_fraction,
    sequential_error_budget,
    trace_distance,
)
from qiskit_fsqd.analysis._plots.circuits import plot_gate_counts, plot_history, plot_operators
from qiskit_fsqd.analysis._plots.convergence import (
    plot_dimension,
    plot_energy,
    plot_error,
    plot_variance,
)
from qiskit_fsqd.analysis._plots.distributions import (
    plot_lorenz,
    plot_occupancies,
    plot_sparsity_scaling,
    plot_weights,
)
from qiskit_fsqd.analysis._plots.observables import plot_correlations, plot_scan
from qiskit_fsqd.analysis._resources import (
    Resources,
    exponential_decay_resources,
    minimum_resources,
    power_law_resources,
    spectral_norm,
    sufficient_resources,
)
from qiskit_fsqd.analysis._sparsity import Sparsity, fit_sparsity_scaling
from qiskit_fsqd.subspace.growth._convergence import Convergence, Estimate, Extrapolation

__all__ = [
    "Convergence",
    "ErrorBudget",
    "Estimate",
    "Extrapolation",
    "Resources",
    "Sparsity",
    "exponential_decay_resources",
    "fit_sparsity_scaling",
    "minimum_resources",
    "plot_correlations",
    "plot_dimension",
    "plot_energy",
    "plot_error",
    "plot_gate_counts",
    "plot_history",
    "plot_lorenz",
    "plot_occupancies",
    "plot_operators",
    "plot_scan",
    "plot_sparsity_scaling",
    "plot_variance",
    "plot_weights",
    "power_law_resources",
    "recovered_fraction",
    "sequential_error_budget",
    "spectral_norm",
    "sufficient_resources",
    "trace_distance",
]
