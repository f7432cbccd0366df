"""The instructions of the abstract sampler circuit.

After a trip through QPY an instruction keeps only its name and parameters, so everything about
one is held in, and read from, its parameters.
"""

from __future__ import annotations

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd._support.checks import Seed, integer_seed, whole_number
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, ListedAnsatz, as_ansatz, checked_layer
from qiskit_fsqd.encoding._encode import Encoding, fit
from qiskit_fsqd.tensors._chain import MPS
from qiskit_fsqd.tensors._quimb import QuimbMPS, to_quimb
from qiskit_fsqd.tensors.mps._state import StateLike, as_mps

PREPARATION = "mps_preparation"
INVERSE_PREPARATION = "mps_preparation_dg"
PROJECTION = "zero_projection"
LISTED = "listed_preparation"


class MPSPreparation(Instruction):
    """Take qubits from the all-zero state to a matrix product state, up to a global phase.

    :class:`MPSSampler` prepares the state exactly. Everywhere else, and always for its
    ``inverse()``, the instruction stands for the circuit that :func:`encode_mps` fits with
    ``ansatz``. That is an approximation, whose overlap is in :attr:`encoding`.

    Args:
        mps: A quimb MPS, a ``Statevector``, or a list of (left, 2, right) arrays.
        ansatz: The layout of the fitted gates. The default is ``BrickWall(2)``.
        seed: Seeds the fit.
        label: A label for drawings.

    Raises:
        TypeError: ``mps`` is no state, or ``ansatz`` no ansatz.
        ValueError: The state is zero, not finite, or not on qubits.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> preparation = MPSPreparation(Statevector.from_label("+01"))
        >>> preparation.num_qubits, round(preparation.encoding.overlap, 9)
        (3, 1.0)
    """

    def __init__(
        self,
        mps: StateLike,
        ansatz: Ansatz | None = None,
        *,
        seed: Seed = 0,
        label: str | None = None,
    ) -> None:
        tensors = as_mps(mps)
        ansatz = BrickWall(2) if ansatz is None else as_ansatz("ansatz", ansatz)

        exact_seed = integer_seed(seed) % 2**53  # A float holds this exactly.
        growth = [ansatz.layers, ansatz.max_layers, ansatz.fidelity or 0, exact_seed]
        layer = np.array(checked_layer(ansatz, len(tensors)), dtype=np.int64)
        parameters = [np.array(growth, dtype=float), layer, *tensors]

        super().__init__(PREPARATION, len(tensors), 0, parameters, label=label)
        self._fitted: list[Encoding] = []  # Shared by copies, so that the fit runs once.

    @property
    def mps(self) -> QuimbMPS:
        """The normalized state, as a quimb MPS."""
        return to_quimb(tensors_of(self))

    @property
    def encoding(self) -> Encoding:
        """The fitted circuit and its overlap, computed on first use."""
        if not self._fitted:
            ansatz, seed = fit_settings(self)
            self._fitted.append(fit(tensors_of(self), ansatz, seed))
        return self._fitted[0]

    def inverse(self, annotated: bool = False) -> MPSPreparation:
        """Return the inverse of the fitted circuit, which keeps the state.

        Args:
            annotated: Ignored; the inverse is always an instruction of this class.
        """
        inverse = self.copy(INVERSE_PREPARATION if self.name == PREPARATION else PREPARATION)
        inverse.definition = None
        return inverse

    def _define(self) -> None:
        circuit = self.encoding.circuit
        self.definition = circuit.inverse() if self.name == INVERSE_PREPARATION else circuit


class ZeroProjection(Instruction):
    """Remove the all-zero component of some qubits and renormalize: 1 − ``|0…0><0…0|``.

    It is not unitary. :class:`MPSSampler` runs it exactly; for any other sampler, one of the
    passes in :mod:`qiskit_fsqd.transpiler` lowers it to gates.

    Args:
        num_qubits: The number of qubits.
        label: A label for drawings.
    """

    def __init__(self, num_qubits: int, *, label: str | None = None) -> None:
        super().__init__(PROJECTION, whole_number("num_qubits", num_qubits), 0, [], label=label)


def tensors_of(preparation: Instruction) -> MPS:
    """Return the state of an :class:`MPSPreparation`, centred on site 0."""
    return MPS(list(preparation.params[2:]))


def fit_settings(preparation: Instruction) -> tuple[Ansatz, int]:
    """Return the ansatz and the seed of an :class:`MPSPreparation`."""
    growth, layer = preparation.params[:2]
    layers, max_layers, fidelity, seed = growth
    bonds = tuple(layer.tolist())
    ansatz = ListedAnsatz(layers, bonds, fidelity=fidelity or None, max_layers=max_layers)
    return ansatz, int(seed)


def listed_circuit(strings: BitArray, probabilities: np.ndarray) -> QuantumCircuit:
    """Return a circuit that gives each of some strings with its probability.

    Only :class:`MPSSampler` runs it.
    """
    size = strings.num_bits
    circuit = QuantumCircuit(size, name="fsqd")
    circuit.append(Instruction(LISTED, size, 0, [strings.array, probabilities]), circuit.qubits)
    circuit.measure_all()
    return circuit


def is_listed(circuit: QuantumCircuit) -> bool:
    """Say whether a circuit came from :func:`listed_circuit`."""
    return bool(circuit.data) and circuit.data[0].name == LISTED


def holding(preparation: MPSPreparation) -> QuantumCircuit:
    """Return a circuit of the one instruction."""
    circuit = QuantumCircuit(preparation.num_qubits)
    circuit.append(preparation, circuit.qubits)
    return circuit
