"""The file that holds an experiment or a result. ``docs/storage.md`` specifies it."""

from __future__ import annotations

import io
import json
import os
import uuid
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from qiskit import qpy

from qiskit_fsqd import __version__
from qiskit_fsqd._support.limits import LimitError, check_limit
from qiskit_fsqd._support.summary import printable
from qiskit_fsqd.sampling.jobs._journal import Change, apply_changes, read_journal
from qiskit_fsqd.workflow._experiment import Experiment, Record
from qiskit_fsqd.workflow._result import FSQDResult
from qiskit_fsqd.workflow.storage._contents import Contents, contents_of, restore
from qiskit_fsqd.workflow.storage._migration import VERSION, migrate
from qiskit_fsqd.workflow.storage._saving import FilePath, write_file

FORMAT = "qiskit-fsqd"


@write_file.register(Record)
def save(stored: Record, path: FilePath) -> None:
    """Write a new file beside ``path``, flush it to the disk, and rename it into place."""
    final = Path(path).resolve()
    temporary = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                _write_members(contents_of(stored), archive)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, final)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write '{path}': {error.strerror}.") from error
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def load(path: FilePath) -> Experiment | FSQDResult:
    """Read a saved file or a checkpoint, written by this release or an earlier one.

    Nothing in the file is unpickled or run, and the file is never changed.

    Args:
        path: The file.

    Returns:
        Its result if it has one, or else its experiment.

    Raises:
        ValueError: If the file is damaged, of another kind, or from a later release.
        OSError: If the file cannot be opened.
    """
    with open(path, "rb") as file:
        try:
            journal = read_journal(file)
            with zipfile.ZipFile(journal.archive) as archive:
                size = sum(member.file_size for member in archive.infolist())
                check_limit("max_memory", 2 * size, f"Reading '{path}'")

                manifest = json.loads(archive.read("manifest.json"))
                if manifest["format"] != FORMAT:
                    raise ValueError("it is of another format")
                if manifest["version"] <= VERSION:
                    return _with_changes(restore(migrate(_read_members(archive))), journal.changes)
        except LimitError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(
                f"'{path}' is damaged or is not a qiskit-fsqd file ({printable(cause)}). It was "
                "left untouched; restore it from a copy or use another path."
            ) from (error if printable(cause) == cause else None)

    raise ValueError(
        f"'{path}' has format version {manifest['version']}, and this release reads up to version "
        f"{VERSION}. It was left untouched; upgrade qiskit-fsqd."
    )


def format_version(path: FilePath) -> int:
    """Return the version of a file that :func:`load` can read."""
    with open(path, "rb") as file, zipfile.ZipFile(read_journal(file).archive) as archive:
        return int(json.loads(archive.read("manifest.json"))["version"])


def _with_changes(
    stored: Experiment | FSQDResult, changes: list[Change]
) -> Experiment | FSQDResult:
    """Apply a journal. Any result in the archive is older than it, and is dropped."""
    if not changes:
        return stored
    experiment = stored.as_experiment()
    return replace(experiment, jobs=apply_changes(experiment.jobs, changes))


def _write_members(contents: Contents, archive: zipfile.ZipFile) -> None:
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    archive.writestr("manifest.json", json.dumps(header | contents.manifest, indent=1))

    for name, array in contents.arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)

    for name, circuit in contents.circuits.items():
        buffer = io.BytesIO()
        qpy.dump(circuit, buffer, version=qpy.QPY_COMPATIBILITY_VERSION)
        archive.writestr(f"{name}.qpy", buffer.getvalue())


def _read_members(archive: zipfile.ZipFile) -> Contents:
    contents = Contents(json.loads(archive.read("manifest.json")), {}, {})
    for member in archive.namelist():
        name, _, suffix = member.rpartition(".")
        data = io.BytesIO(archive.read(member))
        if suffix == "npy":
            contents.arrays[name] = np.load(data, allow_pickle=False)
        elif suffix == "qpy":
            (contents.circuits[name],) = qpy.load(data)
    return contents
