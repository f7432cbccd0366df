from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from pyscf import fci
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from scipy.spatial.distance import pdist

from qiskit_fsqd import (
    BrickWall,
    EdgeLayers,
    analysis,
    diagonalize,
    encode_mps,
    ising_chain,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import Molecule, ising_model
from qiskit_fsqd.transpiler import compile_circuit
from tests.helpers import as_strings, ising_ground, random_hamiltonian

POINTS = analysis.Convergence(
    2, (1000, 2000, 4000, 8000), (5, 6, 7, 8), (8.0, 4.0, 2.0, 1.0), (16.0, 8.0, 4.0, 2.0)
)
PAIR, UNIFORM = (analysis.Sparsity.from_probabilities(p) for p in ([0.25, 0.75], [0.25] * 4))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    ("plot", "arguments", "line", "expected"),
    [
        (analysis.plot_weights, [PAIR], 0, [0.75, 0.25]),
        (analysis.plot_lorenz, [PAIR], 1, [1, 0.25, 0]),
        (analysis.plot_sparsity_scaling, [[PAIR, UNIFORM]], 1, [1.5, 4]),
        (analysis.plot_error, [POINTS, 0], 0, [4, 2, 1, 0.5]),
        (analysis.plot_dimension, [POINTS], 0, [5, 6, 7, 8]),
        (analysis.plot_variance, [POINTS, POINTS.extrapolate(1)], 1, np.linspace(0, 4, 100)),
    ],
)
def test_plots_draw_their_data_on_the_given_axes(plot, arguments, line, expected):
    ax = pyplot.subplots()[1]
    assert plot(*arguments, ax=ax, label="mine") is ax
    assert ax.lines[line].get_ydata() == pytest.approx(expected, abs=1e-12)
    assert ax.get_xlabel() and ax.get_ylabel() and "mine" in ax.get_legend().texts[0].get_text()


def test_operators_histories_and_gate_counts():
    encoding = encode_mps(ising_ground(4).mps, BrickWall(1), 0)
    (ax,) = analysis.plot_operators({"H": ising_chain(4)})
    np.testing.assert_allclose(
        ax.images[0].get_array(), ising_chain(4).to_matrix().real, atol=1e-12
    )
    assert analysis.plot_history(encoding).lines[0].get_ydata()[-1] == pytest.approx(
        encoding.infidelity_per_site
    )
    compiled = compile_circuit(encoding.circuit, GenericBackendV2(5, seed=0))
    assert analysis.plot_gate_counts([compiled]).lines[0].get_xydata().tolist() == [[4, 6]]


@pytest.fixture(scope="module")
def triplet():
    """An open shell in every determinant, with PySCF's density matrix for it."""
    rng = np.random.default_rng(0)
    one_body = rng.normal(size=(4, 4))
    one_body += one_body.T
    factors = rng.normal(size=(3, 4, 4)) / 3
    factors += factors.transpose(0, 2, 1)
    two_body = np.einsum("kpq,krs->pqrs", factors, factors)

    _, vector = fci.direct_spin1.kernel(one_body, two_body, 4, (3, 1))
    molecule = Molecule.from_integrals(one_body, two_body, (3, 1))
    strings = [f"{1 << down:04b}{15 - (1 << hole):04b}" for down in range(4) for hole in range(4)]
    return diagonalize(molecule, strings), fci.direct_spin1.make_rdm1(vector, 4, (3, 1))


def test_occupancies_are_those_of_pyscf(triplet):
    solution, density = triplet
    ax = analysis.plot_occupancies(solution, label="given")
    assert analysis.plot_occupancies(solution, natural=True, ax=ax) is ax
    assert ax.lines[0].get_ydata() == pytest.approx(np.diag(density), abs=1e-6)
    assert ax.lines[1].get_ydata() == pytest.approx(np.linalg.eigvalsh(density)[::-1], abs=1e-6)

    # Empty, nearly empty, nearly full and full orbitals are all on the axis, and well apart.
    points = [(0, occupancy) for occupancy in (0, 1e-4, 1e-3, 1.999, 1.9999, 2)]
    to_axes = ax.transData + ax.transAxes.inverted()
    heights = to_axes.transform(points)[:, 1]
    assert heights[0] > 0 and heights[-1] < 1 and np.diff(heights).min() > 0.05
    np.testing.assert_allclose(
        to_axes.inverted().transform(to_axes.transform(points)), points, atol=1e-9
    )


def test_energies_of_solutions_are_sorted_by_dimension():
    hamiltonian = random_hamiltonian(4, 0)
    matrix = hamiltonian.to_matrix()
    heaviest = np.argsort(-np.abs(np.linalg.eigh(matrix).eigenvectors[:, 0]))
    solutions = [diagonalize(hamiltonian, as_strings(heaviest[:size], 4)) for size in (12, 9)]
    plain, corrected = analysis.plot_energy(solutions, corrected=True).lines

    ranked = matrix[np.ix_(heaviest, heaviest)]
    lowest = [np.linalg.eigvalsh(ranked[:size, :size])[0] for size in (9, 12)]
    assert list(plain.get_xdata()) == [9, 12]
    assert plain.get_ydata() == pytest.approx(lowest)
    assert list(corrected.get_ydata()) == [each.corrected_energy for each in solutions[::-1]]
    assert "not variational" in corrected.get_label()


def test_errors_below_the_exact_energy_are_marked():
    points = replace(POINTS, corrections=(-7.0, -3.5, -2.25, -1.0))
    ax = analysis.plot_energy(points, exact_energy=0, corrected=True)
    plain, corrected, below, _ = ax.lines
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert plain.get_xydata().tolist() == [[5, 8], [6, 4], [7, 2], [8, 1]]
    np.testing.assert_equal(corrected.get_ydata(), [1, 0.5, 0.25, np.nan])
    assert below.get_xydata().tolist() == [[7, 0.25]]


def test_an_extrapolation_is_drawn_against_what_it_took_to_zero():
    points = replace(POINTS, corrections=(-7.0, -3.0, -1.0, -0.5), energies=(8.0, 4.0, 2.0, 1.5))
    ax = analysis.plot_variance(points, points.extrapolate(1, against="correction"))
    drawn, fit = ax.lines[:2]
    assert tuple(drawn.get_xdata()) == points.corrections
    np.testing.assert_allclose(fit.get_xydata()[[0, -1]], [[0, 0.5], [-7, 4]])
    assert "correction" in ax.get_xlabel()


def test_plots_say_what_they_lack():
    with pytest.raises(ValueError, match="correction=True"):
        analysis.plot_energy(POINTS, corrected=True)
    with pytest.raises(ValueError, match="variance=True"):
        analysis.plot_variance(replace(POINTS, variances=(np.nan,) * 4))
    with pytest.raises(ValueError, match="at least one"):
        analysis.plot_energy([])
    with pytest.raises(TypeError, match="list of solutions"):
        analysis.plot_energy([1.0, 2.0])
    with pytest.raises(ValueError, match="Molecule"):
        analysis.plot_occupancies(diagonalize(ising_chain(2), ["00"]))
    assert not pyplot.get_fignums()


def reference_state(hamiltonian, strings=None, **options):
    size = hamiltonian.num_qubits
    return diagonalize(hamiltonian, strings or as_strings(range(2**size), size), **options)


def test_a_correlation_map_colours_the_users_qubits_on_their_grid():
    hamiltonian = ising_model((2, 4), hx=2) + SparsePauliOp("IIIIIIIZ", 0.7)
    solution = selected_ci(hamiltonian, 256, filter=EdgeLayers(1), seed=1)
    assert solution.frame.order.tolist() != list(range(8))
    state = Statevector(np.linalg.eigh(hamiltonian.to_matrix())[1][:, 0].copy())
    others = [0, 2, 3, 4, 5, 6, 7]
    expected = [state.expectation_value(SparsePauliOp("ZZ"), [1, j]).real for j in others]

    ax = analysis.plot_correlations(solution, site=1)
    dots, star = ax.collections
    np.testing.assert_allclose(dots.get_array(), expected, atol=1e-6)
    assert dots.get_offsets().tolist() == [[j % 4, -(j // 4)] for j in others]
    assert star.get_offsets().tolist() == [[1, 0]] and len(ax.lines) == 10

    given = np.arange(64.0).reshape(8, 8)
    ax = analysis.plot_correlations(solution, given, site=0, positions=given[:, :2])
    dots, _ = ax.collections
    assert dots.get_array().tolist() == given[0, 1:].tolist()
    assert dots.get_offsets().tolist() == given[1:, :2].tolist()


@pytest.mark.parametrize(
    "lattice", [1, 2, 45, CouplingMap.from_heavy_hex(5), [(0, 1), (0, 2), (0, 3), (4, 5)]]
)
def test_a_drawn_lattice_has_short_bonds_and_no_sites_on_top_of_each_other(lattice):
    hamiltonian = ising_model(lattice, hx=2)
    ax = analysis.plot_correlations(reference_state(hamiltonian, ["0" * hamiltonian.num_qubits]))
    points = np.vstack([each.get_offsets() for each in ax.collections])
    assert len(points) == hamiltonian.num_qubits and pdist(points).min(initial=1) > 0.6
    assert all(pdist(line.get_xydata()) < 1.5 for line in ax.lines)


def test_scans_draw_energies_gaps_and_observables_in_the_order_of_the_parameter():
    # −ZZ − h (X₀ + X₁) has the levels −√(1 + 4h²), −1, 1 and √(1 + 4h²).
    fields = np.array([2.0, 0.5, 1.0])
    solutions = [reference_state(ising_model(2, hx=h), num_states=2) for h in fields]
    root = np.sqrt(1 + 4 * np.sort(fields) ** 2)
    for quantity, expected in [
        ("energies", [-root, [-1] * 3]),
        ("gaps", [root - 1]),
        (SparsePauliOp("ZZ"), [1 / root]),
        (lambda solution: solution.energy**2, [root**2]),
    ]:
        ax = analysis.plot_scan(fields, solutions, quantity, name="h")
        np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)
        assert ax.lines[0].get_xdata().tolist() == [0.5, 1, 2] and ax.get_xlabel() == "h"


def test_maps_and_scans_refuse_what_they_cannot_draw():
    solution = reference_state(ising_chain(3))
    for plot, message in [
        (lambda: analysis.plot_scan([1, 2], [solution]), "2 parameters for 1"),
        (lambda: analysis.plot_scan([1], [solution], "gaps"), "num_states=2"),
        (lambda: analysis.plot_scan([1], [solution], "gap"), "'energies', 'gaps'"),
        (lambda: analysis.plot_correlations(solution, site=3), "below 3"),
        (lambda: analysis.plot_correlations(solution, np.eye(2)), "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot()
