import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import rustworkx
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.utils import validate_isa_circuits
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from qiskit_fsqd.transpiler import compile_circuit
from qiskit_fsqd.transpiler._annealing import annealed_path
from qiskit_fsqd.transpiler._calibration import ErrorRates, best_chain
from qiskit_fsqd.transpiler._paths import cheapest_path


def cost_of(path, edges, nodes):
    assert len(set(path)) == len(path)
    return nodes[path].sum() + edges[path[:-1], path[1:]].sum()


def with_costs(is_edge, rng):
    upper = np.triu(rng.lognormal(size=is_edge.shape), 1)
    return np.where(is_edge, upper + upper.T, np.inf), rng.random(len(is_edge))


def least_cost(edges, nodes, length):
    """By integer programming, with loops cut off as they appear. Infinite if there is no path."""
    size, (ones, others) = len(nodes), np.nonzero(np.triu(np.isfinite(edges)))
    eye, count = np.eye(size), len(ones)
    # The variables say which edges are used, which nodes are used, and which nodes are ends.
    degrees = np.hstack([eye[:, ones] + eye[:, others], -2 * eye, eye])
    totals = np.hstack([np.zeros((2, count)), np.kron(np.eye(2), np.ones(size))])
    rules = [LinearConstraint(degrees, 0, 0), LinearConstraint(totals, [length, 2], [length, 2])]
    weights = np.concatenate([edges[ones, others], nodes, np.zeros(size)])
    while (best := milp(weights, integrality=1, bounds=Bounds(0, 1), constraints=rules)).success:
        used = best.x[:count] > 0.5
        _, labels = connected_components(eye[:, ones[used]] @ eye[others[used]], directed=False)
        parts = [(part, part[ones] & part[others]) for part in labels == np.unique(labels)[:, None]]
        loops = [(part, inner) for part, inner in parts if used[inner].sum() == part.sum()]
        if not loops:
            return best.fun
        for part, inner in loops:
            cuts = [[*inner, *(eye[k] - part), *np.zeros(size)] for k in np.flatnonzero(part)]
            rules.append(LinearConstraint(cuts, ub=0))
    return np.inf


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 10**6))
def test_a_small_graph_gives_what_trying_every_path_gives(size, length, seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((size, size)) < 0.45, 1)
    edges, nodes = with_costs(upper | upper.T, rng)
    for longest in range(min(size, length), 0, -1):
        paths = np.array(list(itertools.permutations(range(size), longest)))
        best = np.min(nodes[paths].sum(1) + edges[paths[:, :-1], paths[:, 1:]].sum(1))
        if np.isfinite(best):
            break

    line = cheapest_path(edges, nodes, length)
    assert line.is_proven and len(line.nodes) == longest
    assert cost_of(line.nodes, edges, nodes) == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("length", [7, 30, 54, 60])
def test_annealing_comes_near_the_exact_search_on_a_damaged_lattice(length):
    rng = np.random.default_rng(length)
    grid = rustworkx.adjacency_matrix(rustworkx.generators.grid_graph(12, 5))
    upper = np.triu(grid * (rng.random(grid.shape) > 0.08)) > 0
    edges, nodes = with_costs(upper | upper.T, rng)
    exact, annealed = cheapest_path(edges, nodes, length), annealed_path(edges, nodes, length)
    assert exact.is_proven and len(annealed) == len(exact.nodes)
    assert cost_of(annealed, edges, nodes) <= 1.02 * cost_of(exact.nodes, edges, nodes)


def large_fakes():
    for name, fake in vars(fake_provider).items():
        if getattr(fake, "conf_filename", None):
            configuration = json.loads(Path(fake.dirname, fake.conf_filename).read_text())
            if configuration["n_qubits"] >= 100:
                yield name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Properties of fake_nighthawk")
@pytest.mark.parametrize("name", list(large_fakes()))
def test_every_large_fake_device_takes_its_longest_line(name):
    backend = getattr(fake_provider, name)()
    edges = np.full((backend.num_qubits, backend.num_qubits), np.inf)
    for coupling in ErrorRates(backend.target).usable_couplings():
        edges[coupling.qubits] = edges[coupling.qubits[::-1]] = 0
    with pytest.raises(ValueError, match=r"has \d+") as caught:
        best_chain(backend.target, backend.num_qubits + 1, 4)
    longest = int(str(caught.value).split("has ")[1].split(".")[0])
    if name in ("FakeAachen", "FakeBoston", "FakeBrisbane"):  # Others take minutes to prove.
        assert least_cost(edges, np.zeros(len(edges)), longest + 1) == np.inf

    circuit = QuantumCircuit(longest)
    circuit.h(0)
    for qubit in range(longest - 1):
        circuit.cx(qubit, qubit + 1)
    compiled = compile_circuit(circuit.measure_all(inplace=False), backend, candidates=1)
    validate_isa_circuits([compiled.circuit], backend.target)
    assert compiled.two_qubit_gates == longest - 1


@pytest.mark.slow
@pytest.mark.parametrize("length", [30, 60, 90])
def test_lines_on_a_square_lattice_keep_off_its_bad_couplers(length):
    target = fake_provider.FakeMiami().target
    assert any(0.1 < properties.error < 0.5 for properties in target["cz"].values())
    chain = best_chain(target, length, 4)
    assert max(target["cz"][pair].error for pair in itertools.pairwise(chain)) < 0.008
