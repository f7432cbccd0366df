"""A molecule's circuit through the whole routine, on every kind of sampler."""

from unittest import mock

import ffsim
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_fsqd import FilteredSQD, FSQDWarning, MPSSampler, Orbitals, load
from qiskit_fsqd.circuits.fermionic._lucj import lucj_circuit
from qiskit_fsqd.hamiltonians import Molecule
from tests.fermionic_circuits import distance, in_orbitals, interleaved, random_ucj
from tests.hamiltonians.references import ground_energy, random_integrals

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:Qiskit backend .* has no QubitProperties")

PARTICLES = (2, 1)
MOLECULE = Molecule.from_integrals(*random_integrals(3), PARTICLES, constant=0.7)
ORBITALS = ffsim.random.random_orthogonal(3, seed=3)


def line_device():
    line = CouplingMap.from_line(7)
    return GenericBackendV2(7, coupling_map=line, noise_info=False, seed=1)


def runtime_sampler(backend):
    from qiskit_ibm_runtime import SamplerV2

    return SamplerV2(mode=backend, options={"simulator": {"seed_simulator": 1}})


def users_manager():
    manager = generate_preset_pass_manager(1, line_device(), seed_transpiler=1)
    manager.pre_init = ffsim.qiskit.PRE_INIT
    return manager


SETUPS = {
    "built-in": lambda: {"strategy": "filtered"},
    "ffsim": lambda: {"sampler": ffsim.qiskit.FfsimSampler(seed=1)},
    "aer": lambda: {"sampler": AerSampler(seed=1)},
    "statevector": lambda: {"sampler": StatevectorSampler(seed=1)},
    "runtime": lambda: {"sampler": runtime_sampler(line_device()), "candidates": 1},
    "runtime on aer": lambda: {"sampler": runtime_sampler(AerSimulator()), "candidates": 1},
    "pass manager": lambda: {"sampler": AerSampler(seed=1), "pass_manager": users_manager()},
}
STAGES = {
    "whole": lambda circuit: circuit,
    "measured": lambda circuit: circuit.measure_all(inplace=False),
    "decomposed": lambda circuit: circuit.decompose("*_jw", reps=3),
    "transpiled": lambda circuit: transpile(circuit, basis_gates=["rz", "sx", "cz"]),
}
QUICK = [("ffsim", "whole"), ("aer", "measured")]


@pytest.mark.parametrize(
    "setup, stage",
    [
        pytest.param(setup, stage, marks=[] if (setup, stage) in QUICK else slow)
        for setup in SETUPS
        for stage in STAGES
        if (setup, stage) != ("ffsim", "transpiled")
    ],
)
def test_the_shots_follow_ffsims_state_in_the_filters_orbitals(setup, stage):
    circuit, vector = random_ucj(3, PARTICLES)
    routine = FilteredSQD(filter=Orbitals(ORBITALS), seed=1, **SETUPS[setup]())
    result = routine.run(MOLECULE, 5000, STAGES[stage](circuit))

    expected = abs(in_orbitals(vector, result.orbitals, PARTICLES)) ** 2
    assert distance(result.experiment.samples, expected) < 0.04
    assert (
        distance(result.experiment.samples, abs(in_orbitals(vector, np.eye(3), PARTICLES)) ** 2)
        > 0.2
    )
    assert result.valid_fraction == 1
    assert result.energy == pytest.approx(ground_energy(MOLECULE))


@pytest.mark.parametrize(
    "setup", ["ffsim", *(pytest.param(s, marks=slow) for s in ("aer", "runtime"))]
)
def test_the_default_circuit_is_stored_and_sampled_later(setup, tmp_path):
    options = SETUPS[setup]() | {"filter": Orbitals(ORBITALS), "seed": 1}
    FilteredSQD(**options).prepare(MOLECULE).save(tmp_path / "run.fsqd")

    routine = FilteredSQD(**options)
    result = routine.process(routine.submit(load(tmp_path / "run.fsqd"), 2000))

    target = line_device().target if setup == "runtime" else None
    vector = ffsim.qiskit.final_state_vector(
        lucj_circuit(MOLECULE.integrals, MOLECULE.quantum_numbers, target)
    )
    expected = abs(in_orbitals(vector.vec, result.orbitals, PARTICLES)) ** 2
    assert distance(result.experiment.samples, expected) < 0.05


@pytest.mark.parametrize(
    "state, message",
    [
        (interleaved(random_ucj(3, PARTICLES)[0]), "interleaved"),
        (random_ucj(3, (1, 2))[0], "spin order is reversed"),
        (random_ucj(3, (2, 2))[0], r"particle numbers \(2, 2\)"),
        (random_ucj(4, PARTICLES)[0], "8 qubits"),
    ],
)
def test_a_wrong_circuit_costs_no_shot(state, message):
    sampler = AerSampler()
    with mock.patch.object(sampler, "run") as run, pytest.raises(ValueError, match=message):
        FilteredSQD(sampler).run(MOLECULE, 100, state)
    run.assert_not_called()


@slow
@pytest.mark.parametrize(
    "occupied, message", [([0, 2, 4, 1, 3], "interleaved"), ([0, 1, 12, 13], "particle numbers")]
)
def test_what_inspection_cannot_see_is_named_after_the_shots(occupied, message):
    circuit = QuantumCircuit(24)
    circuit.ry(np.pi, occupied)
    molecule = Molecule.from_integrals(np.diag(np.arange(12.0)), np.zeros((12,) * 4), (3, 2))
    with pytest.warns(FSQDWarning, match=message):
        result = FilteredSQD(filter=None, seed=1).run(molecule, 200, circuit)
    assert result.valid_fraction == 0


@pytest.mark.parametrize("state", [pytest.param(None, marks=slow), random_ucj(3, PARTICLES)[0]])
def test_the_built_in_sampler_rehearses_readout_error(state):
    error = 0.05
    routine = FilteredSQD(MPSSampler(readout_error=error), filter=Orbitals(ORBITALS), seed=1)
    result = routine.run(MOLECULE, 20_000, state)

    # Three bits keep their weight of one or two if none flips, or a one and a zero both do.
    kept = (1 - error) ** 3 + 2 * error**2 * (1 - error)
    assert result.valid_fraction == pytest.approx(kept**2, abs=0.012)
    assert result.energy == pytest.approx(ground_energy(MOLECULE))


@slow
def test_a_noisy_device_gets_one_final_rotation_and_recovery_mends_its_shots():
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

    circuit, _ = random_ucj(3, PARTICLES)
    options = {"sampler": runtime_sampler(FakeGuadalupeV2()), "seed": 1, "candidates": 4}
    plain = FilteredSQD(filter=None, **options).prepare(MOLECULE, circuit)
    result = FilteredSQD(filter=Orbitals(ORBITALS), recover=True, **options).run(
        MOLECULE, 500, circuit
    )

    assert result.compilation.two_qubit_gates < plain.compilation.two_qubit_gates + 12
    assert 0.05 < result.valid_fraction < 0.9
    assert result.energy == pytest.approx(ground_energy(MOLECULE))
    assert "emulated" in str(result)
