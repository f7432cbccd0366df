"""Whole results: a sampler's through ``RuntimeEncoder``, IBM's service's, and a backend's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.io._document import Members, is_array
from qiskit_fsqd.io._numbers import parse_whole
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.counts._rows import Row, array_bitstrings, parse_bits


class _Register(NamedTuple):
    name: str
    bitstrings: list[str]
    """One for each shot or each distinct outcome, all of one width."""

    @property
    def width(self) -> int:
        return len(self.bitstrings[0])


def circuit_results(root: Any) -> list[Any] | None:
    """Return the result of each circuit in a whole result, or ``None`` for other data."""
    if not isinstance(root, Members):
        return None
    results = root.get("pub_results") or root.get("results")
    if is_array(results) and all(_member(result, "data") is not None for result in results):
        return results
    return None


def result_rows(result: Any, num_qubits: int | None) -> list[Row] | None:
    """Return the rows of one circuit's result, or ``None`` if the data are not such a result."""
    data = _member(result, "data")
    if _member(result, "header") is not None and isinstance(data, Members):
        return _backend_rows(data, result.get("header"), num_qubits)

    fields = _sampler_fields(result if data is None else data)
    if not fields:
        return None
    only_width = num_qubits if len(fields) == 1 else None
    registers = [_sampler_register(str(name), field, only_width) for name, field in fields]
    return [Row(None, bits) for bits in _joined(registers, num_qubits)]


def _member(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, Members) else None


def _sampler_fields(data: Any) -> list[tuple[Any, Any]]:
    """Return the name and the content of each register, in the order of the circuit."""
    if _is_register(data):
        return [("", data)]
    if not isinstance(data, Members):
        return []

    fields, names = data.get("fields"), data.get("field_names")
    if isinstance(fields, Members) and is_array(names):
        data = [(name, fields.get(str(name))) for name in names]
    return data if all(_is_register(field) for _, field in data) else []


def _is_register(field: Any) -> bool:
    if isinstance(_member(field, "array"), np.ndarray):
        return True
    samples = _member(field, "samples")
    return is_array(samples) and all(isinstance(sample, str) for sample in samples[:1])


def _sampler_register(name: str, field: Members, default_width: int | None) -> _Register:
    width = _width(field.get("num_bits")) or default_width
    if isinstance(field.get("array"), np.ndarray):
        return _Register(name, array_bitstrings(field.get("array"), width))
    return _Register(name, _bitstrings(field.get("samples"), width))


def _backend_rows(data: Members, header: Any, num_qubits: int | None) -> list[Row]:
    """Read ``Result.to_dict()``, whose hexadecimal keys span all classical registers."""
    counts = data.get("counts")
    if not isinstance(counts, Members):
        memory = data.get("memory")
        counts = [(key, 1) for key in memory] if is_array(memory) else []
    width = _width(_member(header, "memory_slots")) or num_qubits
    bitstrings = _bitstrings([key for key, _ in counts], width)

    registers, end = [], len(bitstrings[0])
    sizes = _member(header, "creg_sizes")
    for register in sizes if is_array(sizes) else ():
        match register:
            case [str(name), int(size)] if 0 < size <= end:
                registers.append(_Register(name, [bits[end - size : end] for bits in bitstrings]))
                end -= size
    if end:  # Some bits are in no register.
        registers = [_Register("", bitstrings)]

    keys = _joined(registers, num_qubits)
    return [Row(None, key, str(count)) for key, (_, count) in zip(keys, counts, strict=True)]


def _width(value: object) -> int | None:
    if value is None:
        return None
    width = parse_whole(None, str(value), "number of bits")
    check_limit("max_qubits", width, "Each bitstring")
    return width


def _bitstrings(keys: list[Any], width: int | None) -> list[str]:
    if not keys or not all(isinstance(key, str) for key in keys):
        raise InputError(None, "The result holds no shots. Check that the circuit measures.")
    parsed = {key: parse_bits(None, key, width) for key in dict.fromkeys(keys)}
    widths = set(map(len, parsed.values()))
    if len(widths) > 1 or width not in (None, *widths):
        raise InputError(
            None,
            f"A register has shots of {max(widths)} bits, but should have {width or min(widths)}. "
            "Check that the shots are of this problem.",
        )
    return [parsed[key] for key in keys]


def _joined(registers: list[_Register], num_qubits: int | None) -> list[str]:
    """Join registers with the first on the right, or pick the one that has ``num_qubits`` bits."""
    if len({len(register.bitstrings) for register in registers}) > 1:
        raise InputError(None, "The registers hold different numbers of shots. Export them again.")

    if num_qubits not in (None, sum(register.width for register in registers)):
        fitting = [register for register in registers if register.width == num_qubits]
        if len(fitting) > 1:  # measure_all() leaves a circuit's own register unused.
            fitting = [register for register in fitting if "1" in "".join(register.bitstrings)]
        if len(fitting) != 1:
            widths = ", ".join(f"{r.name or 'the result'} has {r.width}" for r in registers)
            raise InputError(
                None,
                f"Cannot tell which bits are the {num_qubits} qubits: {widths}. Check num_qubits, "
                "or save the counts of one register.",
            )
        registers = fitting

    columns = [register.bitstrings for register in reversed(registers)]
    return ["".join(parts) for parts in zip(*columns, strict=True)]
