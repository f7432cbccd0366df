"""Layouts of two-qubit gates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from qiskit_fsqd._support.checks import bounded_count, real_number, whole_number

_MAX_LAYERS = 100
"""More could only be a mistake."""


@dataclass(frozen=True, repr=False)
class Ansatz(ABC):
    """Repeated layers of gates on neighbouring qubits. Subclass it and define :meth:`layer`.

    Raises:
        ValueError: ``layers`` is not between 1 and 100, or ``fidelity`` not between 0 and 1.
    """

    layers: int = 2
    """The number of layers, or the number to start from if ``fidelity`` is given."""
    _: KW_ONLY
    fidelity: float | None = None
    """Add layers until the squared overlap with the target reaches this.

    The search is bounded. Once this is out of reach, or the next layer would be much dearer, it
    stops with a warning that says what it reached.
    """
    max_layers: int = 6
    """Stop adding layers here, with a warning."""

    def __post_init__(self) -> None:
        layers = bounded_count("layers", self.layers, maximum=_MAX_LAYERS)
        object.__setattr__(self, "layers", layers)
        object.__setattr__(self, "max_layers", whole_number("max_layers", self.max_layers))
        if self.fidelity is not None:
            fidelity = real_number("fidelity", self.fidelity, low=0, high=1)
            object.__setattr__(self, "fidelity", fidelity)

    @abstractmethod
    def layer(self, num_qubits: int) -> Sequence[int]:
        """Return one layer in the order its gates act: ``i`` is a gate on qubits i and i + 1."""

    def __repr__(self) -> str:
        growth = f", fidelity={self.fidelity}, max_layers={self.max_layers}"
        return f"{type(self).__name__}({self.layers}{'' if self.fidelity is None else growth})"


class BrickWall(Ansatz):
    """Each layer has gates on the even bonds, then on the odd bonds. Depth does not grow with n.

    Example:
        >>> BrickWall(2).layer(6)
        [0, 2, 4, 1, 3]
    """

    def layer(self, num_qubits: int) -> Sequence[int]:
        """Return the even bonds, then the odd ones."""
        return [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]


class Staircase(Ansatz):
    """Each layer has a gate on every bond in turn.

    It is far more faithful than a brick wall with as many gates, but its depth grows with n.

    Example:
        >>> list(Staircase(2).layer(6))
        [4, 3, 2, 1, 0]
    """

    def layer(self, num_qubits: int) -> Sequence[int]:
        """Return every bond, from the last qubit to the first."""
        return range(num_qubits - 2, -1, -1)


@dataclass(frozen=True, repr=False)
class ListedAnsatz(Ansatz):
    """Any ansatz on a fixed number of qubits, reduced to data so that it can be stored."""

    bonds: tuple[int, ...] = ()

    def layer(self, num_qubits: int) -> Sequence[int]:
        """Return the listed bonds."""
        return self.bonds


def as_ansatz(name: str, value: object) -> Ansatz:
    """Return ``value`` if it is an ansatz, or refuse it by ``name``."""
    if not isinstance(value, Ansatz):
        raise TypeError(f"{name} must be an ansatz such as BrickWall(2), got {value!r}.")
    return value


def checked_layer(ansatz: Ansatz, num_qubits: int) -> list[int]:
    """Return one layer of ``ansatz``, having checked that it fits the chain."""
    bonds = [int(bond) for bond in ansatz.layer(num_qubits)]
    if num_qubits > 1 and (not bonds or min(bonds) < 0 or max(bonds) > num_qubits - 2):
        raise ValueError(f"A layer of {ansatz} must list bonds from 0 to {num_qubits - 2}.")
    return bonds
