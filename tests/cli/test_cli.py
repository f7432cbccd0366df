import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime
from pyscf.tools import fcidump
from qiskit import qasm3, qpy
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_fsqd import BrickWall, EdgeLayers, FilteredSQD, ising_chain
from qiskit_fsqd._cli.main import main
from qiskit_fsqd.hamiltonians import ising_model
from tests.helpers import ISING_ENERGIES, twisted_chain
from tests.molecules import determinants
from tests.symmetry import symmetric_levels, symmetric_molecule, symmetric_states


def test_run_matches_the_library_and_show_repeats_it(run):
    expected = FilteredSQD(seed=4).run(ising_chain(12), 1000)
    report = run("run --num-qubits 12 --shots 1e3 --seed 4 --checkpoint a.fsqd --json --variance")
    for name in (
        "energy",
        "filter_energy",
        "dmrg_energy",
        "subspace_dimension",
        "variance",
        "shots",
    ):
        assert report[name] == getattr(expected, name)
    assert run("show a.fsqd --json --variance") == report
    assert f"{expected.energy:.12g}  (variational)" in run("show a.fsqd")


def test_verbose_shows_the_log_on_standard_error_for_that_command_alone(capsys):
    line = ["run", "--num-qubits", "8", "--shots", "100", "--seed", "1", "--json"]
    assert main([*line, "--verbose"]) == 0
    out, err = capsys.readouterr()
    report = json.loads(out)
    assert err.count("Stage ") == len(report["timings"])
    assert f"Stage dmrg: energy {report['dmrg_energy']:.12g}, " in err
    assert f"dimension {report['subspace_dimension']}, energy {report['energy']:.12g}, " in err

    assert main(line) == 0
    assert "Stage " not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "strategy", "sampler"),
    [
        ("--layers 1 --sampler aer", "direct", "qiskit_aer"),
        ("--layers 1 --readout-error 0.02 --recover --controls", "direct", "emulated noise"),
        (
            "--layers 1 --sampler emulated --backend FakeGuadalupe --strategy sequential",
            "sequential",
            "fake_guadalupe",
        ),
        ("--layers 1 --filter staircase --expand --num-states 2", "exact", "MPSSampler()"),
        ("--filter none --expand", "plain", "MPSSampler()"),
    ],
)
def test_samplers_and_strategies(run, options, strategy, sampler):
    report = run(f"run --num-qubits 8 --seed 0 --json {options}")
    assert report["strategy"] == strategy and sampler in report["samplers"][0]
    assert -1e-9 < report["energy"] - ISING_ENERGIES[8] < 0.01


def test_a_saved_accounts_backend(run, monkeypatch):
    class Service:
        def __init__(self, name):
            assert name == "lab"

        def backend(self, name):
            return {"ibm_somewhere": FakeManilaV2()}[name]

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", Service)
    line = "run --num-qubits 4 --layers 1 --sampler ibm --backend ibm_somewhere --account lab"
    assert "--checkpoint" in run(line, 2)
    assert run(f"{line} --checkpoint a --json")["compilation"]["backend_name"] == "fake_manila"


def test_shots_taken_elsewhere(run):
    hamiltonian = twisted_chain(6)
    result = FilteredSQD(filter=BrickWall(1), seed=0).run(hamiltonian, 300)
    Path("h.txt").write_text(
        "".join(f"{value.real!r} {label}\n" for label, value in hamiltonian.to_list())
    )
    counts = result.experiment.samples.get_counts()
    Path("counts.csv").write_text("".join(f"{k};{v}\r\n" for k, v in counts.items()), "utf-16")
    Path("u.qasm").write_text(qasm3.dumps(result.experiment.filter_circuit))
    with open("u.qpy", "wb") as file:
        qpy.dump(result.experiment.filter_circuit, file)
    for name in ("u.qpy", "u.qasm"):
        assert run(f"diagonalize h.txt counts.csv --filter {name} --json")[
            "energy"
        ] == pytest.approx(result.energy)
    assert run("run h.txt --filter u.qpy --seed 0 --json")["filter_energy"] == pytest.approx(
        result.filter_energy
    )


def test_an_fcidump_brings_its_sector(run):
    repulsion = np.zeros((2,) * 4)
    repulsion[0, 0, 0, 0] = repulsion[1, 1, 1, 1] = 4
    fcidump.from_integrals("dimer", np.array([[0.0, -1], [-1, 0]]), repulsion, 2, 2, nuc=0.5)
    assert run("run dimer --filter none --json")["energy"] == pytest.approx(2.5 - np.sqrt(8))
    assert run("run dimer --filter none --particles 1 0 --json")["energy"] == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nothing.txt", "nothing.txt"),
        ("show nothing.fsqd", "No such file"),
        ("run --filter none --layers 3", "--layers applies"),
        ("run --filter brick", "brickwall, staircase, none"),
        ("run --sampler emulated", "--backend"),
        ("run --sampler emulated --backend kobe", "no fake backend 'kobe'"),
        ("run --sampler aer --readout-error 0.1", "only to --sampler mps"),
        ("run --limit max_qubits=50", "--limit max_qubits"),
        ("run --checkpoint no/folder", "Cannot write"),
    ],
)
def test_errors_are_one_message_with_no_traceback(run, line, message):
    text = run(line, 2)
    assert text.startswith("error: ") and message in text and "Traceback" not in text


@pytest.mark.slow
def test_the_quick_reproduction_and_its_resumption(run):
    assert "emulated_n12_direct" in run("reproduce out --quick")
    summary, pictures = Path("out/summary.md").read_text("utf-8"), sorted(Path("out").glob("*.png"))
    assert len(pictures) == 10 and "emulated FakeKingston noise" in summary
    data = json.loads(Path("out/data/energies_n12_layers2.json").read_text())
    assert 0 < data["runs"][0]["energies"][-1] - ISING_ENERGIES[12] < 2e-4
    shutil.move("out/data/sparsity_n8.json", "moved")
    assert run("reproduce out --quick").count("...") == 1
    assert Path("out/summary.md").read_text("utf-8") == summary
    assert "other sizes" in run("reproduce out", 2)


def test_total_spin_and_irrep_reach_both_commands(run):
    water = symmetric_molecule()
    labels = list(water.orbital_irreps)
    fcidump.from_integrals("w", water.one_body, water.two_body, 7, 10, water.constant, 0, labels)
    Path("shots.txt").write_text("\n".join(determinants(water)))
    triplet = dataclasses.replace(water, total_spin=1, irrep=2)
    exact = symmetric_levels(triplet)[0]

    for command in ("run w --expand --shots 100", "diagonalize w shots.txt --spin-order blocked"):
        report = run(f"{command} --total-spin 1 --irrep 2 --json")
        assert report["energy"] == pytest.approx(exact, abs=1e-9)
        assert report["spin_square"] == pytest.approx(2)

    is_valid = np.linalg.norm(symmetric_states(triplet), axis=1) > 1e-8
    assert report["valid_fraction"] == pytest.approx(is_valid.mean())
    assert run("run w --particles 5 4 --total-spin 3/2 --json")["spin_square"] == pytest.approx(
        3.75
    )


@pytest.mark.parametrize(
    "option",
    [
        *(f"--total-spin={spin}" for spin in ("1e999999999", "1/0", "1e999999999/2", "nan")),
        *(f"--{name}={10**400}" for name in ("seed", "restarts", "particles", "irrep", "shots")),
        "--limit=max_threads=1e6",
    ],
    ids=lambda option: option[:30],
)
def test_an_absurd_number_is_refused_by_the_parser(capsys, option):
    with pytest.raises(SystemExit, match="2"):
        main(["run", option])
    assert option.partition("=")[0] in capsys.readouterr().err.splitlines()[-1]


def test_a_lattice_and_its_size_consistent_energy(run):
    line = "run --lattice 2x4 --hx 3 --filter edges --layers 2 --max-dimension 30 --seed 1"
    routine = FilteredSQD(filter=EdgeLayers(2), max_dimension=30, seed=1)
    expected = routine.run(ising_model((2, 4), hx=3))
    report = run(f"{line} --extensive --json")
    assert report["energy"] == pytest.approx(expected.energy)
    assert report["extensive_energy"] == pytest.approx(expected.extensive_energy)
    assert report["extensive_variational"] is False

    report = run("run --lattice fake_manila --model xxz --filter edges --shots 0 --json")
    assert report["energy"] == pytest.approx(-7.711545, abs=1e-6)
    for options, message in [
        ("--hx 2", "need --lattice"),
        ("--lattice 3x3 --delta 2", "belongs to --model ising"),
        ("--lattice 3x3 --num-qubits 9", "leave out"),
        ("--lattice nowhere", "no fake backend"),
    ]:
        assert message in run(f"run {options}", code=2)
