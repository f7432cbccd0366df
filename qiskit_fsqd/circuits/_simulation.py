"""Running a program on an MPS."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.circuits._program import Product, Program
from qiskit_fsqd.hamiltonians._ordering import shortest_order
from qiskit_fsqd.tensors._chain import Chain
from qiskit_fsqd.tensors._gates import Gate, fuse
from qiskit_fsqd.tensors._linalg import ROUNDING
from qiskit_fsqd.tensors._mps import permuted, product_state

_CUTOFF = 1e-15
_MAX_ERROR = 3e-5
_EMPTY_WEIGHT = 1e-20


class EmptyProjectionError(ValueError):
    """The state was |0…0> already, so a zero projection leaves nothing."""


def chain_order(program: Program) -> list[int]:
    """Return the qubits in use, in an order that keeps the gates short.

    This undoes a device layout, whose numbering would make an MPS needlessly large.
    """
    prepared = [qubit for qubits, _ in program.preparations for qubit in qubits]
    touched = {q for step in program.steps for q in step.sites} | {*program.measurements.values()}
    others = sorted(touched.difference(prepared))
    if prepared or not others:
        return prepared + others
    pairs = sorted({step.sites for step in program.steps if len(step.sites) == 2})
    supports = np.zeros((len(pairs), len(others)), dtype=bool)
    columns = np.searchsorted(others, np.reshape(pairs, (-1, 2)))
    np.put_along_axis(supports, columns, True, axis=1)
    return [others[k] for k in shortest_order(supports, np.ones(len(pairs)))]


@single_blas_thread()
def simulate(program: Program, order: Sequence[int]) -> Chain:
    """Return the normalized final state, with qubit ``order[i]`` at site i.

    A split discards a weight of 1e-15, which no feasible number of shots could reveal. A projection
    magnifies that, so if the bound on the error grows large, the run is repeated at rounding level.
    """
    try:
        chain = _evolve(program, order, _CUTOFF)
        if chain.error <= _MAX_ERROR:
            return chain
    except EmptyProjectionError:
        pass
    return _evolve(program, order, ROUNDING)


def _evolve(program: Program, order: Sequence[int], cutoff: float) -> Chain:
    site_of = {qubit: site for site, qubit in enumerate(order)}
    held = [qubit for qubits, _ in program.preparations for qubit in qubits]
    tensors = [tensor for _, state in program.preparations for tensor in state]
    idle = sorted(set(order).difference(held))
    tensors += product_state([0] * len(idle))
    destinations = [site_of[qubit] for qubit in held + idle]
    if held and destinations != sorted(destinations):
        chain = Chain(permuted(tensors, destinations), cutoff=cutoff)
    else:
        chain = Chain(tensors, center=0, cutoff=cutoff)

    for is_gate, steps in groupby(program.steps, lambda step: isinstance(step, Gate)):
        placed = [step._replace(sites=tuple(site_of[q] for q in step.sites)) for step in steps]
        if is_gate:
            chain.apply(fuse([step for step in placed if isinstance(step, Gate)]))
            continue
        for product in (step for step in placed if isinstance(step, Product)):
            chain.add_product(dict(zip(product.sites, product.factors, strict=True)))
            if chain.norm() ** 2 < _EMPTY_WEIGHT:
                raise EmptyProjectionError(
                    "The qubits are in the all-zero state, so ZeroProjection leaves nothing to "
                    "sample. The filter prepares the state exactly; its energy is the answer."
                )
            chain.normalize()
    return chain.move_center(0).normalize()
