"""The state that PySCF holds as its CI vector."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, prod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.frames.orbital._statevectors import rotated_vector
from qiskit_fsqd.subspace._strings import unpack

_BYTES_PER_DETERMINANT = 64
"""What making a dense vector takes at its peak: the strings, and complex copies to rotate."""


@dataclass(frozen=True, eq=False, repr=False)
class State(NDArrayOperatorsMixin):
    """One level of a solution. Used as an array, it is PySCF's dense vector, made on first use."""

    solution: Solution
    level: int

    ndim = 2
    dtype = np.dtype(float)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What ``isinstance`` sees too. PySCF takes anything but an array for a list of states."""
        return np.ndarray

    @property
    def frame(self) -> OrbitalFrame:
        """The solution's frame."""
        return orbital_frame(self.solution)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of strings of spin up and of spin down."""
        return tuple(
            comb(self.frame.num_qubits // 2, count) for count in self.frame.numbers.particles
        )

    @property
    def size(self) -> int:
        """The number of determinants."""
        return prod(self.shape)

    @cached_property
    def density_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """The spin-summed γ and Γ, in the given orbitals."""
        two_body = self.solution.rdm(2, self.level)
        if (others := sum(self.frame.particles) - 1) < 1:
            return self.solution.rdm(1, self.level), two_body
        return np.einsum("pqrr->qp", two_body) / others, two_body

    @cached_property
    def dense(self) -> np.ndarray:
        """The amplitudes of all determinants of the given orbitals, as PySCF orders them."""
        self.check_dense()
        frame = self.frame
        strings, amplitudes = frame.readout(self.solution.pairs).determinants(self.level)
        bits = unpack(strings, frame.num_qubits).reshape(len(strings), 2, -1)
        vector = np.zeros(self.shape)
        vector[_addresses(bits[:, 0]), _addresses(bits[:, 1])] = amplitudes
        if frame.rotation is None:
            return vector

        rotated = rotated_vector(
            vector.ravel().astype(complex), frame.rotation, frame.numbers.particles
        )
        return np.ascontiguousarray(rotated.real).reshape(self.shape)

    def check_dense(self) -> None:
        """Refuse a dense vector that does not fit in memory."""
        check_limit(
            "max_memory",
            _BYTES_PER_DETERMINANT * float(self.size),
            f"A dense CI vector of {self.size:,} determinants, as for NEVPT2, newton() or chk_ci,",
            "In place of NEVPT2, MC-PDFT (pyscf.mcpdft) with this solver needs none. Otherwise "
            "choose a smaller active space",
        )

    def __reduce_ex__(self, protocol: object) -> tuple[type, tuple[Solution, int]]:
        return State, (self.solution, self.level)

    def __deepcopy__(self, memo: object) -> State:
        return self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.dense, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, State) for each in options.get("out", ())):
            del options["out"]  # A state never changes, so ``state *= 2`` gives a new array.
        return getattr(ufunc, method)(*map(as_dense, inputs), **options)

    def __getitem__(self, index: Any) -> Any:
        return self.dense[index]

    def __len__(self) -> int:
        return self.shape[0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"A state of FSQDSolver has no attribute {name!r}.")
        return getattr(self.dense, name)

    def __repr__(self) -> str:
        energy, size = self.solution.energies[self.level], self.solution.subspace_dimension
        return f"<CI state {self.level} among {size:,} strings, of energy {energy:.10g}>"


def as_dense(value: Any) -> Any:
    """Return a state's dense vector, and anything else as it is."""
    return value.dense if isinstance(value, State) else value


def orbital_frame(solution: Solution) -> OrbitalFrame:
    """Return the frame of a solution that is known to be a molecule's."""
    assert isinstance(solution.frame, OrbitalFrame)
    return solution.frame


def in_orbitals(solution: Solution, orbitals: np.ndarray) -> Solution:
    """Return the same states, with the columns of ``orbitals`` as the given ones. It is exact."""
    frame = orbital_frame(solution)
    turned = replace(
        frame,
        integrals=frame.integrals.rotated(orbitals),
        numbers=frame.numbers.rotated(orbitals),
        rotation=orbitals.T if frame.rotation is None else orbitals.T @ frame.rotation,
    )
    return Solution(turned, solution.pairs, cluster=solution.cluster)


def _addresses(bits: np.ndarray) -> np.ndarray:
    """Return the rank of each row among all with as many ones, in PySCF's order."""
    addresses, ones = np.zeros(len(bits), dtype=np.int64), np.zeros(len(bits), dtype=np.intp)
    count = int(bits[0].sum())
    for orbital, column in enumerate(bits.T):
        ones += column
        skipped = np.array([min(comb(orbital, k), 2**62) for k in range(count + 1)])
        addresses += column * skipped[ones]
    return addresses
