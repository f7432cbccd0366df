"""Errors and exit codes. The commands load only once the arguments are good."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from qiskit_fsqd._cli.arguments import build_parser
from qiskit_fsqd._support.limits import limits
from qiskit_fsqd._support.logs import logger
from qiskit_fsqd._support.summary import printable

_FAILURE = 1
_BAD_INPUT = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Exit codes: 1 for a failure, 2 for bad input, 130 for Ctrl-C."""
    options = build_parser().parse_args(arguments)
    for name, value in options.limit:
        setattr(limits, name, value)

    try:
        with warnings.catch_warnings(), _showing_log() if options.verbose else nullcontext():
            warnings.showwarning = _show_warning
            from qiskit_fsqd._cli.commands import execute
            from qiskit_fsqd._support.progress import show_progress

            with show_progress(getattr(options, "progress", None)):
                execute(options)
    except (Exception, KeyboardInterrupt) as error:
        if (code := _exit_code(error)) is None:
            raise
        print(printable(_message(error)), file=sys.stderr)
        return code
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _write(f"warning: {message}")


def _write(line: str) -> None:
    """Write to standard error, above any progress bar."""
    from tqdm import tqdm

    tqdm.write(printable(line), file=sys.stderr)


class _LogWriter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            _write(self.format(record))
        except OSError:  # A full disk under the log must not end the run.
            self.handleError(record)


@contextmanager
def _showing_log() -> Iterator[None]:
    handler, level = _LogWriter(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)


def _exit_code(error: BaseException) -> int | None:
    """Return the code for an error that users can act on, and ``None`` for a fault of ours."""
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED
    if isinstance(error, ValueError | OSError | ImportError):
        return _BAD_INPUT

    kind = type(error)
    is_qiskits = "Error" in kind.__name__ and kind.__module__.startswith("qiskit")
    return _FAILURE if is_qiskits or hasattr(error, "experiment") else None


def _message(error: BaseException) -> str:
    text = f"error: {error}"
    if isinstance(error, KeyboardInterrupt):
        text = "interrupted"
    elif isinstance(error, OSError) and error.strerror:
        text = f"error: {error.strerror}" + (f": '{error.filename}'" if error.filename else "")

    # An exception's attributes are of no use in a shell.
    notes = [note for note in getattr(error, "__notes__", []) if "attribute" not in note]
    return "\n".join([text, *notes])
