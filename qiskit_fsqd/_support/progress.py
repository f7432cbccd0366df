"""Progress bars that appear only when someone is waiting."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_DELAY = 2.0
_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)
_open_bar: ContextVar[bool] = ContextVar("open_bar", default=False)
_announced: set[str] = set()


@contextmanager
def show_progress(wanted: bool | None) -> Iterator[None]:
    """Force bars on or off. ``None`` shows them in a terminal or a notebook."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def announce_once(message: str) -> None:
    """Write a line to standard error, also off a terminal, unless progress is turned off."""
    if _wanted.get() is not False and message not in _announced and sys.stderr:
        _announced.add(message)
        tqdm.write(message, file=sys.stderr)


@contextmanager
def progress_bar(description: str, unit: str, total: int | None = None) -> Iterator[tqdm]:
    """Open a bar that shows after two seconds and keeps its clock running during long steps.

    A bar opened inside another stays hidden.
    """
    wanted = _wanted.get()
    if wanted is None:
        wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown = wanted and not _open_bar.get()
    layout = None if total else "{desc}: {n_fmt} {unit} [{elapsed}{postfix}]"
    bar = tqdm(
        desc=description,
        total=total,
        unit=unit,
        delay=_DELAY,
        leave=False,
        miniters=0,
        disable=not shown,
        bar_format=layout,
    )
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_DELAY / 2):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    if shown:
        clock.start()
    announcements = len(_announced)
    token = _open_bar.set(True)
    try:
        yield bar
    finally:
        _open_bar.reset(token)
        done.set()
        if shown:
            clock.join()
        if len(_announced) > announcements:
            bar.clear()  # A message draws the bar early, and closing it early does not wipe it.
        bar.close()
