"""Changes to a list of jobs, appended to a checkpoint behind the end of its archive.

Appending costs the same however many shots are stored. Since the journal is part of the file, it
is copied and deleted with it, and the rename that writes a new archive ends it in the same step.
"""

from __future__ import annotations

import io
import json
import os
import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.sampling.jobs._jobs import Job

_MARK = b"\x89FSQD-JOURNAL-1\n"
_HEADER = struct.Struct(f"<{len(_MARK)}sQI")  # The mark, and the body's length and CRC-32.

_ZIP_END = b"PK\x05\x06"
_ZIP_END_SIZE = 22


class Change(NamedTuple):
    """The new state of one job in a list."""

    position: int
    """Its place in the list, or the length of the list for a new job."""
    job: Job | None
    """``None`` takes it off the list."""


class Journal(NamedTuple):
    """A checkpoint, taken apart."""

    archive: BinaryIO
    changes: list[Change]


def apply_changes(jobs: Sequence[Job], changes: Iterable[Change]) -> tuple[Job, ...]:
    """Return the jobs as they are after the changes."""
    changed = list(jobs)
    for change in changes:
        changed[change.position : change.position + 1] = [] if change.job is None else [change.job]
    return tuple(changed)


def append_change(path: Path, change: Change) -> None:
    """Add a record to the end of a checkpoint, and flush it to the disk."""
    body = _encode(change)
    with path.open("ab") as file:
        file.write(_HEADER.pack(_MARK, len(body), zlib.crc32(body)) + body)
        file.flush()
        os.fsync(file.fileno())


def has_journal(path: Path) -> bool:
    """Say whether anything follows a checkpoint's archive, be it only part of a record."""
    with path.open("rb") as file:
        file.seek(-_ZIP_END_SIZE, os.SEEK_END)
        return file.read(len(_ZIP_END)) != _ZIP_END


def read_journal(file: BinaryIO) -> Journal:
    """Split a checkpoint into its archive and the changes behind it.

    A last record that a kill cut short is left out.

    Raises:
        ValueError: An earlier record is damaged.
    """
    check_limit("max_memory", 2 * os.fstat(file.fileno()).st_size, f"Reading '{file.name}'")
    data = file.read()
    start = data.find(_MARK)
    if start < 0:
        return Journal(io.BytesIO(data), [])

    journal = Journal(io.BytesIO(data[:start]), [])
    while start + _HEADER.size <= len(data):
        mark, length, checksum = _HEADER.unpack_from(data, start)
        stop = start + _HEADER.size + length
        body = data[start + _HEADER.size : stop]
        if mark != _MARK or len(body) < length or zlib.crc32(body) != checksum:
            if data.find(_MARK, start + 1) >= 0:
                raise ValueError("a record of its journal is corrupt")
            break

        journal.changes.append(_decode(body))
        start = stop
    return journal


def _encode(change: Change) -> bytes:
    """Return a line of JSON, and then the bytes of any shots."""
    record: dict[str, object] = {"position": change.position, "job": None, "num_bits": None}
    shots = b""
    if (job := change.job) is not None:
        record["job"] = {f.name: getattr(job, f.name) for f in fields(job) if f.name != "bits"}
        if job.bits is not None:
            record["num_bits"] = job.bits.num_bits
            shots = job.bits.array.tobytes()
    return json.dumps(record).encode() + b"\n" + shots


def _decode(body: bytes) -> Change:
    line, _, shots = body.partition(b"\n")
    record = json.loads(line)
    if record["job"] is None:
        return Change(record["position"], None)

    values: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in record["job"].items()
    }
    if (num_bits := record["num_bits"]) is not None:
        octets = np.frombuffer(shots, dtype=np.uint8).reshape(-1, -(-num_bits // 8))
        values["bits"] = BitArray(octets.copy(), num_bits)
    return Change(record["position"], Job(**values))
