"""The whole method behind one class."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd._support.progress import show_progress
from qiskit_fsqd._support.stages import Stage, Stopwatch
from qiskit_fsqd.encoding._ansatz import Ansatz
from qiskit_fsqd.filters._options import DEFAULT_FILTER, DefaultFilter, FilterLike, FilterOptions
from qiskit_fsqd.frames._protocol import check_search
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.problems._posing import naming_remedies, pose_problem, usual_spin_order
from qiskit_fsqd.problems._protocol import Problem
from qiskit_fsqd.sampling.jobs._jobs import check_num_jobs, requested_shots
from qiskit_fsqd.subspace._cost import check_least_memory, reachable_dimension
from qiskit_fsqd.workflow import _options
from qiskit_fsqd.workflow._experiment import Experiment, Record
from qiskit_fsqd.workflow._external_shots import (
    EXTERNAL,
    external_job,
    warn_of_another_frame,
    with_external_shots,
)
from qiskit_fsqd.workflow._processing import process_experiment
from qiskit_fsqd.workflow._result import FSQDResult
from qiskit_fsqd.workflow._shots import check_room_for_shots
from qiskit_fsqd.workflow._submission import abandon_jobs, take_shots
from qiskit_fsqd.workflow.storage._checkpoint import Checkpoint, recognized_experiment
from qiskit_fsqd.workflow.storage._saving import FilePath


class FilteredSQD:
    """Filter-assisted sample-based quantum diagonalization.

    :meth:`run` does everything. :meth:`prepare`, :meth:`submit` and :meth:`process` are its three
    steps, for keeping classical work out of a paid session.

    Args:
        sampler: Any ``BaseSamplerV2``. ``None`` is the built-in :class:`MPSSampler`. Its options
            are left alone.
        filter: For a qubit Hamiltonian: :class:`EdgeLayers`, an ansatz to fit to the DMRG state,
            or your own circuit. For a ``Molecule``: :class:`Orbitals`; the others treat it as its
            interleaved Pauli sum instead. ``None`` is plain SQD, and ``"auto"`` chooses. The
            default is ``EdgeLayers()`` on a sparse lattice that is no chain, and otherwise
            ``BrickWall(2)``. For a ``Molecule`` it is ``Orbitals("optimized")``, or
            ``Orbitals("natural")`` if its integrals depend on the spin.
        strategy: How the reference string is kept out of the shots: ``"exact"``, ``"direct"``,
            ``"sequential"``, ``"block_encoded"``, or not at all, ``"filtered"``. ``"auto"`` is
            ``"filtered"`` for the time evolutions of :class:`EdgeLayers`. Otherwise it is
            ``"exact"`` on a noiseless :class:`MPSSampler`, ``"filtered"`` for a molecule or for
            your own circuit, and else ``"direct"``. Plain SQD on qubits ignores it.
        max_dimension: The most strings in the subspace.
        recover: Repair noisy strings: by their clusters of ones under a filter circuit, and
            otherwise by occupancies, to the right particle numbers.
        expand: Grow the subspace classically, up to ``max_dimension``.
        seed: Seeds DMRG, the orbitals, the fits, the compiler and an unseeded :class:`MPSSampler`.
        num_states: How many of the lowest states to find.
        controls: Also compute what selected CI, and what noise alone, give at the same dimension.
        reorder: Renumber the qubits internally to shorten long terms.
        max_bond: The bond dimension of DMRG, and of the built-in sampler on a lattice.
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
        recompile: Compile a stored circuit again if the device no longer takes it, instead of
            refusing to submit it.
        shots_per_job: The most shots in one job.
        fetch_job: Finds a job by its id, for a provider whose jobs outlive the process. It is
            found automatically for IBM's.
        client: A ``dask.distributed.Client``, to keep the matrix on its workers.
        callback: Called with each finished :class:`Stage`.
        progress: Whether to show progress bars. The default is in a terminal or a notebook.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If an argument is out of range, or two contradict each other.

    Example:
        >>> from qiskit_fsqd.hamiltonians import hubbard_molecule
        >>> result = FilteredSQD(seed=1).run(hubbard_molecule(2, u=4), shots=100)
        >>> round(result.energy, 6)
        -0.828427
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        filter: FilterLike = DEFAULT_FILTER,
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
        backend: BackendV2 | Target | None = None,
        pass_manager: PassManager | None = None,
        candidates: int = 10,
        recompile: bool = False,
        shots_per_job: int = 1_000_000,
        fetch_job: Callable[[str], object] | None = None,
        client: object = None,
        callback: Callable[[Stage], object] | None = None,
        progress: bool | None = None,
    ) -> None:
        arguments = dict(locals())
        self._sampling = _options.sampling_options(sampler, shots_per_job, fetch_job, recompile)
        device = _options.device_options(self._sampling.sampler, backend, pass_manager, candidates)
        self._circuits = _options.circuit_options(
            device,
            strategy=strategy,
            state_ansatz=state_ansatz,
            projection_ansatz=projection_ansatz,
            projection_bond=projection_bond,
            amplification_rounds=amplification_rounds,
        )
        self._search = _options.search_options(
            max_dimension=max_dimension,
            recover=recover,
            expand=expand,
            num_states=num_states,
            client=client,
        )
        self._filtering = _options.filter_options(filter, reorder, max_bond, restarts, self._search)
        _options.check_function("callback", callback)

        if self._circuits.strategy.is_exact and filter is not None and device.needs_gates:
            raise ValueError(
                "strategy='exact' is not a circuit of gates, so it runs only on an MPSSampler with "
                "no backend. Use 'direct', 'sequential', 'block_encoded' or 'filtered'."
            )

        self._seed = None if seed is None else integer_seed(seed)
        self._controls = bool(controls)
        self._callback = callback
        self._progress = progress
        self._arguments = _changed(arguments | {"seed": self._seed})

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={_shown(value)}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({listed})"

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments that differ from their defaults, from which a variant can be made.

        :meta private:
        """
        return dict(self._arguments)

    def run(
        self,
        hamiltonian: object,
        shots: int = 10_000,
        state: object = None,
        *,
        sector: Sector | None = None,
        checkpoint: FilePath | None = None,
        start: Solution | None = None,
    ) -> FSQDResult:
        """Estimate the ground energy.

        Args:
            hamiltonian: A ``SparsePauliOp``, a ``SparseObservable``, a quimb MPO or a ``Molecule``.
            shots: The number of shots, which several circuits share evenly.
            state: What to sample in place of the classical precursor's state: a circuit, a list of
                circuits or :class:`Krylov` states, and on qubits also a quimb MPS or a
                ``Statevector``. A molecule's circuits are blocked, and in its given orbitals.
            sector: The sector to search in. A ``Molecule`` has its own.
            checkpoint: A file for the problem, the job ids, the shots and the result. If it exists,
                the run resumes from it and takes only the shots that are still missing.
            start: The solution of a similar problem, such as the last point of a scan. The filter
                is refitted from it, and its strings compete with the shots for room. On qubits a
                cold start is taken wherever that is better.

        Returns:
            The variational energy and its state, beside the classical energies.

        Raises:
            ValueError: If the inputs do not fit each other, the sampler or the checkpoint.
            LimitError: If the job is past :data:`limits`. No shot has then been spent.
        """
        if whole_number("shots", shots, minimum=0) == 0:
            raise ValueError("shots must be at least 1, got 0. For no shots, call selected_ci.")
        shots = int(shots)
        check_room_for_shots(shots)
        check_num_jobs(shots, self._sampling.shots_per_job)
        with self._guarded(checkpoint) as store:
            store.check_writable()
            experiment = self._prepare(hamiltonian, state, sector, start, store, shots)
            return self._process(self._sample(experiment, shots, True, store), store)

    def prepare(
        self,
        hamiltonian: object,
        state: object = None,
        *,
        sector: Sector | None = None,
        start: Solution | None = None,
    ) -> Experiment:
        """Do all the work that comes before sampling.

        Args:
            hamiltonian: As for :meth:`run`.
            state: As for :meth:`run`.
            sector: As for :meth:`run`.
            start: As for :meth:`run`.

        Returns:
            An experiment with no shots, for :meth:`submit`.

        Raises:
            ValueError: If the inputs do not fit each other, the sampler or :data:`limits`.
        """
        with self._guarded(None) as store:
            return self._prepare(hamiltonian, state, sector, start, store)

    def submit(
        self,
        experiment: Experiment,
        shots: int = 10_000,
        *,
        checkpoint: FilePath | None = None,
        wait: bool = True,
    ) -> Experiment:
        """Return ``experiment`` with more shots.

        Args:
            experiment: From :meth:`prepare`, :meth:`submit` or :func:`load`.
            shots: How many shots to add.
            checkpoint: A file to keep it in. If it shows that this call was made before, its jobs
                count toward ``shots``.
            wait: Whether to wait for remote jobs. If not, :meth:`process` fetches them.

        Returns:
            A new experiment with the jobs, and with their shots if ``wait`` is set.

        Raises:
            ValueError: If the circuits do not fit the sampler, or the checkpoint is another run's.
        """
        experiment = _extensible(experiment)
        total = requested_shots(experiment.jobs) + whole_number("shots", shots)
        with self._guarded(checkpoint) as store:
            return self._sample(store.resume(experiment), total, wait, store)

    def process(self, experiment: Experiment | FilePath, counts: object = None) -> FSQDResult:
        """Fetch any pending jobs and diagonalize, with this object's options for that.

        Args:
            experiment: An experiment, or the path of its file, which then gains the result.
            counts: Shots of its ``circuits`` that you took by other means, in any form that
                :meth:`process_shots` takes, or a list with a ``BitArray`` or a dict for each
                circuit. They are used alone, and a file that has jobs of its own is not changed.

        Returns:
            The result from all its shots.

        Raises:
            ValueError: If it has no shots yet, or its jobs cannot be reached with this sampler.
        """
        path = experiment if isinstance(experiment, str | os.PathLike) else None
        with self._guarded(path) as store:
            loaded = store.read(None) or _experiment_of(experiment)
            if counts is None:
                fetched = self._sample(loaded, 0, True, store)
            else:
                fetched = with_external_shots(loaded, counts)
                store = Checkpoint(None) if loaded.jobs else store
            check_search(fetched.preparation.frame, self._search, fetched.shots)
            return self._process(fetched, store)

    def process_shots(
        self,
        hamiltonian: object,
        bitstrings: object,
        *,
        sector: Sector | None = None,
        spin_order: str | None = None,
    ) -> FSQDResult:
        """Diagonalize among shots that were taken elsewhere, with this object's options for that.

        By default the shots are used as they are, with no filter. A molecule's are in its given
        orbitals, which ``expand=True`` improves from the shots' solution. For a qubit Hamiltonian,
        the filter may be the circuit under which the shots were taken. Shots of an experiment's
        circuits are in its filter's frame: give those to :meth:`process`.

        Args:
            hamiltonian: As for :meth:`run`.
            bitstrings: A ``BitArray``, a counts dict, a list of strings, or the SQD addon's
                boolean matrix.
            sector: As for :meth:`run`.
            spin_order: ``"interleaved"`` if a molecule's shots have spin up on the even qubits.
                The default for a ``Molecule`` is ``"blocked"``, with spin up on the lower half.

        Returns:
            The result, whose ``valid_fraction`` is the share with the right particle numbers.

        Raises:
            ValueError: If the shots have the wrong width, or the filter cannot apply to them.

        Example:
            >>> from qiskit_fsqd.hamiltonians import hubbard_molecule
            >>> counts = {"0101": 7, "0110": 40, "1001": 41, "1010": 8, "0111": 4}
            >>> result = FilteredSQD().process_shots(hubbard_molecule(2), counts)
            >>> round(result.energy, 6), result.valid_fraction
            (-0.828427, 0.96)
        """
        with self._guarded(None) as store:
            stopwatch = Stopwatch(self._callback)
            problem = self._pose(hamiltonian, None, sector, self._filtering)
            seed = integer_seed(self._seed)
            preparation = problem.for_shots(seed)

            if spin_order is None:
                spin_order = usual_spin_order(hamiltonian, preparation.frame)
            job = external_job(bitstrings, preparation.frame, spin_order, seed)
            check_search(preparation.frame, self._search, job.shots)

            experiment = Experiment(
                seed=seed,
                preparation=preparation,
                fingerprint=EXTERNAL,
                laps=stopwatch.timings,
                jobs=(job,),
            )
            warn_of_another_frame(experiment, self._search.num_states)
            return self._process(experiment, store)

    def add_shots(
        self, result: FSQDResult, shots: int, *, checkpoint: FilePath | None = None
    ) -> FSQDResult:
        """Take more shots of an earlier result's circuits, and diagonalize with all of them.

        Args:
            result: The earlier result.
            shots: How many shots to add.
            checkpoint: As for :meth:`submit`.

        Returns:
            A new result.

        Raises:
            ValueError: If the earlier shots came from another sampler, or were taken elsewhere.
        """
        experiment = _extensible(result)
        total = requested_shots(experiment.jobs) + whole_number("shots", shots)
        check_search(experiment.preparation.frame, self._search, total)
        with self._guarded(checkpoint) as store:
            return self._process(self._sample(store.resume(experiment), total, True, store), store)

    def abandon(self, experiment: Experiment | FilePath, *job_ids: str) -> Experiment:
        """Give up pending jobs, so that the other jobs' shots can be used.

        The jobs are not cancelled. :meth:`run` takes new shots in their place.

        Args:
            experiment: An experiment, or the path of its file, which is then changed.
            *job_ids: The jobs, as an error or the experiment's summary names them.

        Returns:
            The experiment without those jobs pending.

        Raises:
            ValueError: If no job is named, or one is unknown or has given its shots.
        """
        path = experiment if isinstance(experiment, str | os.PathLike) else None
        with self._guarded(path) as store:
            return abandon_jobs(store.read(None) or _experiment_of(experiment), job_ids, store)

    @contextmanager
    def _guarded(self, path: FilePath | None) -> Iterator[Checkpoint]:
        store = Checkpoint(path)
        is_costly = not self._circuits.device.is_built_in
        with show_progress(self._progress), store.guarding(is_costly=is_costly):
            yield store

    def _pose(
        self, hamiltonian: object, state: object, sector: Sector | None, filtering: FilterOptions
    ) -> Problem:
        problem = pose_problem(hamiltonian, state, sector, filtering, self._circuits)
        _options.warn_of_unused(problem, self._arguments)
        if self._search.num_states > problem.dimension:
            raise ValueError(f"num_states is too large: there are only {problem.dimension} states.")

        dimension = reachable_dimension(self._search, problem.dimension, filtering.shots)
        check_least_memory(dimension, self._search.num_states)
        return problem

    def _prepare(
        self,
        hamiltonian: object,
        state: object,
        sector: Sector | None,
        start: Solution | None,
        store: Checkpoint,
        shots: int = 10_000,
    ) -> Experiment:
        stopwatch = Stopwatch(self._callback)
        with naming_remedies(hamiltonian, self._filtering):
            problem = self._pose(hamiltonian, state, sector, replace(self._filtering, shots=shots))
            _options.check_start(start, problem)
            fingerprint = problem.fingerprint(self._seed)
            recognize = partial(recognized_experiment, problem, self._seed)
            if (stored := store.read(fingerprint, recognize)) is not None:
                return stored

            seed = integer_seed(self._seed)
            preparation = problem.prepare(seed, stopwatch, start)
        return Experiment(
            seed=seed, preparation=preparation, fingerprint=fingerprint, laps=stopwatch.timings
        )

    def _sample(
        self, experiment: Experiment, total: int, wait: bool, store: Checkpoint
    ) -> Experiment:
        stopwatch = Stopwatch(self._callback, experiment.laps)
        return take_shots(experiment, total, self._sampling, store, stopwatch, wait=wait)

    def _process(self, experiment: Experiment, store: Checkpoint) -> FSQDResult:
        stopwatch = Stopwatch(self._callback, experiment.laps)
        result = process_experiment(experiment, self._search, self._controls, stopwatch)
        store.record(result)
        return result


def _changed(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of :class:`FilteredSQD` that are not at their defaults."""

    def is_default(value: object, default: object) -> bool:
        return isinstance(value, Number | str | DefaultFilter | None) and value == default

    parameters = inspect.signature(FilteredSQD).parameters
    return {
        name: arguments[name]
        for name, parameter in parameters.items()
        if not is_default(arguments[name], parameter.default)
    }


def _shown(value: object) -> str:
    """Return a ``repr`` of one short line, or else the name of the value's type."""
    text = repr(value)
    return f"<{type(value).__name__}>" if "\n" in text or " at 0x" in text else text


def _experiment_of(value: object) -> Experiment:
    if not isinstance(value, Record):
        raise TypeError(f"Expected an Experiment or an FSQDResult, got {type(value).__name__}.")
    return value.as_experiment()


def _extensible(value: object) -> Experiment:
    experiment = _experiment_of(value)
    if experiment.fingerprint == EXTERNAL:
        raise ValueError(
            "These shots were taken elsewhere, so there is no circuit to sample again. Join the "
            "new shots to experiment.samples, and call process_shots."
        )
    return experiment
