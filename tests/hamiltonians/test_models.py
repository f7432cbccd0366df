from functools import reduce

import numpy as np
import pytest
import rustworkx as rx

from qiskit_fsqd._support.limits import LimitError, limits
from qiskit_fsqd.hamiltonians import hubbard_model, ising_chain, ising_model, xxz_model

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def on(n, matrix, *sites):
    return reduce(np.kron, [matrix if i in sites else np.eye(2) for i in reversed(range(n))])


GRID = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]


@pytest.mark.parametrize(
    ("lattice", "periodic", "n", "bonds"),
    [
        (1, True, 1, []),
        (2, True, 2, [(0, 1)]),
        (3, False, 3, [(0, 1), (1, 2)]),
        (4, True, 4, [(0, 1), (1, 2), (2, 3), (3, 0)]),
        ((3, 1), True, 3, [(0, 1), (1, 2), (2, 0)]),
        ((2, 3), False, 6, GRID),
        ((2, 3), True, 6, [*GRID, (0, 2), (3, 5)]),
        (rx.generators.star_graph(4), False, 4, [(0, 1), (0, 2), (0, 3)]),
    ],
)
def test_spin_models_match_kronecker_products(lattice, periodic, n, bonds):
    xx, yy, zz = (sum(on(n, pauli, *bond) for bond in bonds) for pauli in (X, Y, Z))
    x, z = (sum(on(n, pauli, i) for i in range(n)) for pauli in (X, Z))
    ising = ising_model(lattice, j=0.7, hx=-0.3, hz=0.2, periodic=periodic)
    xxz = xxz_model(lattice, j=0.7, delta=-0.4, hz=0.2, periodic=periodic)
    np.testing.assert_allclose(ising.to_matrix(), -0.7 * zz + 0.3 * x - 0.2 * z, atol=1e-14)
    np.testing.assert_allclose(xxz.to_matrix(), 0.7 * (xx + yy - 0.4 * zz) - 0.2 * z, atol=1e-14)


def test_chain_has_the_published_varbench_energy():
    matrix = ising_chain(10, j=-1, hx=-1, hz=0).to_matrix().real
    assert np.linalg.eigvalsh(matrix)[0] == pytest.approx(-12.381489999654734, abs=1e-11)


def test_chain_defaults_and_extremes():
    assert dict(ising_chain(1).to_list()) == {"X": -1, "Z": -0.05}
    assert ising_chain(3, 0, 0, 0).to_list() == [("III", 0)]
    assert len(ising_chain(1000)) == 2999


def test_graph_weights_scale_couplings_and_removed_nodes_leave_no_gap():
    graph = rx.PyGraph()
    graph.add_nodes_from(range(5))
    graph.add_edges_from([(0, 2, 2.5), (3, 2, {"weight": -2}), (0, 4, "name")])
    graph.remove_node(1)
    assert dict(ising_model(graph, hx=0).to_list()) == {"IIZZ": -2.5, "IZZI": 2, "ZIIZ": -1}
    graph.add_edge(0, 0, None)
    with pytest.raises(ValueError, match="to itself"):
        ising_model(graph)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: ising_chain(0), ValueError, "num_qubits"),
        (lambda: ising_chain(2, hx=np.nan), ValueError, "hx must be finite"),
        (lambda: xxz_model((2, 0)), ValueError, "columns"),
        (lambda: xxz_model((2, 2, 2)), TypeError, "lattice must be"),
        (lambda: xxz_model(3, periodic="no"), TypeError, "periodic"),
        (lambda: xxz_model(rx.PyGraph()), ValueError, "no nodes"),
        (lambda: xxz_model(rx.generators.path_graph(3), periodic=True), ValueError, "periodic"),
        (lambda: ising_chain(10**12), LimitError, "max_qubits"),
        (lambda: hubbard_model(6000), LimitError, "max_qubits"),
    ],
)
def test_bad_arguments_are_refused_by_name(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("setting", ["max_terms", "max_memory"])
def test_limits_apply(monkeypatch, setting):
    monkeypatch.setattr(limits, setting, 100)
    with pytest.raises(LimitError, match=setting):
        ising_chain(50)
