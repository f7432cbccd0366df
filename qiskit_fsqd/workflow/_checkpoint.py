"""Keeping shots safe: on disk when there is a checkpoint, and on the way out of any error."""

from __future__ import annotations

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.workflow._experiment import Experiment
from qiskit_fsqd.workflow._result import FSQDResult
from qiskit_fsqd.workflow._storage import load, save


class Checkpoint:
    """The latest state of an experiment, mirrored to ``path`` if there is one."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path)
        self.latest: Experiment | None = None
        self._saved_at: Path | None = None
        self._has_warned = False
        self._rescue = Path(tempfile.gettempdir()) / f"rescued-{uuid.uuid4().hex[:8]}.fsqd"

    def read(self, fingerprint: str | None) -> Experiment | None:
        """Return the file's experiment, if there is a file, and refuse that of another problem."""
        if self.path is None or (fingerprint is not None and not self.path.exists()):
            return None
        stored = load(self.path)
        experiment = stored.experiment if isinstance(stored, FSQDResult) else stored
        if fingerprint not in (None, experiment.fingerprint):
            raise self.refusal(
                "another problem: its Hamiltonian, state, filter, strategy, backend, seed or "
                "circuit options differ"
            )
        self.latest, self._saved_at = experiment, self.path
        return experiment

    def resume(self, experiment: Experiment) -> Experiment:
        """Return whichever of ``experiment`` and the file's copy of it has come further."""
        stored = self.read(experiment.fingerprint)
        if stored is None:
            return experiment
        behind, ahead = sorted(
            (stored, experiment),
            key=lambda e: (len(e.jobs), sum(not j.is_pending for j in e.jobs)),
        )
        if behind.job_ids != ahead.job_ids[: len(behind.job_ids)]:
            raise self.refusal("other shots of the same problem")
        return ahead

    def refusal(self, holds: str) -> ValueError:
        """Return the error for a file that must not be overwritten."""
        return ValueError(
            f"The checkpoint '{self.path}' holds {holds}. It was left untouched. Use another "
            "path, or FilteredSQD.process to work with what it holds."
        )

    def check_writable(self) -> None:
        """Fail now, rather than after the classical work, if the folder takes no file."""
        if self.path is not None:
            try:
                tempfile.TemporaryFile(dir=self.path.resolve().parent).close()
            except OSError as error:
                message = f"Cannot write the checkpoint '{self.path}': {error.strerror}."
                raise OSError(error.errno, f"{message} Choose a writable folder.") from error

    def start(self, experiment: Experiment) -> None:
        """Write ``experiment`` before any shot is taken; here a failure is an error."""
        if self.path is not None and experiment is not self.latest:
            save(experiment, self.path)
            self._saved_at = self.path
        self.latest = experiment

    def record(self, stored: Experiment | FSQDResult) -> None:
        """Keep ``stored``. If the checkpoint fails, use the temporary folder and carry on."""
        self.latest = stored.experiment if isinstance(stored, FSQDResult) else stored
        self._saved_at = None
        if self.path is None:
            return
        try:
            save(stored, self.path)
            self._saved_at = self.path
        except OSError as error:
            self._save_rescue(stored)
            if not self._has_warned:
                self._has_warned = True
                where = f"in '{self._rescue}'" if self._saved_at else "only in memory"
                warn(
                    f"{error.strerror} The shots are {where}; save the result somewhere with room."
                )

    @contextmanager
    def guarding(self, *, is_costly: bool) -> Iterator[None]:
        """Attach the shots to any exception, Ctrl-C included, and say where they are."""
        try:
            yield
        except BaseException as error:
            experiment = self.latest
            if experiment is not None and any(not job.failed for job in experiment.jobs):
                if self._saved_at is None and (is_costly or self.path is not None):
                    self._save_rescue(experiment)
                vars(error)["experiment"] = experiment
                held = f"The job ids and the {experiment.shots:,} shots so far are in"
                error.add_note(f"{held} this exception's attribute `experiment`.")
                if self._saved_at is not None:
                    error.add_note(
                        f"{held} '{self._saved_at}'. Use it as the checkpoint to resume."
                    )
            raise

    def _save_rescue(self, stored: Experiment | FSQDResult) -> None:
        with suppress(OSError):
            save(stored, self._rescue)
            self._saved_at = self._rescue
