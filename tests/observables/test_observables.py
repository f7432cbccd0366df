"""Lists of observables, correlations and entropies, against Qiskit's state vectors."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    SparsePauliOp,
    Statevector,
    entropy,
    partial_trace,
    random_unitary,
)

from qiskit_fsqd import (
    BrickWall,
    EdgeLayers,
    LimitError,
    Molecule,
    Sector,
    diagonalize,
    filter_hamiltonian,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import ising_model, xxz_model
from qiskit_fsqd.observables import _eigenstate
from qiskit_fsqd.observables._cone_state import ConeState
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from tests.helpers import as_strings, full_vector, random_gates, random_hamiltonian


def pauli(letters, qubits, size):
    return SparsePauliOp.from_sparse_list([(letters, list(qubits), 1)], size)


def dense_correlations(state, paulis):
    size = state.num_qubits
    first, second = ([pauli(letter, [i], size) for i in range(size)] for letter in paulis)
    return np.array([[state.expectation_value(p.dot(q)) for q in second] for p in first])


def dense_entropy(state, qubits):
    rest = [qubit for qubit in range(state.num_qubits) if qubit not in qubits]
    return entropy(partial_trace(state, max(rest, list(qubits), key=len)), base=2)


def solved(size, circuit, seed=0):
    """Two states among random strings, and the upper one as a vector."""
    indices = np.random.default_rng(seed).choice(2**size, min(60, 2**size), replace=False)
    operator = filter_hamiltonian(random_hamiltonian(size, seed), circuit)
    solution = diagonalize(operator, as_strings(indices, size), num_states=2)
    return solution, Statevector(full_vector(solution, 1)).evolve(circuit)


def assert_matches(solution, state, level, paulis=("XY", "ZZ"), tolerance=1e-8):
    size = state.num_qubits
    for letters in paulis:
        found = solution.correlations(letters, level)
        np.testing.assert_allclose(found, dense_correlations(state, letters), atol=tolerance)
    for qubits in ([size - 1], [1, 2], [3, 0, size - 1], range(size // 2), range(1, size, 2)):
        expected = dense_entropy(state, qubits)
        assert solution.entropy(qubits, level) == pytest.approx(expected, abs=10 * tolerance)


def refuse(*_):
    raise LimitError("This way is closed.")


@pytest.fixture(params=["vector", "cones", "mps"])
def form(request, monkeypatch):
    """Sends small problems the ways of large ones."""
    if request.param != "vector":
        monkeypatch.setattr(_eigenstate, "MAX_VECTOR_QUBITS", 0)
        monkeypatch.setattr(_eigenstate, "_MAX_WHOLE", 0)
    if request.param == "mps":
        monkeypatch.setattr(ConeState, "values", refuse)
        monkeypatch.setattr(_eigenstate, "cone_entropy", refuse)


@pytest.mark.parametrize(("count", "is_chain"), [(0, True), (9, True), (7, False)])
def test_every_form_of_a_complex_excited_state_gives_the_dense_values(form, count, is_chain):
    assert_matches(*solved(7, random_gates(7, 1, count, is_chain)), 1)


@pytest.mark.parametrize("paulis", ["YY", "YX", "ZX", "ZI", "IY", "II"])
def test_any_two_letters_and_their_diagonal(paulis):
    solution, state = solved(3, random_gates(3, 0))
    found = solution.correlations(paulis, level=1)
    np.testing.assert_allclose(found, dense_correlations(state, paulis), atol=1e-12)
    assert np.iscomplexobj(found) == (paulis in ("YX", "ZX"))


def test_a_list_gives_an_array_which_is_complex_only_if_it_must_be():
    solution, state = solved(3, random_gates(3, 0))
    hermitian = [SparsePauliOp("XYZ"), SparsePauliOp(["III", "IZI"], [2, 3])]
    for operators in (hermitian, (*hermitian, SparsePauliOp("IIX", 1j)), []):
        found = solution.expectation_value(operators, level=1)
        assert found.tolist() == pytest.approx([state.expectation_value(o) for o in operators])
        assert np.iscomplexobj(found) == (len(operators) == 3)


@pytest.mark.parametrize(
    ("hamiltonian", "options"),
    [
        (ising_model((2, 3), hx=2) + pauli("Y", [1], 6), {"filter": EdgeLayers(2)}),
        (xxz_model(6), {"filter": BrickWall(1), "sector": Sector(magnetization=2)}),
        (xxz_model((2, 3)), {"filter": EdgeLayers(2), "sector": Sector(magnetization=0)}),
        (ising_model(6, hx=0.5), {"filter": None, "sector": Sector(paulis={"X" * 6: -1})}),
    ],
)
def test_sectors_and_reordered_sites(form, hamiltonian, options):
    solution = selected_ci(hamiltonian, 40, seed=1, **options)
    assert_matches(solution, solution.to_statevector(), 0, ["ZX"])


PLACES = [3, 69, 20, 64, 41, 8, 63, 55, 30, 12, 66, 47, 25, 58]
"""Where a small problem lies among 70 qubits."""


@pytest.fixture(scope="module")
def scattered():
    """A ring of 14 qubits under three layers, whose gates cross a chain of 70 many times."""
    rng, size = np.random.default_rng(0), len(PLACES)
    circuit = QuantumCircuit(size)
    for first in [*range(0, size, 2), *range(1, size, 2), *range(0, size, 2)]:
        circuit.unitary(random_unitary(4, seed=rng), [first, (first + 1) % size])

    bits = np.unique(rng.random((150, size)) < 0.15, axis=0)
    wide_bits = np.zeros((len(bits), 70), dtype=int)
    wide_bits[:, PLACES] = bits
    strings = ["".join(map(str, row[::-1])) for row in wide_bits]

    hamiltonian = random_hamiltonian(size, 0, reach=1).apply_layout(PLACES, 70)
    operator = filter_hamiltonian(hamiltonian, QuantumCircuit(70).compose(circuit, PLACES))
    solution = diagonalize(operator, strings)
    assert solution.frame.conjugation.is_too_entangled

    vector = np.zeros(2**size, dtype=complex)
    for string, amplitude in zip(solution.bitstrings, solution.amplitudes, strict=True):
        vector[sum(int(string[69 - place]) << k for k, place in enumerate(PLACES))] = amplitude
    return solution, Statevector(vector).evolve(circuit)


@pytest.fixture
def no_networks(monkeypatch):
    monkeypatch.setattr(Conjugation, "original_state", None)
    monkeypatch.setattr(_eigenstate, "pauli_mpo", None)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(0, 13), st.sampled_from("XYZ"), min_size=1, max_size=4))
def test_strings_and_entropies_on_a_graph_of_more_than_64_qubits(scattered, letters):
    solution, state = scattered
    string = pauli("".join(letters.values()), letters, 14)
    idle = pauli("ZZ", [0, 1], 70)
    found = solution.expectation_value(string.apply_layout(PLACES, 70).dot(idle))
    assert found == pytest.approx(state.expectation_value(string).real, abs=1e-12)

    qubits = list(letters)[:3]
    found = solution.entropy([PLACES[qubit] for qubit in qubits])
    assert found == pytest.approx(dense_entropy(state, qubits), abs=1e-9)


def test_a_large_graph_gets_no_tensor_network(scattered, no_networks):
    solution, state = scattered
    found = solution.correlations("ZZ")[np.ix_(PLACES, PLACES)]
    np.testing.assert_allclose(found, dense_correlations(state, "ZZ"), atol=1e-12)

    assert copy.deepcopy(solution).entropy([3]) == solution.entropy([3])
    assert pickle.dumps(solution)

    rest = set(range(70)) - set(PLACES[2:8])
    assert solution.entropy(rest) == pytest.approx(dense_entropy(state, range(2, 8)), abs=1e-9)


def test_what_no_light_cone_holds_is_refused_with_a_remedy(no_networks):
    rng, circuit = np.random.default_rng(0), QuantumCircuit(64)
    for colour in range(3):  # Of a honeycomb, laid as bricks on 8 × 8 sites.
        for site in range(64):
            row, column = divmod(site, 8)
            if colour < 2 and column < 7 and (row + column) % 2 == colour:
                circuit.unitary(random_unitary(4, seed=rng), [site, site + 1])
            if colour == 2 and row < 7 and (row + column) % 2:
                circuit.unitary(random_unitary(4, seed=rng), [site, site + 8])

    fields = SparsePauliOp.sum([pauli("Z", [site], 64) for site in range(64)])
    solution = diagonalize(filter_hamiltonian(fields, circuit), ["0" * 64])
    with pytest.raises(LimitError, match=r"light cone.*shorter strings"):
        solution.expectation_value(SparsePauliOp("X" * 64))
    with pytest.raises(LimitError, match=r"light cone.*fewer qubits"):
        solution.entropy(range(0, 64, 2))


def test_an_open_shell_molecule_answers_in_blocked_order_or_names_the_remedy(limits):
    rng = np.random.default_rng(0)
    one_body, factor = (matrix + matrix.T for matrix in rng.normal(size=(2, 3, 3)))
    two_body = np.multiply.outer(factor, factor)
    molecule = Molecule.from_integrals(one_body, two_body, particles=(2, 1))
    solution = selected_ci(molecule, num_states=2, seed=1)

    assert_matches(solution, solution.to_statevector(1), 1, ["XX", "ZZ"])
    occupancies = np.diagonal(solution.rdm(level=1, spin_resolved=True), axis1=1, axis2=2)
    assert solution.correlations("IZ", 1)[0] == pytest.approx(1 - 2 * occupancies.ravel())

    found = solution.expectation_value([molecule, SparsePauliOp("IIIIII")], level=1)
    assert found == pytest.approx([solution.energies[1], 1])

    limits.max_memory = 1000
    for ask in (lambda: solution.correlations("ZZ"), lambda: solution.entropy([0])):
        with pytest.raises(LimitError, match="Use rdm"):
            ask()


def test_bad_arguments_are_refused_and_pure_states_have_no_entropy():
    solution, _ = solved(3, QuantumCircuit(3))
    assert solution.entropy([]) == solution.entropy(np.arange(3)) == 0
    for paulis in ("Z", "ZZZ", "zz", 3):
        with pytest.raises(ValueError, match="two of the letters"):
            solution.correlations(paulis)
    for qubits in ([0, 0], [3], [-1], [0.5]):
        with pytest.raises(ValueError, match="qubit"):
            solution.entropy(qubits)
    with pytest.raises(TypeError, match="range"):
        solution.entropy(2)
    for ask, argument in ((solution.entropy, []), (solution.correlations, "ZZ")):
        with pytest.raises(ValueError, match="num_states=3"):
            ask(argument, level=2)
