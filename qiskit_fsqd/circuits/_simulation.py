"""Running a program on an MPS."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.circuits._program import Product, Program
from qiskit_fsqd.hamiltonians._graph import shortest_order
from qiskit_fsqd.tensors._chain import MPS, Chain, bond_dimension
from qiskit_fsqd.tensors._gates import Gate, fuse
from qiskit_fsqd.tensors._linalg import ROUNDING
from qiskit_fsqd.tensors.mps._state import from_vector, permuted, product_state, to_vector
from qiskit_fsqd.tensors.mps._truncated import apply_truncated
from qiskit_fsqd.tensors.vectors._circuit import VectorCircuit

MAX_BOND_KEY = "fsqd_max_bond"
"""The entry of a circuit's metadata that lets the built-in sampler truncate it."""
DISCARDED_KEY = "discarded_weight"
"""The entry of a result's metadata with the share of the weight that this cost."""

_VECTOR_QUBITS = 16
"""Up to here nothing is truncated. On more, the shots of an exact MPS take long to draw."""
_TRUNCATED_CUTOFF = 1e-11
"""The weight that a split discards under a bond limit. Density matrices resolve little less."""
_CUTOFF = 1e-15
"""The weight that a split discards at first: smaller bonds against the risk of a second run."""
_MAX_ERROR = 3e-5
"""If the bound on the state's error is larger, the run is repeated at rounding level."""
_EMPTY_WEIGHT = 1e-20
"""A projection that leaves less has left only rounding."""


class EmptyProjectionError(ValueError):
    """The state was |0…0> already, so a zero projection leaves nothing."""


def chain_order(program: Program) -> list[int]:
    """Return the qubits in use, in an order that keeps the gates short.

    This undoes a device layout, whose numbering would make an MPS needlessly large.
    """
    prepared = _prepared_qubits(program)
    touched = {qubit for step in program.steps for qubit in step.sites}
    touched.update(program.measurements.values())
    others = sorted(touched.difference(prepared))
    if prepared or not others:
        return prepared + others

    pairs = sorted({step.sites for step in program.steps if len(step.sites) == 2})
    columns = np.searchsorted(others, np.reshape(pairs, (-1, 2)))
    supports = np.zeros((len(pairs), len(others)), dtype=bool)
    np.put_along_axis(supports, columns, True, axis=1)
    return [others[k] for k in shortest_order(supports, np.ones(len(pairs)))]


@single_blas_thread()
def simulate(program: Program, order: Sequence[int]) -> Chain:
    """Return the normalized final state, with qubit ``order[i]`` at site i.

    A split discards a weight of 1e-15, which no feasible number of shots could reveal. A projection
    magnifies that, so if the bound on the error grows large, the run is repeated at rounding level.
    The cost is O(bond³) for each gate, and for each site of a projection.

    Raises:
        EmptyProjectionError: A zero projection meets the all-zero state.
    """
    try:
        chain = _evolve(program, order, _CUTOFF)
        if chain.error <= _MAX_ERROR:
            return chain
    except EmptyProjectionError:
        pass
    return _evolve(program, order, ROUNDING)


@single_blas_thread()
def simulate_truncated(
    program: Program, order: Sequence[int], max_bond: int
) -> tuple[Chain, float]:
    """Return the final state at a bounded bond dimension, and the share of weight that it lost.

    On a few qubits a state vector is quicker, and loses nothing.
    """
    chain = initial_state(program, order, _TRUNCATED_CUTOFF)
    chain.max_bond = max([max_bond, *(bond_dimension(state) for _, state in program.preparations)])

    kept = 1.0
    with progress_bar("Simulating", "gates") as bar:
        for gates, products in _runs(program, order):
            if 2 <= len(order) <= _VECTOR_QUBITS:
                chain = _through_vector(chain, gates)
            else:
                kept *= apply_truncated(chain, gates, bar.update)
            for product in products:
                _apply_product(chain, product)
    return chain.move_center(0).normalize(), 1 - kept


def initial_state(program: Program, order: Sequence[int], cutoff: float = ROUNDING) -> Chain:
    """Return the prepared states, and |0> elsewhere, with qubit ``order[i]`` at site i."""
    prepared = _prepared_qubits(program)
    idle = sorted(set(order).difference(prepared))
    tensors = [tensor for _, state in program.preparations for tensor in state]
    tensors += product_state([0] * len(idle))

    site_of = {qubit: site for site, qubit in enumerate(order)}
    destinations = [site_of[qubit] for qubit in prepared + idle]
    if prepared and destinations != sorted(destinations):
        return Chain(permuted(MPS(tensors), destinations), cutoff=cutoff)
    return Chain(tensors, center=0, cutoff=cutoff)


def on_sites(steps: Sequence[Gate | Product], order: Sequence[int]) -> list[Gate | Product]:
    """Return the steps with qubit ``order[i]`` renamed to i."""
    site_of = {qubit: site for site, qubit in enumerate(order)}
    return [step._replace(sites=tuple(site_of[qubit] for qubit in step.sites)) for step in steps]


def _prepared_qubits(program: Program) -> list[int]:
    return [qubit for qubits, _ in program.preparations for qubit in qubits]


def _evolve(program: Program, order: Sequence[int], cutoff: float) -> Chain:
    chain = initial_state(program, order, cutoff)
    for gates, products in _runs(program, order):
        chain.apply(gates)
        for product in products:
            _apply_product(chain, product)
    return chain.move_center(0).normalize()


def _runs(program: Program, order: Sequence[int]) -> Iterator[tuple[list[Gate], list[Product]]]:
    """Yield the steps on the sites, in runs of fused gates or of products."""
    for _, alike in groupby(on_sites(program.steps, order), type):
        steps = list(alike)
        gates = [step for step in steps if isinstance(step, Gate)]
        yield fuse(gates), [step for step in steps if isinstance(step, Product)]


def _through_vector(chain: Chain, gates: list[Gate]) -> Chain:
    vector = np.array(to_vector(chain.mps()), dtype=complex)
    VectorCircuit(gates, vector.dtype).apply(vector)
    return Chain(from_vector(vector, _CUTOFF), center=len(chain.tensors) - 1)


def _apply_product(chain: Chain, product: Product) -> None:
    chain.add_product(dict(zip(product.sites, product.factors, strict=True)))
    if chain.norm() ** 2 < _EMPTY_WEIGHT:
        raise EmptyProjectionError(
            "The qubits are in the all-zero state, so ZeroProjection leaves nothing to "
            "sample. The filter prepares the state exactly; its energy is the answer."
        )
    chain.normalize()
