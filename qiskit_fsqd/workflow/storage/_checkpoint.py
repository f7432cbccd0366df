"""Keeping shots safe: on disk when there is a checkpoint, and on the way out of any error."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd._support.stages import Stopwatch
from qiskit_fsqd.problems._posing import recognized
from qiskit_fsqd.problems._protocol import Problem
from qiskit_fsqd.sampling.jobs._jobs import merge_jobs
from qiskit_fsqd.sampling.jobs._journal import Change, append_change, apply_changes, has_journal
from qiskit_fsqd.workflow._experiment import Experiment, Record
from qiskit_fsqd.workflow.storage._archive import format_version, load, save
from qiskit_fsqd.workflow.storage._lock import locked
from qiskit_fsqd.workflow.storage._saving import FilePath


class Checkpoint:
    """The latest state of an experiment, mirrored to ``path`` if there is one.

    Everything but its construction belongs inside :meth:`guarding`.
    """

    def __init__(self, path: FilePath | None) -> None:
        self.path = None if path is None else Path(path)
        self.latest: Experiment | None = None
        self._saved_at: Path | None = None
        self._stamp: tuple[int, int] | None = None  # The file as we left it, if it may be added to.
        self._has_journal = False
        self._has_warned = False
        self._rescue = Path(tempfile.gettempdir()) / f"rescued-{uuid.uuid4().hex[:8]}.fsqd"

    @contextmanager
    def guarding(self, *, is_costly: bool) -> Iterator[None]:
        """Lock the file, and leave it a plain archive.

        Any exception, Ctrl-C included, gains the shots and a note that says where they are.

        Args:
            is_costly: Whether shots are worth a temporary file when there is no checkpoint.
        """
        with nullcontext() if self.path is None else locked(self.path):
            try:
                yield
                if self._has_journal and self.latest is not None:
                    self.record(self.latest)
            except BaseException as error:
                self._attach_shots(error, is_costly)
                raise

    def read(
        self,
        fingerprint: str | None,
        recognize: Callable[[Path, Experiment], Experiment | None] | None = None,
    ) -> Experiment | None:
        """Return the file's experiment, if there is a file, and refuse that of another problem.

        Under another fingerprint, ``recognize`` may first return it as this problem's after all.
        """
        if self.path is None or (fingerprint is not None and not self.path.exists()):
            return None

        experiment = load(self.path).as_experiment()
        if fingerprint not in (None, experiment.fingerprint):
            if recognize is not None and (known := recognize(self.path, experiment)) is not None:
                return known
            raise self.refusal(
                "another problem: its Hamiltonian, spin, irrep, state, filter, strategy, backend, "
                "seed or circuit options differ"
            )

        self.latest, self._saved_at = experiment, self.path
        # A journal that a kill left may end in half a record, so it is never added to.
        self._stamp = None if has_journal(self.path) else _stamp_of(self.path)
        return experiment

    def resume(self, experiment: Experiment) -> Experiment:
        """Return ``experiment`` with all that the file knows of its jobs."""
        stored = self.read(experiment.fingerprint)
        if stored is None:
            return experiment

        jobs = merge_jobs(stored.jobs, experiment.jobs)
        if jobs is None:
            raise self.refusal("other shots of the same problem")
        if not stored.jobs or len(experiment.jobs) > len(stored.jobs):
            return replace(experiment, jobs=jobs)
        return stored if jobs == stored.jobs else replace(stored, jobs=jobs)

    def refusal(self, holds: str) -> ValueError:
        """Return the error for a file that must not be overwritten."""
        return ValueError(
            f"The checkpoint '{self.path}' holds {holds}. It was left untouched. Use another "
            "path, or FilteredSQD.process to work with what it holds."
        )

    def check_writable(self) -> None:
        """Fail now, rather than after the classical work, if the folder takes no file."""
        if self.path is None:
            return
        try:
            tempfile.TemporaryFile(dir=self.path.resolve().parent).close()
        except OSError as error:
            message = f"Cannot write the checkpoint '{self.path}': {error.strerror}."
            raise OSError(error.errno, f"{message} Choose a writable folder.") from error

    def start(self, experiment: Experiment) -> None:
        """Write ``experiment`` before any shot is taken; here a failure is an error."""
        if self.path is not None and experiment is not self.latest:
            self._save(experiment, self.path)
        elif self._stamp is None:
            self.record(experiment)
        self.latest = experiment

    def record_change(self, change: Change) -> None:
        """Keep a change to the jobs, at a cost that does not grow with the shots stored."""
        assert self.latest is not None
        self.latest = replace(self.latest, jobs=apply_changes(self.latest.jobs, [change]))
        stamp, self._stamp, self._saved_at = self._stamp, None, None
        if self.path is None:
            return

        with suppress(OSError):
            if stamp == _stamp_of(self.path):
                self._has_journal = True
                append_change(self.path, change)
                self._stamp, self._saved_at = _stamp_of(self.path), self.path
        if self._saved_at is None:
            self.record(self.latest)

    def record(self, stored: Record) -> None:
        """Keep all of ``stored``. If the checkpoint fails, use the temporary folder and go on."""
        self.latest = stored.as_experiment()
        self._saved_at = self._stamp = None
        if self.path is None:
            return

        try:
            self._save(stored, self.path)
        except OSError as error:
            self._save_rescue(stored)
            if not self._has_warned:
                self._has_warned = True
                where = f"in '{self._rescue}'" if self._saved_at else "only in memory"
                warn(
                    f"{error.strerror} The shots are {where}; save the result somewhere with room."
                )

    def _save(self, stored: Record, path: Path) -> None:
        self._has_journal = False
        save(stored, path)
        self._stamp, self._saved_at = _stamp_of(path), path

    def _save_rescue(self, stored: Record) -> None:
        with suppress(OSError):
            save(stored, self._rescue)
            self._saved_at = self._rescue

    def _attach_shots(self, error: BaseException, is_costly: bool) -> None:
        experiment = self.latest
        if experiment is None or all(job.failed for job in experiment.jobs):
            return

        if self._saved_at is None and self.path is not None:
            with suppress(OSError):  # The interruption may have come in the middle of a write.
                self._save(experiment, self.path)
        if self._saved_at is None and (is_costly or self.path is not None):
            self._save_rescue(experiment)

        vars(error)["experiment"] = experiment
        held = f"The job ids and the {experiment.shots:,} shots so far are in"
        error.add_note(f"{held} this exception's attribute `experiment`.")
        if self._saved_at is not None:
            error.add_note(f"{held} '{self._saved_at}'. Use it as the checkpoint to resume.")


def recognized_experiment(
    problem: Problem, seed: int | None, path: Path, experiment: Experiment
) -> Experiment | None:
    """Return a file's experiment under this run's fingerprint, if the problem takes it as its own.

    A file of version 1 with no job to keep is prepared again, as this release would prepare it.
    """
    version = format_version(path)
    preparation = recognized(problem, experiment.preparation, experiment.fingerprint, seed, version)
    if preparation is None:
        return None

    if version == 1 and all(job.failed for job in experiment.jobs):
        preparation = problem.prepare(experiment.seed, Stopwatch(None))
    return replace(experiment, fingerprint=problem.fingerprint(seed), preparation=preparation)


def _stamp_of(path: Path) -> tuple[int, int]:
    """Return what changes if anything replaces or extends a file."""
    status = os.stat(path)
    return status.st_ino, status.st_size
