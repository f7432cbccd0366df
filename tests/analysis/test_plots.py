import numpy as np
import pytest
from matplotlib import pyplot
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_fsqd import BrickWall, analysis, encode_mps, ising_chain
from qiskit_fsqd.transpiler import compile_circuit
from tests.helpers import ising_ground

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
