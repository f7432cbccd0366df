"""Knowing a run's own checkpoint when the fingerprints differ.

An MPO enters a fingerprint in a gauge that depends on the processor's rounding, so it is compared
as an operator. And release 0.1.0 posed some runs differently: it dropped an MPO's faint terms, and
compiled nothing for a noisy Aer simulator.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from qiskit.primitives import BaseSamplerV2

from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.encoding._ansatz import BrickWall
from qiskit_fsqd.frames._protocol import Preparation, Problem
from qiskit_fsqd.frames.qubit._fitting import filter_state, projected_energy
from qiskit_fsqd.frames.qubit._frame import QubitFrame
from qiskit_fsqd.frames.qubit._problem import QubitProblem
from qiskit_fsqd.sampling.jobs._backends import backend_of, is_aer
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow.storage._archive import format_version


def recognized_experiment(
    problem: Problem, seed: int | None, sampler: BaseSamplerV2, path: Path, experiment: Experiment
) -> Experiment | None:
    """Return a file's experiment under this run's fingerprint, if it has another by such causes.

    Its filter, circuits and shots are kept, and its Hamiltonian becomes the problem's.
    """
    preparation = experiment.preparation
    frame = preparation.frame
    if not isinstance(problem, QubitProblem) or not isinstance(frame, QubitFrame):
        return None

    version = format_version(path)
    is_mpo = problem.inputs.hamiltonian.paulis is None
    candidates = _uncompiled(problem, sampler) if version == 1 else []
    candidates.append(problem)
    given, held = problem.inputs.hamiltonian, frame.conjugation.hamiltonian
    if is_mpo:
        if held.paulis is not None or not given.is_close(held, check_faint=version > 1):
            return None
        inputs = replace(problem.inputs, hamiltonian=held)
        candidates = [replace(candidate, inputs=inputs) for candidate in candidates]
    if all(candidate.fingerprint(seed) != experiment.fingerprint for candidate in candidates):
        return None

    if all(job.failed for job in experiment.jobs) and version == 1:
        preparation = problem.prepare(experiment.seed, Stopwatch(None))
    elif is_mpo:
        preparation = _with_hamiltonian(preparation, frame, given)
    return replace(experiment, fingerprint=problem.fingerprint(seed), preparation=preparation)


def _uncompiled(problem: QubitProblem, sampler: BaseSamplerV2) -> list[QubitProblem]:
    """Return the ways in which release 0.1.0 may have posed the same call for Aer."""
    if not is_aer(backend_of(sampler)):
        return []

    as_given = replace(problem.circuits, device=replace(problem.circuits.device, backend=None))
    by_default = replace(as_given, projection_ansatz=BrickWall(3))
    return [replace(problem, circuits=circuits) for circuits in (as_given, by_default)]


def _with_hamiltonian(
    preparation: Preparation, frame: QubitFrame, hamiltonian: Hamiltonian
) -> Preparation:
    """Put ``hamiltonian`` into the frame, and drop the energies of one that lacked terms."""
    conjugation = replace(frame.conjugation, hamiltonian=hamiltonian)
    preparation = replace(preparation, frame=replace(frame, conjugation=conjugation))
    if hamiltonian.is_close(frame.conjugation.hamiltonian, check_faint=True):
        return preparation

    filter_energy = None
    if frame.is_filtered:
        prepared = filter_state(conjugation.gates, frame.num_qubits)
        filter_energy = projected_energy(hamiltonian, prepared, frame.occupations)
    return replace(preparation, dmrg_energy=None, dmrg_is_exact=False, filter_energy=filter_energy)
