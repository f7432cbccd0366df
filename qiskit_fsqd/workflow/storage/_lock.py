"""Keeping a second process off a checkpoint."""

from __future__ import annotations

import errno
import glob
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from qiskit_fsqd._support.checks import warn

_PATIENCE = 1.0
"""Seconds to wait for a holder that is just finishing, or just being killed. More refuses fewer
quick reruns, and delays the error of a true clash."""


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold the lock on a checkpoint, and yield whether there is one.

    It is the operating system's lock on a file beside the checkpoint, and so it ends with the
    process. Where there is no ``flock``, filelock makes the file a marker that names its holder,
    and only the holder's own node can tell that it has died. A folder that takes no file gives no
    lock, but neither can anything be saved in it.

    Raises:
        BlockingIOError: Another process, or another thread, holds the lock.
    """
    final = path.resolve()
    lock = _acquire(final.parent / f".{final.name}.lock", path) if final.parent.is_dir() else None
    if lock is None:
        yield False
        return

    try:
        # Saves that a kill cut short. Nobody else can be writing one now.
        for leftover in final.parent.glob(f".{glob.escape(final.name)}.{'[0-9a-f]' * 8}.tmp"):
            with suppress(OSError):
                leftover.unlink()
        yield True
    finally:
        # Deleting before releasing is safe: filelock rejects a lock won on a deleted file.
        # A marker, which is never empty, is the lock itself, and filelock deletes it.
        with suppress(OSError):
            if not (file := Path(lock.lock_file)).stat().st_size:
                file.unlink()
        lock.release()


def _acquire(lock_file: Path, checkpoint: Path) -> filelock.BaseFileLock | None:
    lock = filelock.FileLock(lock_file, timeout=_PATIENCE)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BlockingIOError(
            errno.EWOULDBLOCK,
            f"The checkpoint '{checkpoint}' is in use by another process, and was left untouched. "
            "Wait for that process to end, or stop it. load() reads the file at any time. On a "
            "file system without flock, the lock can outlive a killed process: if no node is using "
            f"the checkpoint, delete '{lock_file}'.",
        ) from None
    except (OSError, NotImplementedError) as error:
        unwritable = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOSPC, errno.EDQUOT)
        if getattr(error, "errno", None) not in unwritable:
            warn(f"Cannot lock '{checkpoint}' ({error}). Let only one process at a time use it.")
        return None
    return lock
