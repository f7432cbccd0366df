"""The whole method behind one class."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import PassManager

from qiskit_fsqd._checkpoint import Checkpoint
from qiskit_fsqd._experiment import Experiment
from qiskit_fsqd._preparation import Recipe, prepare
from qiskit_fsqd._problem import read_problem
from qiskit_fsqd._processing import process
from qiskit_fsqd._stages import Stage, Stopwatch
from qiskit_fsqd._support.checks import Seed, integer_seed, one_of, warn, whole_number
from qiskit_fsqd._support.limits import check_limit, check_statevector
from qiskit_fsqd._support.progress import show_progress
from qiskit_fsqd.circuits._instructions import PREPARATION, PROJECTION
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, as_ansatz
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.result import FSQDResult
from qiskit_fsqd.sampling._jobs import (
    MAX_SHOTS_PER_JOB,
    Job,
    JobRunner,
    describe,
    device_of,
    service_fetcher,
)
from qiskit_fsqd.sampling._sampler import MPSSampler
from qiskit_fsqd.subspace._cluster import check_client
from qiskit_fsqd.transpiler._calibration import target_of

__all__ = ["FilteredSQD"]

_STRATEGIES = ("auto", "exact", "filtered", "sequential", "direct", "block_encoded")
_TWO_LAYERS = BrickWall(2)
_Path = str | os.PathLike[str]


class FilteredSQD:
    """Filter-assisted sample-based quantum diagonalization.

    :meth:`run` does everything. :meth:`prepare`, :meth:`submit` and :meth:`process` are its three
    steps, for keeping classical work out of a paid session.

    Args:
        sampler: Any ``BaseSamplerV2``. ``None`` is the built-in :class:`MPSSampler`. Its options
            are left alone.
        filter: An ansatz to fit to the DMRG state, your own circuit, or ``None`` for plain SQD.
        strategy: How the all-zero string is kept out of the shots: ``"exact"``, ``"direct"``,
            ``"sequential"``, ``"block_encoded"``, or not at all, ``"filtered"``. ``"auto"`` is
            ``"exact"`` on a noiseless :class:`MPSSampler`, ``"filtered"`` if the state is your own
            circuit, and otherwise ``"direct"``. Plain SQD ignores it.
        max_dimension: The most strings in the subspace.
        recover: Repair noisy strings by splitting and recombining their clusters of ones.
        expand: Grow the subspace classically, up to ``max_dimension``.
        seed: Seeds DMRG, the fits, the compiler and an unseeded :class:`MPSSampler`.
        num_states: How many of the lowest states to find.
        controls: Also compute what selected CI, and what noise alone, give at the same dimension.
        reorder: Renumber the qubits internally to shorten long terms.
        max_bond: The bond dimension of DMRG.
        restarts: Further DMRG runs from random states, against local minima.
        state_ansatz: The gates that prepare an MPS on a gate sampler. The default is the filter's
            ansatz with one more layer, or else ``BrickWall(2)``.
        projection_ansatz: The gates that ``"direct"`` and ``"sequential"`` fit. The default is
            ``BrickWall(2)``, or ``BrickWall(3)`` for ``"direct"`` with no device to compile for.
        projection_bond: Truncate the state to this bond dimension for that fit. The paper uses 6.
        amplification_rounds: Rounds of amplitude amplification for ``"block_encoded"``.
        backend: The device to compile for. The default is the sampler's own, if it has one.
        pass_manager: Compile with this in place of the preset pass managers.
        candidates: How many compilations to compare.
        shots_per_job: The most shots in one job.
        fetch_job: Finds a job by its id, for a provider whose jobs outlive the process. It is
            found automatically for IBM's.
        client: A ``dask.distributed.Client``, to keep the matrix on its workers.
        callback: Called with each finished :class:`Stage`.
        progress: Whether to show progress bars. The default is in a terminal or a notebook.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        filter: Ansatz | QuantumCircuit | None = _TWO_LAYERS,
        strategy: str = "auto",
        max_dimension: int = 8000,
        recover: bool = False,
        expand: bool = False,
        seed: Seed = None,
        *,
        num_states: int = 1,
        controls: bool = False,
        reorder: bool = False,
        max_bond: int = 32,
        restarts: int = 0,
        state_ansatz: Ansatz | None = None,
        projection_ansatz: Ansatz | None = None,
        projection_bond: int | None = None,
        amplification_rounds: int = 0,
        backend: Any = None,
        pass_manager: PassManager | None = None,
        candidates: int = 10,
        shots_per_job: int = 1_000_000,
        fetch_job: Callable[[str], Any] | None = None,
        client: Any = None,
        callback: Callable[[Stage], object] | None = None,
        progress: bool | None = None,
    ) -> None:
        self._sampler = sampler = MPSSampler() if sampler is None else sampler
        if not isinstance(sampler, BaseSamplerV2):
            raise TypeError(
                f"sampler must be a SamplerV2 instance, got {sampler!r}. For a backend, pass "
                "SamplerV2(mode=backend) or MPSSampler.from_backend(backend)."
            )
        if not isinstance(filter, Ansatz | QuantumCircuit | None):
            raise TypeError(
                f"filter must be an ansatz such as BrickWall(2), a QuantumCircuit or None, got "
                f"{filter!r}."
            )
        for name, function in (("callback", callback), ("fetch_job", fetch_job)):
            if function is not None and not callable(function):
                raise TypeError(f"{name} must be a function, got {function!r}.")
        if recover and filter is None:
            raise ValueError("recover=True repairs filtered strings, so it needs a filter.")
        if backend is not None:
            target_of(backend)
        backend = device_of(sampler) if backend is None else backend
        is_compiled = backend is not None or pass_manager is not None
        if projection_ansatz is None:
            projection_ansatz = BrickWall(2 if is_compiled or strategy == "sequential" else 3)
        self._recipe = Recipe(
            one_of("strategy", strategy, _STRATEGIES),
            is_compiled or not isinstance(sampler, MPSSampler),
            whole_number("max_bond", max_bond),
            whole_number("restarts", restarts, minimum=0),
            None if state_ansatz is None else as_ansatz("state_ansatz", state_ansatz),
            as_ansatz("projection_ansatz", projection_ansatz),
            None if projection_bond is None else whole_number("projection_bond", projection_bond),
            whole_number("amplification_rounds", amplification_rounds, minimum=0),
            backend,
            pass_manager,
            whole_number("candidates", candidates),
        )
        if strategy == "exact" and filter is not None and self._recipe.needs_gates:
            raise ValueError(
                "strategy='exact' is not a circuit of gates, so it runs only on an MPSSampler with "
                "no backend. Use 'direct', 'sequential', 'block_encoded' or 'filtered'."
            )
        self._settings = {
            "max_dimension": whole_number("max_dimension", max_dimension),
            "recover": bool(recover),
            "expand": bool(expand),
            "num_states": whole_number("num_states", num_states),
        }
        if num_states > max_dimension:
            raise ValueError("num_states exceeds max_dimension; raise max_dimension.")
        self._shots_per_job = min(whole_number("shots_per_job", shots_per_job), MAX_SHOTS_PER_JOB)
        self._filter, self._reorder, self._controls = filter, reorder, controls
        self._seed = None if seed is None else integer_seed(seed)
        self._fetch_job = fetch_job or service_fetcher(sampler)
        self._client, self._callback, self._progress = check_client(client), callback, progress

    def run(
        self,
        hamiltonian: Any,
        shots: int = 10_000,
        state: Any = None,
        *,
        sector: Sector | None = None,
        checkpoint: _Path | None = None,
    ) -> FSQDResult:
        """Estimate the ground energy.

        Args:
            hamiltonian: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
            shots: The number of shots.
            state: The state to sample in place of DMRG's: a circuit, a quimb MPS or a
                ``Statevector``.
            sector: The particle number or magnetization to search in.
            checkpoint: A file for the problem, the job ids, the shots and the result. If it exists,
                the run resumes from it and takes only the shots that are still missing.
        """
        shots = whole_number("shots", shots)
        with self._keeping(checkpoint) as keeper:
            keeper.check_writable()
            experiment = self._prepare(hamiltonian, state, sector, keeper)
            others = {job.sampler for job in experiment._jobs if not job.failed}
            if others := others - {describe(self._sampler)}:
                raise keeper.refusal(f"shots from another sampler, {min(others)}")
            return self._process(self._sample(experiment, shots, True, keeper), keeper)

    def prepare(
        self, hamiltonian: Any, state: Any = None, *, sector: Sector | None = None
    ) -> Experiment:
        """Do all the work that comes before sampling. The arguments are those of :meth:`run`."""
        with self._keeping(None) as keeper:
            return self._prepare(hamiltonian, state, sector, keeper)

    def submit(
        self,
        experiment: Experiment,
        shots: int = 10_000,
        *,
        checkpoint: _Path | None = None,
        wait: bool = True,
    ) -> Experiment:
        """Return ``experiment`` with more shots.

        Args:
            experiment: From :meth:`prepare`, :meth:`submit` or :func:`load`.
            shots: How many shots to add.
            checkpoint: A file to keep it in. If it shows that this call was made before, its jobs
                count toward ``shots``.
            wait: Whether to wait for remote jobs. If not, :meth:`process` fetches them.
        """
        experiment = _experiment_of(experiment)
        total = _requested(experiment._jobs) + whole_number("shots", shots)
        with self._keeping(checkpoint) as keeper:
            return self._sample(keeper.resume(experiment), total, wait, keeper)

    def process(self, experiment: Experiment | _Path) -> FSQDResult:
        """Fetch any pending jobs and diagonalize, with this object's options for that.

        Args:
            experiment: An experiment, or the path of its file, which then gains the result.
        """
        path = experiment if isinstance(experiment, str | os.PathLike) else None
        with self._keeping(path) as keeper:
            loaded = keeper.read(None) or _experiment_of(experiment)
            return self._process(self._sample(loaded, 0, True, keeper), keeper)

    def add_shots(
        self, result: FSQDResult, shots: int, *, checkpoint: _Path | None = None
    ) -> FSQDResult:
        """Take more shots of an earlier result's circuit, and diagonalize with all of them."""
        experiment = _experiment_of(result)
        total = _requested(experiment._jobs) + whole_number("shots", shots)
        with self._keeping(checkpoint) as keeper:
            return self._process(
                self._sample(keeper.resume(experiment), total, True, keeper), keeper
            )

    @contextmanager
    def _keeping(self, path: _Path | None) -> Iterator[Checkpoint]:
        keeper = Checkpoint(path)
        is_costly = not isinstance(self._sampler, MPSSampler)
        with show_progress(self._progress), keeper.guarding(is_costly=is_costly):
            yield keeper

    def _prepare(
        self, hamiltonian: Any, state: Any, sector: Sector | None, keeper: Checkpoint
    ) -> Experiment:
        stopwatch = Stopwatch(self._callback)
        problem = read_problem(hamiltonian, self._filter, state, sector, self._reorder)
        if self._settings["num_states"] > problem.dimension:
            raise ValueError(f"num_states is too large: there are only {problem.dimension} states.")
        strategy = "plain" if self._filter is None else self._recipe.strategy
        if strategy == "auto":
            strategy = "filtered" if isinstance(state, QuantumCircuit) else "direct"
            if not self._recipe.needs_gates and not self._sampler.readout_error:
                strategy = "exact"
        recipe = replace(self._recipe, strategy=strategy)
        fingerprint = problem.fingerprint([self._seed, *recipe.identity()])
        stored = keeper.read(fingerprint)
        return stored or prepare(problem, recipe, integer_seed(self._seed), fingerprint, stopwatch)

    def _sample(
        self, experiment: Experiment, total: int, wait: bool, keeper: Checkpoint
    ) -> Experiment:
        """Bring the shots requested for ``experiment`` up to ``total``."""
        keeper.start(experiment)
        circuit, stopwatch = experiment._circuit, Stopwatch(self._callback, experiment._timings)
        is_pending = any(job.is_pending for job in experiment._jobs)
        if circuit is None or (total <= _requested(experiment._jobs) and not is_pending):
            return experiment

        def record(jobs: Sequence[Job]) -> None:
            keeper.record(replace(experiment, _jobs=tuple(jobs)))

        runner = JobRunner(
            experiment._jobs, circuit, self._sampler, experiment.seed, self._fetch_job, record
        )
        if failed := runner.resume(wait):
            warn(f"These earlier jobs failed and gave no shots: {', '.join(failed)}.")
        if (missing := total - _requested(runner.jobs)) > 0:
            self._check_sampler(experiment, circuit)
            needed = total * (40 + circuit.num_clbits)
            check_limit("max_memory", needed, f"Keeping {total:,} shots", "Take fewer shots")
            runner.submit(missing, self._shots_per_job)
        if wait:
            runner.collect()
        stopwatch.lap("sampling")
        keeper.latest = replace(experiment, _jobs=tuple(runner.jobs), _timings=stopwatch.timings)
        return keeper.latest

    def _check_sampler(self, experiment: Experiment, circuit: QuantumCircuit) -> None:
        if isinstance(self._sampler, StatevectorSampler):
            check_statevector(circuit.num_qubits, "StatevectorSampler", "Use MPSSampler")
        is_abstract = circuit.count_ops().keys() & {PREPARATION, PROJECTION}
        device = device_of(self._sampler)
        if (is_abstract and not isinstance(self._sampler, MPSSampler)) or (
            device is not None and experiment.compilation is None
        ):
            raise ValueError(
                f"This experiment was not prepared for {describe(self._sampler)}. Prepare it with "
                "that sampler, or with backend= for a device."
            )
        compiled_for = experiment.compilation and experiment.compilation.backend_name
        if device is not None and compiled_for not in (None, device.name):
            warn(f"The circuit was compiled for {compiled_for}, but runs on {device.name}.")

    def _process(self, experiment: Experiment, keeper: Checkpoint) -> FSQDResult:
        stopwatch = Stopwatch(self._callback, experiment._timings)
        result = process(experiment, self._settings, self._controls, self._client, stopwatch)
        keeper.record(result)
        return result


def _requested(jobs: Sequence[Job]) -> int:
    return sum(job.shots for job in jobs if not job.failed)


def _experiment_of(value: Any) -> Experiment:
    experiment = value.experiment if isinstance(value, FSQDResult) else value
    if not isinstance(experiment, Experiment):
        raise TypeError(f"Expected an Experiment or an FSQDResult, got {type(value).__name__}.")
    return experiment
