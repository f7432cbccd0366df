"""Noiseless shots of a program, from its final MPS or straight through its gates.

Shallow gates on an entangled state multiply its bond dimension, and splitting that larger state
costs more than all the shots. But a bit waits only for the gates in its past light cone, and the
rest cancel against their adjoints. So each shot can carry the few qubits of that cone along with
the bond of the state before the gates. Nothing is split, so nothing is truncated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.circuits._program import Product, Program
from qiskit_fsqd.circuits._simulation import initial_state, on_sites, simulate
from qiskit_fsqd.sampling.builtin._exact import SiteStep, draw_in_stages, draw_shots
from qiskit_fsqd.tensors._chain import MPS, bond_dimension
from qiskit_fsqd.tensors._gates import Gate, fuse
from qiskit_fsqd.tensors._light_cones import LightCones

_MIN_BOND = 20
"""Below this bond dimension, forming the final state is too cheap to be worth avoiding."""
_MAX_OPEN_QUBITS = 8
"""The most qubits that a shot carries unmeasured. Each doubles its time and memory."""
_MAX_REJECTED = 0.75
"""If a projection would reject a larger share of the shots, the state is projected instead."""
_SPLIT_COST = 100
"""The multiplications in splitting a pair of sites, in units of bond³."""


class ShotSource(NamedTuple):
    """A program made ready for sampling."""

    draw: Callable[[int, np.random.Generator], np.ndarray]
    """Takes a number of shots and a generator, and returns the bits, (shots, sites)."""
    truncation_error: float
    """A bound on the norm of the sampled state's error."""
    bond_dimension: int
    """The most numbers that a shot carries from one site to the next."""


class _Cone(NamedTuple):
    """The gates that a site is the first to wait for, and the site after the last open one."""

    gates: list[Gate]
    stop: int


def noiseless_source(program: Program, order: Sequence[int], shots: int) -> ShotSource:
    """Return the cheaper way to draw ``shots`` shots, with qubit ``order[i]`` at site i."""
    source = _through_gates(program, order, shots)
    if source is not None:
        return source

    state = simulate(program, order)
    return ShotSource(
        draw=partial(draw_shots, state.mps()),
        truncation_error=state.error,
        bond_dimension=bond_dimension(state.tensors),
    )


def _through_gates(program: Program, order: Sequence[int], shots: int) -> ShotSource | None:
    """Return a source that never forms the final state, or ``None`` where that does not pay."""
    if all(bond_dimension(found.state) < _MIN_BOND for found in program.preparations):
        return None

    steps = on_sites(program.steps, order)
    is_projected = bool(steps) and _removes_zero_string(steps[-1], len(order))
    gates = [step for step in steps if isinstance(step, Gate)]
    if not gates or len(gates) + is_projected < len(steps):
        return None

    state = initial_state(program, order).move_center(0).mps()
    cones = _cones_of(fuse(gates), len(state))
    if not _is_cheaper(state, cones, shots):
        return None

    stages = _stages(state, cones)
    draw = partial(draw_in_stages, stages)
    if is_projected:
        rejected = _zero_probability(stages)
        if rejected > _MAX_REJECTED:
            return None
        draw = partial(_draw_nonzero, stages, 1 - rejected)
    return ShotSource(draw, truncation_error=0.0, bond_dimension=max(_carried(state, cones)))


def _removes_zero_string(step: Gate | Product, length: int) -> bool:
    return isinstance(step, Product) and step.is_zero_projection and len(step.sites) == length


def _cones_of(gates: Sequence[Gate], length: int) -> list[_Cone]:
    """Give each gate to the first site whose past light cone holds it."""
    cones = []
    stop = 0
    for site, own in enumerate(LightCones(length, gates).gates_by_first_site()):
        stop = max(stop, site + 1, *(max(gate.sites) + 1 for gate in own))
        cones.append(_Cone(own, stop))
    return cones


def _carried(state: MPS, cones: Sequence[_Cone]) -> list[int]:
    """Return the size of a shot's boundary after each bit. It bounds the final state's bond."""
    return [
        state[cone.stop - 1].shape[2] * 2 ** (cone.stop - site - 1)
        for site, cone in enumerate(cones)
    ]


def _is_cheaper(state: MPS, cones: Sequence[_Cone], shots: int) -> bool:
    """Compare the multiplications of the two ways, roughly."""
    if any(cone.stop - site > _MAX_OPEN_QUBITS for site, cone in enumerate(cones)):
        return False

    through_gates = through_state = 0.0
    for site, (cone, carried) in enumerate(zip(cones, _carried(state, cones), strict=True)):
        prefixes = min(shots, 2**site)
        bond = min(carried, 2 ** (site + 1), 2 ** (len(state) - site - 1))
        through_state += _SPLIT_COST * bond**3 + 2 * prefixes * bond**2
        through_gates += 2 * shots * carried * (len(state[site]) + 2 ** (cone.stop - site))
    return through_gates < through_state


def _stages(state: MPS, cones: Sequence[_Cone]) -> list[SiteStep]:
    """Multiply out each cone's new sites and its gates."""
    gate_types = {gate.matrix.dtype for cone in cones for gate in cone.gates}
    dtype = np.result_type(*{tensor.dtype for tensor in state}, *gate_types)

    stages = []
    opened = 0
    for site, cone in enumerate(cones):
        sites = _merged(MPS(state[opened : cone.stop]), dtype) if cone.stop > opened else None
        unitary = _unitary(cone, site, dtype) if cone.gates else None
        stages.append(SiteStep(sites, unitary))
        opened = cone.stop
    return stages


def _merged(tensors: MPS, dtype: np.dtype) -> np.ndarray:
    """Return neighbouring sites as one matrix, (left bond, 2^sites · right bond)."""
    merged = np.eye(len(tensors[0]), dtype=dtype)
    for tensor in tensors:
        merged = merged.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
    return merged.reshape(len(tensors[0]), -1)


def _unitary(cone: _Cone, first: int, dtype: np.dtype) -> np.ndarray:
    """Return the product of a cone's gates, with site ``first`` as the most significant bit."""
    count = cone.stop - first
    product = np.eye(2**count, dtype=dtype).reshape(*[2] * count, -1)
    for gate in cone.gates:
        axes = [site - first for site in gate.sites]
        front = list(range(len(axes)))
        moved = np.moveaxis(product, axes, front)
        acted = gate.matrix @ moved.reshape(len(gate.matrix), -1)
        product = np.moveaxis(acted.reshape(moved.shape), front, axes)
    return np.ascontiguousarray(product.reshape(2**count, -1))


def _zero_probability(stages: Sequence[SiteStep]) -> float:
    """Return the probability of the all-zero string."""
    boundary = np.ones(1)
    for stage in stages:
        if stage.sites is not None:
            boundary = boundary.reshape(-1, len(stage.sites)) @ stage.sites
        if stage.unitary is not None:
            boundary = stage.unitary @ boundary.reshape(len(stage.unitary), -1)
        boundary = boundary.reshape(2, -1)[0]
    return float(abs(boundary.item()) ** 2)


def _draw_nonzero(
    stages: Sequence[SiteStep], accepted: float, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw until ``shots`` shots are not all zero, which a share ``accepted`` of them is."""
    batches = []
    missing = shots
    while missing:
        bits = draw_in_stages(stages, math.ceil(missing / accepted), rng)
        batches.append(bits[bits.any(axis=1)][:missing])
        missing -= len(batches[-1])
    return np.asfortranarray(np.concatenate(batches))
