"""The default circuit for a molecule: a unitary cluster Jastrow state from the integrals alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.transpiler import Target

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.circuits.fermionic._ladder import Rung, coupler_graph, longest_ladder
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._quantum_numbers import QuantumNumbers
from qiskit_fsqd.orbitals._determinant import lowest_determinant
from qiskit_fsqd.orbitals._hartree_fock import (
    canonical_orbitals,
    determinant_densities,
    fock_matrices,
)
from qiskit_fsqd.orbitals._selected_ci import System
from qiskit_fsqd.subspace._strings import pack, unpack
from qiskit_fsqd.subspace.operators._fermionic import fermionic_operator

_CHEAP_ORBITALS = 12
"""Up to here a repetition takes a simulator well under a second."""
_REFIT = {"optimize": True, "regularization": 3e-3, "options": {"maxiter": 50}}
"""ffsim's compressed factorization. Merely dropping the terms that a
device cannot carry leaves little more than the mean field."""


class _Spin(NamedTuple):
    """The mean field of one spin, in the mean-field orbitals."""

    occupied: slice
    empty: slice
    gaps: np.ndarray
    """ε_a − ε_i, of shape (occupied, empty)."""
    couplings: np.ndarray
    """The Fock matrix F_ia, of the same shape."""


def lucj_circuit(
    integrals: Integrals, numbers: QuantumNumbers, target: Target | None = None
) -> QuantumCircuit:
    """Return a circuit whose state is near the ground state, unmeasured and in the given orbitals.

    The state is R Π_k U_k exp(i J_k) U_k† |HF⟩ (Motta et al., Chem. Sci. 14, 11213 (2023)).
    ffsim factorizes second-order (MP2) amplitudes into the orbital rotations U_k and the density
    interactions J_k. R leads from the mean-field orbitals back to the given ones, which need not
    be Hartree–Fock orbitals. It costs no gate, since it merges with the last U_k.

    Args:
        integrals: The Hamiltonian.
        numbers: The wanted states. If |HF⟩ has no part of their spin and irrep, the lowest
            determinant that has takes its place.
        target: The device, less any dead couplers. The circuit then has one repetition, with only
            the interactions that its couplers carry, refitted to the amplitudes. Otherwise it has
            all interactions and eight repetitions, or four past twelve orbitals.
    """
    from ffsim.qiskit import OrbitalRotationJW

    with single_blas_thread():
        orbitals = canonical_orbitals(integrals, numbers.particles)
        orbitals = System(integrals, numbers).adapted(orbitals)
        rotated = integrals.rotated(orbitals)
        correlator = _cluster_jastrow(rotated, numbers.particles, target)

    num_orbitals = integrals.num_orbitals
    circuit = QuantumCircuit(2 * num_orbitals, name="lucj")
    circuit.append(_determinant(rotated, numbers.rotated(orbitals)), circuit.qubits)
    circuit.append(correlator, circuit.qubits)
    circuit.append(OrbitalRotationJW(num_orbitals, orbitals), circuit.qubits)
    return circuit


def _determinant(integrals: Integrals, numbers: QuantumNumbers) -> Gate:
    """Return the gate that fills the mean-field orbitals, in which the arguments are."""
    from ffsim.qiskit import PrepareHartreeFockJW, PrepareSlaterDeterminantJW

    size = integrals.num_orbitals
    operator = fermionic_operator(integrals, numbers)
    lowest = np.arange(size) < np.array(numbers.particles)[:, None]
    if operator.admits(pack(lowest.reshape(1, -1)))[0]:
        return PrepareHartreeFockJW(size, numbers.particles)

    up, down = unpack(lowest_determinant(operator), 2 * size).reshape(2, size)
    return PrepareSlaterDeterminantJW(
        size, (np.flatnonzero(up).tolist(), np.flatnonzero(down).tolist())
    )


def _cluster_jastrow(
    integrals: Integrals, particles: tuple[int, int], target: Target | None
) -> Gate:
    """Return ffsim's UCJ gate for integrals in mean-field orbitals."""
    import ffsim

    num_orbitals = integrals.num_orbitals
    rungs = _rungs(target, num_orbitals)
    chain = None if rungs is None else [(p, p + 1) for p in range(num_orbitals - 1)]

    options: dict[str, Any] = {"n_reps": 1, **_REFIT}
    if target is None:
        options = {"n_reps": 8 if num_orbitals <= _CHEAP_ORBITALS else 4}

    up, down = _spins(integrals, particles)
    opposite = _doubles(integrals, up, down)
    if particles[0] == particles[1]:
        balanced = ffsim.UCJOpSpinBalanced.from_t_amplitudes(
            opposite,
            t1=_angles(up.couplings, up.gaps),
            interaction_pairs=(chain, rungs),
            **options,
        )
        return ffsim.qiskit.UCJOpSpinBalancedJW(balanced)

    same = [_doubles(integrals, spin, spin) for spin in (up, down)]
    both_up, both_down = (doubles - doubles.swapaxes(2, 3) for doubles in same)
    unbalanced = ffsim.UCJOpSpinUnbalanced.from_t_amplitudes(
        (both_up, opposite, both_down),
        t1=(_angles(up.couplings, up.gaps), _angles(down.couplings, down.gaps)),
        interaction_pairs=(chain, rungs, chain),
        **options,
    )
    return ffsim.qiskit.UCJOpSpinUnbalancedJW(unbalanced)


def _rungs(target: Target | None, num_orbitals: int) -> list[Rung] | None:
    """Return the orbitals whose two spins can interact on the device, or ``None`` for all."""
    coupling_map = None if target is None else target.build_coupling_map()
    if coupling_map is None:
        return None

    device = coupler_graph(coupling_map.size(), coupling_map.get_edges())
    degree = max(map(device.degree, device.node_indices()))
    if degree == device.num_nodes() - 1 > 2:
        return None

    # A square lattice has a rung at every orbital, a hexagonal one at every second, and a heavy
    # hexagon at every fourth. A line has only the first, where it folds.
    spacings = (1,) if degree > 3 else (2, 4)
    ladders = [
        longest_ladder(device, num_orbitals, [(p, p) for p in range(0, num_orbitals, spacing)])
        for spacing in spacings
    ]
    return max((ladder.rungs for ladder in ladders), key=len) or [(0, 0)]


def _spins(integrals: Integrals, particles: tuple[int, int]) -> list[_Spin]:
    densities = determinant_densities(particles, np.eye(integrals.num_orbitals))
    focks = fock_matrices(integrals, densities)

    spins = []
    for fock, count in zip(focks, particles, strict=True):
        occupied, empty = slice(count), slice(count, None)
        levels = fock.diagonal()
        gaps = levels[empty] - levels[occupied, None]
        spins.append(_Spin(occupied, empty, gaps, fock[occupied, empty]))
    return spins


def _doubles(integrals: Integrals, first: _Spin, second: _Spin) -> np.ndarray:
    """Return t_ijab ≈ −(ai|bj) / (ε_a + ε_b − ε_i − ε_j), with i and a of the first spin."""
    block = integrals.two_body[first.empty, first.occupied, second.empty, second.occupied]
    gaps = first.gaps[:, None, :, None] + second.gaps[None, :, None, :]
    return _angles(block.transpose(1, 3, 0, 2), gaps)


def _angles(couplings: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return −½ arctan(2V / Δ), the exact mixing of two levels.

    It is the perturbative −V / Δ for a wide gap, and stays below π/4 as the gap closes.
    """
    floor = max(0.1 * np.abs(couplings).max(initial=0), 1e-6)
    return -0.5 * np.arctan(2 * couplings / np.maximum(gaps, floor))
