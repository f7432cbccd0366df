"""Measured bitstrings: a module for each family of formats, chosen here by a file's content."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from qiskit_fsqd._support.checks import whole_number
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.io._document import Document, Members, is_array, load_content
from qiskit_fsqd.io._text import FilePath, InputError, reading
from qiskit_fsqd.io.counts._lines import text_rows
from qiskit_fsqd.io.counts._records import is_counts_dict, record_rows
from qiskit_fsqd.io.counts._results import circuit_results, result_rows
from qiskit_fsqd.io.counts._rows import Row, sum_rows


def read_counts(
    path: FilePath, *, num_qubits: int | None = None, pool: bool = False
) -> dict[str, int]:
    """Read measured bitstrings from text, CSV, JSON, a NumPy array or a whole sampler result.

    Args:
        path: A file of bitstrings with counts, or of one bitstring for each shot. Qubit 0 is the
            rightmost character. Spaces between registers are dropped.
        num_qubits: The width that every bitstring must have. Hexadecimal keys and packed bytes
            need it, and among a result's registers it picks the one of that width.
        pool: Whether to add up the shots of several circuits, which are otherwise refused.

    Returns:
        The number of shots of each bitstring that occurred, with binary keys of full width.

    Raises:
        ValueError: If the file is malformed or ambiguous. The message gives the line.
        OSError: If the file cannot be opened.
    """
    if num_qubits is not None:
        num_qubits = whole_number("num_qubits", num_qubits)
        check_limit("max_qubits", num_qubits, "Each bitstring")

    with reading(path) as data:
        content = load_content(data)
        if isinstance(content, str):
            return sum_rows(text_rows(content, num_qubits), num_qubits)
        return sum_rows(_document_rows(content, num_qubits, pool), num_qubits)


def _document_rows(document: Document, num_qubits: int | None, pool: bool) -> Iterator[Row]:
    root = document.root
    if isinstance(root, Members) and root.get("__type__") == "PrimitiveResult":
        raise InputError(
            None,
            "A printed sampler result holds no shots. Save it with json.dump(result, file, "
            "cls=qiskit_ibm_runtime.RuntimeEncoder).",
        )

    circuits = circuit_results(root) or (root if _is_list_of_circuits(root) else [root])
    if len(circuits) > 1 and not pool:
        raise InputError(
            None,
            f"It holds the shots of {len(circuits)} circuits. Save those of one circuit, or give "
            "pool=True to add them up (on the command line: --pool).",
        )

    for circuit in circuits:
        yield from result_rows(circuit, num_qubits) or record_rows(document, circuit, num_qubits)


def _is_list_of_circuits(root: Any) -> bool:
    return is_array(root) and all(
        is_counts_dict(item)
        or (isinstance(item, Members) and isinstance(item.get("data"), Members))
        for item in root
    )
