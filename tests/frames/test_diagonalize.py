import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import FSQDWarning, diagonalize, filter_hamiltonian, ising_chain
from qiskit_fsqd.hamiltonians import xxz_model
from tests.helpers import as_strings, dense_filtered, full_vector, random_gates, random_hamiltonian


def on(size, *terms):
    return SparsePauliOp.from_sparse_list(terms, size)


@pytest.mark.parametrize("label", ["Y", "XY", "XYZ"])
def test_an_odd_number_of_y(label):
    size = len(label)
    hamiltonian = SparsePauliOp(label) + on(size, *[("Z", [q], 0.3 + q) for q in range(size)])
    solution = diagonalize(hamiltonian, as_strings(range(2**size), size))
    values, vectors = np.linalg.eigh(hamiltonian.to_matrix())
    assert solution.energy == pytest.approx(values[0])
    assert abs(np.vdot(vectors[:, 0], full_vector(solution))) == pytest.approx(1)


@pytest.mark.parametrize("size", [63, 64, 65, 129, 156])
def test_the_sum_of_z_at_word_boundaries(size):
    strings = ["1" * size, "0" * size, "0" + "1" * (size - 1), "1" * (size - 1) + "0"]
    solution = diagonalize(on(size, *[("Z", [q], 1) for q in range(size)]), strings)
    assert (solution.energy, solution.bitstrings[0]) == (-size, "1" * size)


@pytest.mark.parametrize("bit", [0, 31, 32, 63, 64, 99])
def test_strings_that_differ_in_one_bit(bit):
    strings = as_strings([0, *(1 << q for q in (0, 31, 32, 63, 64, 99))], 100)
    solution = diagonalize(on(100, ("X", [bit], 1)), strings)
    assert (solution.subspace_dimension, solution.energy) == (7, pytest.approx(-1))
    assert {int(s, 2) for s in solution.bitstrings[:2]} == {0, 1 << bit}


@pytest.mark.parametrize("far", [31, 64])
def test_distant_flips_couple_the_right_pair(far):
    strings = as_strings([0, 1, *(1 | 1 << q for q in (31, 32, 63, 64))], 65)
    solution = diagonalize(on(65, ("XX", [0, far], 1)), strings)
    assert {int(s, 2) for s in solution.bitstrings[:2]} == {0, 1 | 1 << far}
    assert solution.energy == pytest.approx(-1)


def test_qubit_zero_is_on_the_right():
    hamiltonian = on(3, ("Z", [0], 1), ("Z", [1], -1), ("Z", [2], -1))
    assert diagonalize(hamiltonian, as_strings(range(8), 3)).bitstrings[0] == "001"


FORMS = {
    "repeats": ["000000011", "100000000", "000000011"],
    "generator": lambda: iter(["100000000", "000000011"]),
    "counts": {"100000000": 100, "000000011": 5, "111111111": 0},
    "hexadecimal": {"0x100": 1, "0x3": 2},
    "spaces": {"1000 00000": 1, "0 0000 0011": 2},
    "integers": {256: 1, 3: 1},
    "array of text": np.array(["100000000", "000000011"]),
    "matrix": np.array([[1] + [0] * 8, [0] * 7 + [1, 1]], dtype=bool),
    "bit array": BitArray.from_samples([256, 3], 9),
    "padding set": ~BitArray.from_samples([255, 508], 9),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_bitstrings(form):
    given = FORMS[form]() if callable(FORMS[form]) else FORMS[form]
    assert sorted(diagonalize(ising_chain(9), given).bitstrings) == ["000000011", "100000000"]


@pytest.mark.parametrize(
    ("bitstrings", "message"),
    [
        ([], "No bitstrings"),
        ({}, "No bitstrings"),
        (["001"], "3 bits, but the operator has 4"),
        ({"0x1f": 1}, "5 bits"),
        (["01a1"], "not a binary"),
        ({-1: 1}, "not a binary"),
        ({"0000": -1}, "not negative"),
        (BitArray.from_counts({"0000": 100, "0001": 5}), "num_bits"),
        (np.full((2, 4), 2), "only 0 and 1"),
    ],
)
def test_bad_bitstrings(bitstrings, message):
    with pytest.raises(ValueError, match=message):
        diagonalize(ising_chain(4), bitstrings)


def test_one_and_two_strings():
    assert diagonalize(ising_chain(2, hz=0), ["00"]).energy == pytest.approx(-1)
    assert diagonalize(ising_chain(2, hz=0), ["00", "01"]).energy == pytest.approx(-np.sqrt(2))


def test_selection_keeps_the_most_frequent_whatever_their_order():
    counts = {"111": 9, "110": 2, "100": 2, "011": 2, "000": 1}
    flip = QuantumCircuit(3)
    flip.x(0)
    plain, backwards, filtered = (
        set(diagonalize(operator, dict(items), max_dimension=2).bitstrings)
        for operator, items in (
            (ising_chain(3), counts.items()),
            (ising_chain(3), reversed(counts.items())),
            (filter_hamiltonian(ising_chain(3), flip), counts.items()),
        )
    )
    assert plain == backwards and "111" in plain and "000" not in plain
    assert filtered == {"111", "100"}
    drawn = {
        frozenset(
            diagonalize(
                ising_chain(3), counts, max_dimension=2, selection="random", seed=seed
            ).bitstrings
        )
        for seed in range(8)
    }
    assert len(drawn) > 1
    assert all(len(batch) == 2 and batch <= set(counts) for batch in drawn)


@given(st.integers(0, 10**6))
def test_the_energy_never_rises_as_the_subspace_grows(seed):
    operator = filter_hamiltonian(random_hamiltonian(9, seed), random_gates(9, seed, 5, True))
    strings = as_strings(np.random.default_rng(seed).permutation(512), 9)
    energies = [
        diagonalize(operator, strings[:count]).energy for count in (1, 30, 200, 201, 400, 512)
    ]
    assert (np.diff(energies) <= 1e-11).all()


def test_the_iterative_solver_finds_excited_and_degenerate_states():
    for hamiltonian in (random_hamiltonian(9, 0), xxz_model(9), xxz_model(9, j=-1)):
        circuit = random_gates(9, 0, 6, True)
        solution = diagonalize(
            filter_hamiltonian(hamiltonian, circuit), as_strings(range(512), 9), num_states=6
        )
        matrix = dense_filtered(hamiltonian, circuit)
        assert solution.energies == pytest.approx(np.linalg.eigvalsh(matrix)[:6], abs=1e-10)
        residuals = [
            np.linalg.norm(matrix @ (v := full_vector(solution, k)) - solution.energies[k] * v)
            for k in range(6)
        ]
        assert solution.residual == pytest.approx(max(residuals), rel=1e-3)


def test_the_ground_state_may_lie_in_another_block_than_the_lowest_diagonal():
    fields = [("Z", [q], 0.2) for q in range(9)]
    hops = [
        (letters, qubits, 0.12)
        for q in range(9)
        for letters, qubits in (("X", [q]), ("XZ", [q, 9]))
    ]
    hamiltonian = on(10, ("Z", [9], 0.3), *fields, *hops)
    expected = np.linalg.eigvalsh(hamiltonian.to_matrix().real)[0]
    assert expected < hamiltonian.to_matrix().diagonal().real.min() - 0.1
    assert diagonalize(hamiltonian, as_strings(range(1024), 10)).energy == pytest.approx(expected)


def test_stopping_early_warns_and_reports_the_residual():
    with pytest.warns(FSQDWarning, match="eigensolver stopped"):
        solution = diagonalize(ising_chain(10), as_strings(range(1024), 10), max_iterations=3)
    vector, matrix = full_vector(solution), ising_chain(10).to_matrix()
    assert not solution.converged
    assert solution.residual == pytest.approx(
        np.linalg.norm(matrix @ vector - solution.energy * vector)
    )


@pytest.mark.slow
def test_agrees_with_the_sqd_addon(tmp_path):
    """In its own process, since the addon changes JAX's global settings."""
    hamiltonian = random_hamiltonian(40, 0)
    strings = np.unique(np.random.default_rng(0).random((600, 40)) < 0.04, axis=0)
    np.savez(
        tmp_path / "problem",
        strings=strings,
        labels=hamiltonian.paulis.to_labels(),
        values=hamiltonian.coeffs,
    )
    script = (
        "import numpy as np; from qiskit.quantum_info import SparsePauliOp as S;"
        "from qiskit_addon_sqd.qubit import solve_qubit; p = np.load('problem.npz');"
        "H = S(p['labels'].tolist(), p['values']);"
        "print(solve_qubit(p['strings'], H, k=1, which='SA')[0][0])"
    )
    theirs = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert diagonalize(hamiltonian, strings).energy == pytest.approx(float(theirs), abs=1e-5)


def test_solutions_are_immutable():
    solution = diagonalize(ising_chain(2), ["00", "01"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.energy = 0
    solution.amplitudes[:] = 0
    assert np.linalg.norm(solution.amplitudes) == pytest.approx(1)


def test_a_huge_count_is_a_weight_or_is_called_too_large():
    hamiltonian = SparsePauliOp("ZZ")
    assert diagonalize(hamiltonian, {"00": 10**30, "01": 1}, max_dimension=1).energy == 1
    for count, cause in [(10**400, "too large"), (1e200, "too large"), (-(10**30), "negative")]:
        with pytest.raises(ValueError, match=cause):
            diagonalize(hamiltonian, {"00": count, "01": 1})
