"""The digest by which a run knows its checkpoint. It is part of the storage format.

A frame lists the values that it covers one by one. A new option joins that list only when it is
not at its default, so that the checkpoints of earlier releases stay valid.
"""

from __future__ import annotations

import hashlib

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_fsqd.circuits._program import read_program
from qiskit_fsqd.encoding._ansatz import Ansatz, checked_layer


class Fingerprint:
    """A SHA-256 digest of nested values, for a problem on ``num_qubits`` qubits."""

    def __init__(self, num_qubits: int) -> None:
        self._num_qubits = num_qubits
        self._digest = hashlib.sha256()

    def add(self, value: object) -> None:
        """Take in bytes, an array, an ansatz, a circuit, a sequence of values, or text."""
        if isinstance(value, bytes):
            self._digest.update(value)
        elif isinstance(value, np.ndarray):
            # Rounded, so that the last bits of a gate's matrix may differ between machines.
            self._digest.update((np.round(value.astype("<c16"), 9) + 0.0).tobytes())
        elif isinstance(value, Ansatz):
            layer = checked_layer(value, self._num_qubits)
            self.add([value.layers, value.fidelity, value.fidelity and value.max_layers, layer])
        elif isinstance(value, QuantumCircuit):
            program = read_program(value, exact=True)
            self.add([program.preparations, program.steps])
        elif isinstance(value, list | tuple):
            self._digest.update(b"[%d]" % len(value))
            for item in value:
                self.add(item)
        else:
            self._digest.update(f"{value};".encode())

    def text(self) -> str:
        """Return the digest in hexadecimal."""
        return self._digest.hexdigest()
