"""The whole diagonal of U†HU, without the MPO of that operator.

The circuit is cut along the past light cones of its outputs. Few wires cross such a cut: one for
each layer of a staircase, and three or four in a brick wall of two layers. <x|U†HU|x> is contracted
from both ends for every setting of the inputs met so far, and one matrix product joins the halves.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.tensors._chain import MPO
from qiskit_fsqd.tensors._gates import Gate


class Slice(NamedTuple):
    """What the output of one site needs, beyond what the sites before it did."""

    site: int
    wires: list[int]
    """The sites whose wires come in from the slices before."""
    inputs: list[int]
    """The sites whose wires start here."""
    gates: list[Gate]

    def tensor(self) -> np.ndarray:
        """Return the gates' product, with the axes (wires in, inputs, output, wires out)."""
        sites = self.wires + self.inputs
        product = np.eye(2 ** len(sites)).reshape(-1, *[2] * len(sites))
        for gate in self.gates:
            axes = [1 + sites.index(site) for site in gate.sites]
            last = list(range(-len(axes), 0))
            matrix = gate.matrix.reshape([2, 2] * len(axes))
            product = np.moveaxis(np.tensordot(product, matrix, (axes, last)), last, axes)

        product = np.moveaxis(product, 1 + sites.index(self.site), 1)
        return product.reshape(2 ** len(self.wires), 2 ** len(self.inputs), 2, -1)


class DiagonalPlan(NamedTuple):
    """How to contract the diagonal, and what that costs."""

    slices: list[Slice]
    """From either end of the chain to the other."""
    meeting: int
    """How many of them are in the first half."""
    multiplications: float
    entries: float
    """The size of the largest array."""

    @classmethod
    def of(cls, gates: Sequence[Gate], bonds: np.ndarray) -> DiagonalPlan:
        """Return the cheapest plan for an MPO that has ``bonds`` left of its sites."""
        sites, channels = range(len(bonds)), np.append(bonds, 1.0)
        ascending = cls._along(_slices(gates, sites), channels)
        descending = cls._along(_slices(gates, sites[::-1]), channels[::-1])
        return min(ascending, descending, key=lambda plan: plan.multiplications)

    @classmethod
    def _along(cls, slices: list[Slice], channels: np.ndarray) -> DiagonalPlan:
        size = len(slices)
        wires = 2.0 ** np.array([*(len(part.wires) for part in slices), 0])
        settings = 2.0 ** np.cumsum([0, *(len(part.inputs) for part in slices)])

        left_work, left_entries = _half_costs(channels, wires, settings)
        remaining = 2**size / settings[::-1]
        right_work, right_entries = _half_costs(channels[::-1], wires[::-1], remaining)
        work = left_work + right_work[::-1] + 2**size * channels * wires**2

        meeting = int(work.argmin())
        largest_slice = max(4.0 ** len(part.wires + part.inputs) for part in slices)
        entries = max(left_entries[meeting], right_entries[size - meeting], largest_slice, 2**size)
        return cls(slices, meeting, float(work[meeting]), float(entries))

    @single_blas_thread()
    def diagonal(self, mpo: MPO) -> np.ndarray:
        """Return <x|U†HU|x> for every x, at an index that has site i in bit i."""
        tensors = mpo if self.slices[0].site == 0 else [tensor.swapaxes(0, 3) for tensor in mpo]
        steps = [(part.tensor(), tensors[part.site]) for part in self.slices]
        left = _contracted(steps[: self.meeting])
        right = _contracted(
            (gates.swapaxes(0, 3), tensor.swapaxes(0, 3))
            for gates, tensor in reversed(steps[self.meeting :])
        )

        parts = self.slices[: self.meeting] + self.slices[self.meeting :][::-1]
        sites = [site for part in parts for site in part.inputs]
        table = (left @ right.T).real.reshape([2] * len(sites))
        return table.transpose(np.argsort(sites)[::-1]).ravel()


def _slices(gates: Sequence[Gate], sites: range) -> list[Slice]:
    """Give each gate to the first of ``sites`` whose output it can affect."""
    owned: dict[int, list[Gate]] = {site: [] for site in sites}
    first_reached = {site: site for site in sites}
    for gate in reversed(gates):
        owner = min((first_reached[site] for site in gate.sites), key=sites.index)
        owned[owner].append(gate)
        for site in gate.sites:
            first_reached[site] = owner

    slices = []
    wires: list[int] = []
    for site in sites:
        inputs = [start for start in sites if first_reached[start] == site]
        slices.append(Slice(site, wires, inputs, owned[site][::-1]))
        wires = [wire for wire in wires + inputs if wire != site]
    return slices


def _half_costs(
    channels: np.ndarray, wires: np.ndarray, settings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the multiplications and the largest array up to each cut, from the sizes at each."""
    opened = 4 * settings[:-1] * channels[1:] * wires[:-1] ** 2
    closed = settings[1:] * channels[1:] * wires[1:] ** 2
    by_gates = settings[1:] / settings[:-1] * opened * wires[1:] + 2 * closed * wires[:-1]

    work = np.cumsum(opened * channels[:-1] + by_gates)
    return np.append(0, work), np.append(1, np.maximum.accumulate(np.maximum(opened, closed)))


def _contracted(steps: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return (settings of the inputs, channel · bra wires · ket wires) after some sites."""
    boundary = np.ones((1, 1))
    for gates, tensor in steps:
        wires, num_inputs, _, wires_out = gates.shape
        count, channels = len(boundary), tensor.shape[3]

        opened = np.tensordot(boundary.reshape(count, len(tensor), wires, wires), tensor, (1, 0))
        opened = opened.transpose(0, 5, 1, 3, 2, 4).reshape(-1, 2 * wires)

        shape = count, num_inputs, channels, wires_out, wires_out
        closed = np.empty(shape, dtype=np.result_type(opened, gates))
        for setting in range(num_inputs):
            ket = gates[:, setting].reshape(2 * wires, wires_out)
            half = (opened @ ket).reshape(count, channels, 2 * wires, wires_out)
            np.matmul(ket.conj().T, half, out=closed[:, setting])
        boundary = closed.reshape(count * num_inputs, -1)
    return boundary
