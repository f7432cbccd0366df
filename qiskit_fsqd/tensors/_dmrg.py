"""Ground states through quimb's two-site DMRG."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qiskit_fsqd._support.checks import Seed, integer_seed, real_number, warn, whole_number
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.tensors._chain import MPS, Tensors, bond_dimension, direct_sum
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian, as_hamiltonian
from qiskit_fsqd.tensors._mpo import scaled, shifted
from qiskit_fsqd.tensors._mps import as_mps, compressed, from_vector, inner
from qiskit_fsqd.tensors._projection import project_onto_sector
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors._sweep import CUTOFF, sweep

_FIRST_BOND = 8
_X, _Z = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])


@dataclass(frozen=True, eq=False)
class GroundState:
    """What :func:`ground_state` found."""

    energy: float
    """The energy of :attr:`mps`. It is variational."""
    converged: bool
    """Whether the sweeps had stopped lowering the energy."""
    energy_change: float
    """How much the last sweep changed the energy."""
    truncation_error: float
    """About the most energy one truncation cost in the last sweep. ``max_bond`` lowers it."""
    history: tuple[float, ...] = field(repr=False)
    """The energy after each sweep."""
    tensors: MPS = field(repr=False)
    """The normalized state, centred on site 0.

    :meta private:
    """
    penalty: tuple[float, ...] = field(default=(), repr=False)
    """The weights of the penalty that held the search in its sector.

    :meta private:
    """

    @property
    def mps(self) -> Any:
        """The normalized state as a quimb ``MatrixProductState``; site i is qubit i."""
        return to_quimb(self.tensors)

    @property
    def bond_dimension(self) -> int:
        """The largest bond dimension of :attr:`mps`."""
        return bond_dimension(self.tensors)

    _tensors = property(lambda self: self.tensors)
    _penalty = property(lambda self: self.penalty)


def ground_state(
    hamiltonian: Any,
    max_bond: int = 32,
    seed: Seed = None,
    *,
    sector: Sector | None = None,
    restarts: int = 0,
    max_sweeps: int = 30,
    tolerance: float = 1e-10,
) -> GroundState:
    """Find the ground state as an MPS, by DMRG.

    DMRG can settle in the wrong one of two mirror-image states, so the state with every spin
    flipped is tried as well. For other local minima, use ``restarts``.

    Args:
        hamiltonian: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
        max_bond: The largest bond dimension of the state.
        seed: Seeds the starting states.
        sector: The particle number or magnetization to search in.
        restarts: Further runs from random states. The lowest energy wins.
        max_sweeps: The most sweeps in a run. Stopping here gives a warning.
        tolerance: Sweeps stop when the next would change the energy by less than this share, or by
            much less than truncation costs.
    """
    operator = as_hamiltonian(hamiltonian)
    wanted = None if sector is None else occupations(sector, operator.num_qubits)
    return find_ground_state(operator, wanted, max_bond, seed, restarts, max_sweeps, tolerance)


def stiffened(
    hamiltonian: Hamiltonian, sector: Occupations, penalty: tuple[float, ...], factor: float
) -> tuple[float, ...]:
    """Return a stronger penalty. The weakest that works disturbs the search least."""
    if not penalty:
        return (hamiltonian.scale / 4, *[0.0] * len(sector.counts))
    return (factor * penalty[0], *penalty[1:])


@single_blas_thread()
def find_ground_state(
    hamiltonian: Hamiltonian,
    sector: Occupations | None,
    max_bond: int,
    seed: Seed,
    restarts: int = 0,
    max_sweeps: int = 30,
    tolerance: float = 1e-10,
) -> GroundState:
    """Do the work of :func:`ground_state`, for a validated Hamiltonian and sector."""
    rng = np.random.default_rng(integer_seed(seed))
    runs = 1 + whole_number("restarts", restarts, minimum=0)
    settings = _Settings(
        min(whole_number("max_bond", max_bond), 2 ** min(hamiltonian.num_qubits // 2, 40)),
        whole_number("max_sweeps", max_sweeps),
        real_number("tolerance", tolerance, low=0),
    )
    check_limit("max_bond", settings.max_bond, "DMRG", "Lower max_bond")
    size = settings.max_bond**2 * (bond_dimension(hamiltonian.mpo) + 4)
    check_limit("max_memory", 16 * size * (hamiltonian.num_qubits + 16), "DMRG", "Lower max_bond")

    def best_run(operator: Hamiltonian) -> GroundState:
        starts = (_start(operator, rng, is_random=run > 0) for run in range(runs))
        return min((_settle(operator, s, settings) for s in starts), key=lambda run: run.energy)

    if sector is not None:
        hamiltonian.check_conserves(sector)
    ground = best_run(hamiltonian)
    penalty: tuple[float, ...] = ()
    while sector is not None:
        inside = project_onto_sector(ground.tensors, sector)
        if inner(inside, inside).real > 0.9:
            state = as_mps(inside)
            energy = hamiltonian.energy(state)
            ground = replace(ground, energy=energy, tensors=state, penalty=penalty)
            break
        if penalty and penalty[0] > 1e3 * hamiltonian.scale:
            raise ValueError("DMRG did not reach the sector. Raise max_bond or restarts.")
        # The method of multipliers: chemical potentials do the work, so the square can stay weak.
        strength, *potentials = stiffened(hamiltonian, sector, penalty, 1.5)
        excesses = [as_hamiltonian(excess).energy(ground.tensors) for excess in sector.excesses()]
        steps = 2 * strength * np.clip(excesses, -2, 2)
        penalty = (strength, *(potentials + steps).tolist())
        ground = best_run(hamiltonian.penalized(sector, penalty))
    if not ground.converged:
        warn(
            f"DMRG had not converged after {len(ground.history)} sweeps: the last changed the "
            f"energy by {ground.energy_change:.2g}. Call ground_state with more max_sweeps."
        )
    return ground


search = find_ground_state


@dataclass(frozen=True)
class _Settings:
    max_bond: int
    max_sweeps: int
    tolerance: float


def _start(hamiltonian: Hamiltonian, rng: np.random.Generator, is_random: bool) -> Tensors:
    """Return a random state, or a noisy sum of uniform and staggered ones, which has no defects."""
    length, bond = hamiltonian.num_qubits, _FIRST_BOND
    patterns = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, -(0.5**0.5)]])
    tensors = []
    for site in range(length):
        tensor = rng.normal(size=(bond, 2, bond))
        if not is_random:
            tensor *= 0.02 / length**0.5
            vectors = np.concatenate([patterns, patterns[np.arange(4) ^ (site % 2)]])
            tensor[np.arange(bond), :, np.arange(bond)] += vectors
        tensors.append(tensor)
    tensors[0] = np.tensordot(rng.uniform(0.5, 1, (1, bond)), tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    return compressed(as_mps(tensors), CUTOFF)


def _settle(hamiltonian: Hamiltonian, start: Tensors, settings: _Settings) -> GroundState:
    """Run DMRG, then again from any spin-flipped copy of its state that is lower."""
    if hamiltonian.num_qubits == 1:
        values, vectors = np.linalg.eigh(hamiltonian.mpo[0].reshape(2, 2))
        energy = float(values[0]) + hamiltonian.constant
        return GroundState(energy, True, 0.0, 0.0, (energy,), from_vector(vectors[:, 0]))
    best = _converge(hamiltonian, start, settings)
    margin = 1e-12 * hamiltonian.scale * hamiltonian.num_qubits
    for flip in (_X, _Z, _X @ _Z):
        mirror = [flip @ tensor for tensor in best.tensors]
        starts = [mirror]
        if (
            abs(hamiltonian.energy(mirror) - best.energy) < 1e-3 * hamiltonian.scale
            and abs(inner(mirror, best.tensors)) < 0.9
        ):  # Two wells: tunnelling may put their sum or their difference lower.
            starts += [as_mps(direct_sum(best.tensors, scaled(mirror, s))) for s in (1, -1)]
        start = min(starts, key=hamiltonian.energy)
        if hamiltonian.energy(start) < best.energy - margin:
            rival = _converge(hamiltonian, start, settings, settings.max_bond)
            best = min(best, rival, key=lambda run: run.energy)
    return best


def _converge(
    hamiltonian: Hamiltonian, state: Tensors, settings: _Settings, bond: int = _FIRST_BOND
) -> GroundState:
    """Sweep with a doubling bond dimension and a tightening eigensolver until nothing changes."""
    # The shift keeps the lowest eigenvalue from zero, where no relative tolerance could be met.
    mpo = shifted(scaled(hamiltonian.mpo, 1 / hamiltonian.scale), -1.0)
    energies: list[float] = []
    change, converged, accuracy = np.inf, False, 1e-4
    with progress_bar("DMRG", "sweeps") as bar:
        while not converged and len(energies) < settings.max_sweeps:
            bond = min(bond, settings.max_bond)
            state, energy, loss = sweep(mpo, state, bond, accuracy / hamiltonian.num_qubits)
            if energies:
                before, change = change, abs(energy - energies[-1])
                # While changes fall steeply, the next can be foreseen instead of paid for.
                shrinkage = (
                    1.0 if len(energies) < 2 else np.clip(10 * change / (before or 1), 1e-3, 1)
                )
                enough = max(settings.tolerance * -energy / float(shrinkage), loss / 100)
                unhindered = bond == settings.max_bond or bond_dimension(state) < bond
                converged = unhindered and change <= enough
            energies.append(energy)
            accuracy = max(min(change, accuracy) / 100, loss, 1e-8)
            bond *= 2
            bar.update()
    return GroundState(
        hamiltonian.energy(state),
        converged,
        change * hamiltonian.scale,
        loss * hamiltonian.scale,
        tuple((energy + 1) * hamiltonian.scale + hamiltonian.constant for energy in energies),
        state,
    )
