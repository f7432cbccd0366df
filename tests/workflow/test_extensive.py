from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd import (
    BrickWall,
    EdgeLayers,
    FilteredSQD,
    FSQDWarning,
    MPSSampler,
    Sector,
    diagonalize,
    filter_hamiltonian,
    ising_chain,
    load,
    selected_ci,
)
from qiskit_fsqd.hamiltonians import hubbard_molecule, ising_model, xxz_model
from qiskit_fsqd.subspace.dressing import _equations
from tests.helpers import ISING_ENERGIES, as_strings, dense_filtered, lowest_energy
from tests.lattices.graphs import THETA, random_model


def by_the_equations(matrix, strings):
    """Iterate the dressed equations densely, about the first string."""
    flips = [string ^ strings[0] for string in strings[1:]]
    block = matrix[np.ix_(strings[1:], strings[1:])] - matrix[strings[0], strings[0]] * np.eye(
        len(flips)
    )
    couplings = matrix[strings[1:], strings[0]]
    counted = np.array([[bool(s & j) or s | j in flips for j in flips] for s in flips])

    shifts = np.full(len(flips), -1.0)
    for _ in range(200):
        energies = (couplings.conj() * np.linalg.solve(block - np.diag(shifts), -couplings)).real
        shifts = (shifts + counted @ energies) / 2
    return matrix[strings[0], strings[0]].real + energies.sum()


def near_a_string(size, seed):
    """Complex, with terms of up to six qubits, and a ground state near a random string."""
    rng = np.random.default_rng(seed)
    ones = rng.integers(2, size=size)
    terms = [("Z", [qubit], (2 * ones[qubit] - 1) * (1 + rng.random())) for qubit in range(size)]
    for _ in range(5 * size):
        qubits = rng.choice(size, rng.integers(1, min(size, 6) + 1), replace=False)
        terms.append(("".join(rng.choice(list("XYZ"), len(qubits))), qubits, 0.1 * rng.normal()))
    return SparsePauliOp.from_sparse_list(terms, size), int(ones @ (1 << np.arange(size)))


def some_strings(size, reference, count, seed):
    flips = np.random.default_rng(seed).choice(np.arange(1, 2**size), count, replace=False)
    return [reference, *(reference ^ flips).tolist()]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 120))
def test_given_strings_obey_the_dense_equations(seed, count):
    hamiltonian, reference = near_a_string(7, seed)
    strings = some_strings(7, reference, count, seed)
    solution = diagonalize(hamiltonian, as_strings(strings, 7))
    expected = by_the_equations(hamiltonian.to_matrix(), strings)
    assert solution.extensive_energy == pytest.approx(expected, abs=1e-8)


def test_so_do_strings_under_a_filter_and_determinants():
    hamiltonian = random_model(THETA, 1)
    circuit = selected_ci(hamiltonian, 1, filter=EdgeLayers(1), seed=1).frame.filter_circuit()
    strings = [k for k in range(256) if k.bit_count() <= 3]
    solution = diagonalize(filter_hamiltonian(hamiltonian, circuit), as_strings(strings, 8))
    expected = by_the_equations(dense_filtered(hamiltonian, circuit), strings)
    assert solution.extensive_energy == pytest.approx(expected, abs=1e-8)

    sites = hubbard_molecule(5, u=2, particles=(3, 2))
    turned = sites.integrals.rotated(np.linalg.eigh(sites.one_body)[1])
    molecule = replace(sites, definition=turned)
    valid = [k for k in range(1024) if ((k & 31).bit_count(), (k >> 5).bit_count()) == (3, 2)]
    strings = sorted(valid, key=lambda k: (k ^ valid[0]).bit_count())[:70]

    def interleaved(k):
        return sum((k >> p & 1) << 2 * p | (k >> 5 + p & 1) << 2 * p + 1 for p in range(5))

    expected = by_the_equations(molecule.hamiltonian.to_matrix(), [*map(interleaved, strings)])
    found = diagonalize(molecule, as_strings(strings, 10)).extensive_energy
    assert found == pytest.approx(expected, abs=1e-8)


def test_systems_that_do_not_interact_add_up_under_any_labels_scale_and_constant():
    parts = [near_a_string(7, seed) for seed in range(10)]
    places = np.random.default_rng(0).permutation(70).reshape(10, 7).tolist()

    def placed(string, qubits):
        return sum((string >> k & 1) << qubit for k, qubit in enumerate(qubits))

    origin = sum(placed(part[1], qubits) for part, qubits in zip(parts, places, strict=True))
    whole, strings, total = 5 * SparsePauliOp("I" * 70), [], 5.0
    for seed, ((part, reference), qubits) in enumerate(zip(parts, places, strict=True)):
        own = some_strings(7, reference, 60, seed)
        total += diagonalize(part, as_strings(own, 7)).extensive_energy
        whole += part.apply_layout(qubits, 70)
        strings += as_strings([origin ^ placed(s ^ reference, qubits) for s in own], 70)

    solution = diagonalize(whole, strings)
    assert solution.extensive_energy == pytest.approx(total, abs=1e-8)
    assert solution.energy > total + 0.01
    for factor in 1e-9, 1e9:
        scaled = diagonalize(factor * whole, strings).extensive_energy
        assert scaled / factor == pytest.approx(total, abs=1e-8)


def test_every_string_gives_the_exact_energy_and_all_but_one_nearly():
    hamiltonian, _ = near_a_string(6, 1)
    exact = lowest_energy(hamiltonian)
    solution = diagonalize(hamiltonian, as_strings(range(64), 6))
    assert solution.extensive_energy == pytest.approx(exact, abs=1e-10)
    fewer = diagonalize(hamiltonian, solution.bitstrings[:-1])
    assert fewer.extensive_energy == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("pairs", [3, 60])
@pytest.mark.parametrize("source", ["shots", "plain shots", "growth"])
def test_independent_pairs_are_exact_at_any_number(pairs, source):
    pair = SparsePauliOp(["ZI", "IZ", "XY", "XI", "ZX"], [-1.0, -1.3, 0.5, 0.3, 0.2])
    size = 2 * pairs
    whole = SparsePauliOp.sum([pair.apply_layout([k, k + pairs], size) for k in range(pairs)])
    filter_ = None if source == "plain shots" else QuantumCircuit(size)

    if source == "growth":
        solution = selected_ci(whole, 3 * pairs + 1, filter=filter_)
    else:
        noise = np.random.default_rng(1).random((300, size)) < 0.15
        solution = FilteredSQD(filter=filter_, max_dimension=250).process_shots(whole, noise)
    assert solution.extensive_energy == pytest.approx(pairs * lowest_energy(pair), abs=1e-8)


def test_a_long_chain_gains_and_is_stored_with_its_controls(tmp_path):
    routine = FilteredSQD(
        MPSSampler(readout_error=0.01), BrickWall(1), "filtered", 1500, seed=1, controls=True
    )
    result, exact = routine.run(ising_chain(50), 20_000), ISING_ENERGIES[50]
    assert "xtensive" not in str(result)

    error = abs(result.extensive_energy - exact)
    assert error < (result.energy - exact) / 4 and error < 3 * result.extensive_error < 30 * error
    controls = result.extensive_controls
    assert list(controls) == ["growth with no shots", "noise alone"]
    assert exact - error < controls["growth with no shots"] < result.selected_ci_energy
    assert exact - error < controls["noise alone"] < result.noise_energy

    result.save(tmp_path / "file")
    stored = load(tmp_path / "file")
    assert str(stored) == str(result) and "Lowest when dressed" in str(stored)
    assert str(stored).count("(not variational)") == 3
    assert (stored.extensive_energy, stored.extensive_controls) == (
        result.extensive_energy,
        controls,
    )


def test_a_molecule_gains_and_projected_strings_are_refused():
    molecule = hubbard_molecule(8, u=2)
    exact = selected_ci(molecule, filter=None).energy
    options = {"filter": "natural", "max_dimension": 300, "controls": True, "seed": 1}
    result = FilteredSQD(expand=True, **options).run(molecule, 500)
    assert abs(result.extensive_energy - exact) < (result.energy - exact) / 3
    assert list(result.extensive_controls) == ["growth with no shots", "random strings"]

    singlet = selected_ci(replace(hubbard_molecule(4), total_spin=0), 10, filter=None)
    with pytest.raises(ValueError, match="total_spin=None"):
        singlet.extensive_energy  # noqa: B018


def test_a_breakdown_is_finite_and_says_so(monkeypatch):
    solution = diagonalize(ising_model(4, hx=3, hz=0.5), as_strings(range(15), 4))
    with pytest.warns(FSQDWarning, match="does not dominate"):
        assert np.isfinite(solution.extensive_energy)
    assert "unreliable" in str(solution)

    monkeypatch.setattr(_equations, "_MAX_ROUNDS", 2)
    solution = diagonalize(ising_model(12, hx=0.3), as_strings([0, 1, 2, 4, 8, 3], 12))
    with pytest.warns(FSQDWarning, match="did not converge"):
        assert solution.extensive_energy == pytest.approx(solution.energy)


def test_a_sector_must_show_in_the_strings():
    hamiltonian, sector = xxz_model(10, delta=3), Sector(magnetization=0)
    hidden = selected_ci(hamiltonian, 30, filter=BrickWall(1), sector=sector, seed=1)
    with pytest.warns(FSQDWarning, match="not projected onto the sector"):
        hidden.extensive_energy  # noqa: B018

    shown = selected_ci(hamiltonian, 30, filter=EdgeLayers(2), sector=sector, seed=1)
    assert lowest_energy(hamiltonian) < shown.extensive_energy < shown.energy
