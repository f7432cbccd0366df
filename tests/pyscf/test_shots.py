import ffsim
import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import SamplerV2 as RuntimeSampler

from qiskit_fsqd import FilteredSQD, MPSSampler
from qiskit_fsqd.pyscf import FSQDSolver


class Counting(MPSSampler):
    def __init__(self):
        super().__init__()
        self.jobs = []  # A seeded copy of the sampler shares the list.

    def run(self, *arguments, **options):
        self.jobs.append(arguments)
        return super().run(*arguments, **options)


def chain(spacing=1.4, basis="sto-3g"):
    atoms = [("H", (0, 0, spacing * k)) for k in range(4)]
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run()


def test_a_whole_casscf_submits_once_unless_asked_again():
    field, sampler = chain(basis="6-31g"), Counting()
    cas = mcscf.CASSCF(field, 4, 4).set(natorb=True)
    cas.fcisolver = FSQDSolver(FilteredSQD(sampler, expand=True, seed=1), 100, total_spin=0)
    assert cas.kernel()[0] == pytest.approx(mcscf.CASSCF(field, 4, 4).kernel()[0], abs=1e-6)
    assert (len(sampler.jobs), cas.fcisolver.sampled.shots) == (1, 100)

    cas.fcisolver.sample_again()
    cas.kernel()
    assert len(sampler.jobs) == 2


def test_without_expand_no_string_is_added():
    cas = mcscf.CASSCF(chain(basis="6-31g"), 4, 4)
    cas.fcisolver = solver = FSQDSolver(FilteredSQD(seed=1), 6, total_spin=0)
    cas.kernel()
    assert set(solver.result.bitstrings) == set(solver.sampled.bitstrings)
    assert cas.converged and solver.result.subspace_dimension <= 7
    assert mcscf.CASCI(cas._scf, 4, 4).kernel(cas.mo_coeff)[0] < cas.e_tot < solver.sampled.energy


def test_a_script_that_runs_again_pays_nothing_even_with_other_signs(tmp_path):
    def script(field, signs):
        sampler, cas = Counting(), mcscf.CASCI(field, 4, 4)
        routine = FilteredSQD(sampler, seed=1)
        cas.fcisolver = FSQDSolver(routine, 8, total_spin=0, checkpoint=tmp_path / "jobs.fsqd")
        cas.kernel(field.mo_coeff * signs)
        cas.fcisolver.sample_again()
        return cas.kernel()[0], len(sampler.jobs)

    energy, jobs = script(chain(), 1)
    assert jobs == 2 and (tmp_path / "jobs-2.fsqd").exists()
    assert script(chain(), [1, -1, 1, 1]) == (pytest.approx(energy, abs=1e-5), 0)
    with pytest.raises(ValueError, match="another problem"):
        script(chain(2.0), 1)


def scrambled(molecule):
    size = molecule.num_orbitals
    circuit = QuantumCircuit(2 * size)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(size, molecule.particles), circuit.qubits)
    rotation = ffsim.random.random_unitary(size, seed=1)
    circuit.append(ffsim.qiskit.OrbitalRotationJW(size, rotation), circuit.qubits)
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize("state", [None, scrambled])
@pytest.mark.parametrize("make", [AerSampler, lambda: RuntimeSampler(AerSimulator())])
def test_circuits_run_on_aer_and_in_runtimes_local_mode(make, state):
    field = chain(basis="6-31g")
    cas = mcscf.CASSCF(field, 4, 4)
    cas.fcisolver = FSQDSolver(FilteredSQD(make(), expand=True, seed=1, candidates=1), 200, state)
    assert np.isclose(cas.kernel()[0], mcscf.CASSCF(field, 4, 4).kernel()[0], atol=1e-6, rtol=0)
    assert cas.fcisolver.sampled.shots == 200 and cas.fcisolver.sampled.num_sampled > 1
