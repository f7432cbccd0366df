import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pyscf.tools import fcidump
from qiskit import QuantumCircuit, qasm3
from qiskit.primitives import BitArray

from qiskit_fsqd.hamiltonians import hubbard_molecule
from tests.helpers import weak_filter_allowed
from tests.molecules import determinants, fci_levels, mixed_spin_allowed, real_molecule
from tests.spinors import (
    BRACKETED,
    complex_integrals,
    fcidump_text,
    over_spin_orbitals,
    spinor_matrix,
)

DATA = Path(__file__).parents[1] / "data"
DIMER = 2 - np.sqrt(8)


def write(name, molecule):
    up, down = molecule.particles
    arrays = np.array(molecule.one_body), np.array(molecule.two_body)
    size = molecule.num_orbitals
    fcidump.from_integrals(name, *arrays, size, up + down, molecule.constant, up - down)


@pytest.mark.parametrize("option", ["", "--filter natural", "--filter none", "--filter auto"])
def test_an_fcidump_takes_the_orbital_path(run, option):
    write("h5", real_molecule("H5 doublet"))
    report = run(f"run h5 {option} --expand --shots 50 --correct --json --checkpoint a")
    exact = fci_levels(real_molecule("H5 doublet"))[0]
    assert report["energy"] == pytest.approx(exact) == report["corrected_energy"]
    assert report["sampled_energy"] > report["precursor_energy"] and report["dmrg_energy"] is None
    assert run("show a --correct --json") == report


@pytest.mark.parametrize(
    "options",
    ["--filter brickwall", "--layers 1", "--particles 2", "--filter none --magnetization 0"],
)
@weak_filter_allowed
def test_options_for_qubits_take_the_qubit_path(run, options):
    write("dimer", hubbard_molecule(2))
    report = run(f"run dimer {options} --expand --seed 0 --json")
    assert report["dmrg_energy"] == pytest.approx(DIMER) == report["energy"]


def test_a_state_in_either_spin_order(run):
    write("dimer", hubbard_molecule(2))
    for name, qubits in (("blocked", [0, 2]), ("interleaved", [0, 1])):
        circuit = QuantumCircuit(4)
        circuit.x(qubits)
        Path(name).write_text(qasm3.dumps(circuit))

    line = "run dimer --filter none --expand --json --state"
    assert run(f"{line} blocked")["spin_square"] == pytest.approx(0, abs=1e-9)
    with pytest.MonkeyPatch.context() as patch:
        warned = []
        patch.setattr("qiskit_fsqd._cli.inputs.warn", warned.append)
        assert run(f"{line} interleaved")["energy"] == pytest.approx(DIMER)
    assert "interleaved" in warned[0]


def test_a_version_1_checkpoint_of_an_fcidump_resumes_without_new_shots(run):
    shutil.copy(DATA / "version-1-fcidump.fsqd", "a")
    write("chain", hubbard_molecule(4))
    stored = run("show a --json")
    resumed = run("run chain --seed 1 --shots 100 --checkpoint a --json")
    assert resumed["job_ids"] == stored["job_ids"] != []
    assert resumed["energy"] == pytest.approx(stored["energy"])


@pytest.mark.parametrize(
    ("counts", "order"),
    [
        ({"0101": 70, "0110": 430, "1001": 430, "1010": 70}, "blocked"),
        ({"0011": 70, "0110": 430, "1001": 430, "1100": 70}, "interleaved"),
        ({"0011": 70, "0110": 430, "1001": 430, "1100": 70, "1111": 9, "0101": 2}, "interleaved"),
    ],
)
def test_the_particle_numbers_tell_the_spin_order(run, counts, order):
    write("dimer", hubbard_molecule(2))
    Path("counts").write_text(json.dumps(counts))
    report = run("diagonalize dimer counts --json")
    assert (report["energy"], report["spin_order"]) == (pytest.approx(DIMER), order)
    assert f"Spin order: {order}, by the particle numbers" in run("diagonalize dimer counts")


@mixed_spin_allowed
def test_an_undecided_order_is_interleaved_for_counts_and_blocked_for_packed_shots(run):
    write("dimer", hubbard_molecule(2))
    Path("counts").write_text('{"0110": 5, "1001": 5}')
    np.save("shots", BitArray.from_samples(["0110", "1001"], 4).array)
    for arguments, order in [
        ("counts", "interleaved"),
        ("shots.npy", "blocked"),
        ("counts --spin-order blocked", "blocked"),
    ]:
        assert f"Spin order: {order}" in run(f"diagonalize dimer {arguments} --num-states 2")


def test_the_files_sector_reaches_diagonalize(run):
    Path("atom").write_text("&FCI NORB=1,NELEC=1,MS2=1 &END\n1 1 1 1 1\n-2 1 1 0 0\n0 0 0 0 0\n")
    Path("counts").write_text('{"01": 999, "11": 1}')
    Path("u").write_text(qasm3.dumps(QuantumCircuit(2)))
    for option in ("", "--filter u", "--recover --expand"):
        assert run(f"diagonalize atom counts {option} --json")["energy"] == pytest.approx(-2)


@pytest.mark.slow
@mixed_spin_allowed
def test_device_shots_with_recovery_growth_and_a_filter(run):
    molecule = real_molecule("H5 doublet")
    write("h5", molecule)
    np.save("shots", BitArray.from_samples([*determinants(molecule)[::7], "1" * 10], 10).array)
    line = "diagonalize h5 shots.npy --recover --expand --max-dimension 15 --seed 0 --json"
    given, moved = run(line), run(f"{line} --filter optimized --controls")
    assert fci_levels(molecule)[0] < moved["energy"] < given["energy"] < given["sampled_energy"]
    assert given["valid_fraction"] == 15 / 16 and moved["noise_energy"] is not None
    assert "expand" in run("diagonalize h5 shots.npy --filter optimized", 2)


@pytest.mark.parametrize("option", ["--shots 0", "--tolerance 1e-6"])
def test_selected_ci_takes_no_shots(run, option):
    write("h5", real_molecule("H5 doublet"))
    report = run(f"run h5 {option} --json")
    assert report["energy"] == pytest.approx(fci_levels(real_molecule("H5 doublet"))[0])
    assert "shots" not in report
    assert "leave out --checkpoint, --recover" in run(
        f"run h5 {option} --recover --checkpoint a", 2
    )
    assert "Leave out --shots" in run("run h5 --tolerance 1e-3 --shots 5", 2)


@weak_filter_allowed
@pytest.mark.parametrize("spinors", [False, True])
def test_complex_integrals_run_on_qubits_in_the_sector_of_the_header(run, spinors):
    h, v = complex_integrals(4 if spinors else 2)
    Path("file").write_text(fcidump_text(h, v, 3, "TREL=T" if spinors else "MS2=1", BRACKETED))
    matrix = spinor_matrix(*((h, v) if spinors else over_spin_orbitals(h, v)), 0.25)
    states = [7, 11, 13, 14] if spinors else [7, 13]
    exact = np.linalg.eigvalsh(matrix[np.ix_(states, states)])[0]
    assert exact > np.linalg.eigvalsh(matrix)[0] + 0.1

    Path("counts").write_text(
        json.dumps({f"{state:04b}": 1 + 99 * (state in states) for state in range(16)})
    )
    for line in ("run file --expand --seed 0", "run file --shots 0", "diagonalize file counts"):
        assert run(f"{line} --json")["energy"] == pytest.approx(exact)
    assert "real spatial" in run("run file --total-spin 1/2", 2)
    assert "Pauli sum" in run("run file --filter optimized", 2)


def test_the_options_choose_between_two_readings(run):
    body = "1 1 1 1 1\n-2 1 1 0 0\n-1 2 2 0 0\n0 0 0 0 0\n"
    Path("file").write_text(f"&FCI NORB=2,NELEC=1,MS2=1,ORBSYM=2,1,ISYM=1 /\n{body}")
    line = "run file --shots 0 --json"
    assert "--numbering" in run(f"{line} --irrep 1", 2)
    assert run(f"{line} --irrep 1 --numbering pyscf")["energy"] == pytest.approx(-1)
    assert run(f"{line} --irrep 1 --numbering molpro")["energy"] == pytest.approx(-2)
    assert run(f"{line} --irrep any --numbering molcas")["irrep"] is None
    assert run(f"{line} --spinors --filter none")["num_qubits"] == 2
