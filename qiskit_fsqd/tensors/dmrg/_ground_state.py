"""Ground states by two-site DMRG."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from qiskit_fsqd._support.checks import (
    MAX_RESTARTS,
    Seed,
    bounded_count,
    integer_seed,
    real_number,
    warn,
    whole_number,
)
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Occupations, Sector, occupations
from qiskit_fsqd.hamiltonians._symmetries import no_paulis
from qiskit_fsqd.tensors._chain import MPS, Chain, bond_dimension, direct_sum
from qiskit_fsqd.tensors._linalg import lowest_eigenpair
from qiskit_fsqd.tensors._quimb import to_quimb
from qiskit_fsqd.tensors.dmrg._minima import (
    Multistart,
    can_solve_whole,
    images,
    lanczos_step,
    solved_whole,
)
from qiskit_fsqd.tensors.dmrg._penalty import estimated_penalty, penalty_for_stabilizers
from qiskit_fsqd.tensors.dmrg._problem import Landscape
from qiskit_fsqd.tensors.dmrg._sectors import SectorSearch
from qiskit_fsqd.tensors.dmrg._sweep import Sweeper, SweepSettings
from qiskit_fsqd.tensors.dmrg._tapering import Tapering, confined
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian, OperatorLike, as_hamiltonian
from qiskit_fsqd.tensors.mpo._operator import scaled
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._stabilizers import expectation_values
from qiskit_fsqd.tensors.mps._state import compressed, from_vector, product_state

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState

_SWEEPS = 30
"""The default of ``max_sweeps``. A caller without that setting gets as many for each restart."""
_MAX_SWEEPS = 10_000
"""A larger ``max_sweeps`` could only be a mistake."""
_LEVEL_SWEEPS = 12
"""The most sweeps for one of several levels. More resolve a crowded band, and take longer."""
_FIRST_BOND = 16
"""Where the doubling begins. Less makes the first sweeps cheaper, but adds sweeps."""
_FIRST_NOISE = 1e-5
"""More noise brings back states that truncation lost, but takes more sweeps to fade."""
_LEAST_NOISE = 1e-9
"""Weaker noise is switched off: it would add little, and keep every bond full."""
_CUTOFF = 1e-16
"""The weight that each bond of the final state may shed, for a smaller bond dimension."""
_EIGENSTATE = 1e-6
"""The variance, in units of the scale squared, up to which a state is no trap. Less would sweep
again for what the tolerance has left."""
_MAX_WIDENINGS = 5
"""How often such a state is widened. Each time may free one more cut, and costs a run."""
_INSIDE = 0.99
"""A state lies in a sector if each symmetry's expectation value is this near to its eigenvalue."""

_NO_EIGENSTATE = (
    "DMRG is trapped: its state is no eigenstate, although the bond dimension is ample. Raise "
    "restarts, or number the qubits so that the terms are short."
)
_CUT_SHORT = (
    "DMRG may be in the wrong sector: the Hamiltonian has so many Pauli symmetries that the search "
    "among their eigenvalues was cut short. Raise restarts, which lengthens it, or fix the "
    "eigenvalues with Sector(paulis=...)."
)


@dataclass(frozen=True, eq=False)
class GroundState:
    """What :func:`ground_state` found."""

    energy: float
    """The energy of :attr:`mps`. It is variational."""
    converged: bool
    """Whether the sweeps, and the search among sectors, had stopped lowering the energy.

    It promises no global minimum, and ``max_bond`` may still be too small.
    """
    energy_change: float
    """How much the last sweep changed the energy."""
    truncation_error: float
    """About the most energy one truncation cost in the last sweep. ``max_bond`` lowers it."""
    history: tuple[float, ...] = field(repr=False)
    """The energy after each sweep from the winning start."""
    tensors: MPS = field(repr=False)
    """The normalized state, centred on site 0.

    :meta private:
    """
    penalty: tuple[float, ...] = field(default=(), repr=False)
    """The weights of a penalty that makes the sector the lowest, if it needs one.

    :meta private:
    """
    doubt: str | None = field(default=None, repr=False)
    """The warning to give if it may be trapped.

    :meta private:
    """

    @property
    def mps(self) -> MatrixProductState:
        """The normalized state as a quimb ``MatrixProductState``; site i is qubit i."""
        return to_quimb(self.tensors)

    @property
    def bond_dimension(self) -> int:
        """The largest bond dimension of :attr:`mps`."""
        return bond_dimension(self.tensors)


def ground_state(
    hamiltonian: OperatorLike,
    max_bond: int = 32,
    seed: Seed = None,
    *,
    sector: Sector | None = None,
    restarts: int = 0,
    max_sweeps: int = _SWEEPS,
    tolerance: float = 1e-10,
) -> GroundState:
    """Find the ground state as an MPS, by two-site DMRG.

    Several starts compete at a small bond dimension, and their best parts are joined. The winner
    is swept to convergence, at a cost of O(qubits · max_bond³) for each sweep. It is then compared
    with its mirror images and, on up to about 14 qubits, with a solution for the whole vector.
    Beyond that size it is compared with the lowest sector that a search among the Pauli symmetries
    finds. A local minimum is then unlikely but possible; ``restarts`` makes it less likely.

    Args:
        hamiltonian: A ``SparsePauliOp``, a ``SparseObservable`` or a quimb MPO.
        max_bond: The largest bond dimension of the state.
        seed: Seeds the starting states.
        sector: The sector to search in. It is kept exactly, even if its Pauli strings need a
            larger bond dimension than ``max_bond``.
        restarts: Further runs from random states, at most 1000. The lowest energy wins.
        max_sweeps: The most sweeps from the winning start, at most 10,000. Stopping here gives a
            warning.
        tolerance: Sweeps stop when the next would change the energy by less than this share, or by
            much less than truncation costs.

    Returns:
        The state, its variational energy, and how well it converged.

    Raises:
        ValueError: The Hamiltonian is not Hermitian or does not conserve the sector, or a setting
            is out of range.
        LimitError: The job is larger than :data:`limits` allows.

    Example:
        >>> from qiskit_fsqd import ground_state, ising_chain
        >>> round(ground_state(ising_chain(20), seed=1).energy, 8)
        -25.69480999
    """
    operator = as_hamiltonian(hamiltonian)
    wanted = None if sector is None else occupations(sector, operator.num_qubits)
    max_sweeps = bounded_count("max_sweeps", max_sweeps, maximum=_MAX_SWEEPS)
    return find_ground_state(operator, wanted, max_bond, seed, restarts, max_sweeps, tolerance)


@single_blas_thread()
def find_ground_state(
    hamiltonian: Hamiltonian,
    sector: Occupations | None,
    max_bond: int,
    seed: Seed,
    restarts: int = 0,
    max_sweeps: int | None = None,
    tolerance: float = 1e-10,
    start: MPS | None = None,
) -> GroundState:
    """Do the work of :func:`ground_state`, for a validated Hamiltonian and sector.

    ``start`` is the ground state of a similar Hamiltonian.
    """
    rng = np.random.default_rng(integer_seed(seed))
    restarts = bounded_count("restarts", restarts, minimum=0, maximum=MAX_RESTARTS)
    sweeps = max_sweeps or _SWEEPS * (1 + restarts)
    tolerance = real_number("tolerance", tolerance, low=0)
    max_bond = min(whole_number("max_bond", max_bond), 2 ** min(hamiltonian.num_qubits // 2, 40))

    _check_affordable(hamiltonian, max_bond)
    if sector is not None:
        hamiltonian.check_conserves(sector)
    if hamiltonian.num_qubits == 1 and (sector is None or sector.stabilizers is None):
        return _single_qubit(hamiltonian, sector)

    with progress_bar("DMRG", "sweeps") as bar:
        run = _Run(Landscape(hamiltonian, sector), max_bond, sweeps, tolerance, rng, bar.update)
        if sector is None or sector.stabilizers is None:
            ground = run.lowest(restarts, start)
        else:
            ground = run.with_stabilizers(sector, restarts)

    if not ground.converged:
        remedy = f"Raise restarts: each also allows {_SWEEPS} more sweeps."
        warn(
            f"DMRG had not converged after {len(ground.history)} sweeps: the last changed the "
            f"energy by {ground.energy_change:.2g}. {'Raise max_sweeps.' if max_sweeps else remedy}"
        )
    if ground.doubt is not None:
        warn(ground.doubt)
    return replace(ground, converged=ground.converged and ground.doubt is None)


def rising_levels(
    hamiltonian: Hamiltonian, max_bond: int, rng: np.random.Generator, tick: Callable[[], object]
) -> Iterator[MPS]:
    """Yield the states of a chain from the lowest up, each by DMRG that avoids those before it."""
    _check_affordable(hamiltonian, max_bond)
    states: list[MPS] = []
    while True:
        run = _Run(Landscape(hamiltonian, None, states), max_bond, _LEVEL_SWEEPS, 1e-9, rng, tick)
        states.append(run.next_level())
        yield states[-1]


def _check_affordable(hamiltonian: Hamiltonian, max_bond: int) -> None:
    check_limit("max_bond", max_bond, "DMRG", "Lower max_bond")
    boundaries = (int(hamiltonian.expected_bonds.max()) + 4) * (hamiltonian.num_qubits + 16)
    check_limit("max_memory", 16 * max_bond**2 * (boundaries + 128), "DMRG", "Lower max_bond")


def _single_qubit(hamiltonian: Hamiltonian, sector: Occupations | None) -> GroundState:
    if sector is None:
        _, vectors = np.linalg.eigh(hamiltonian.mpo[0].reshape(2, 2))
        state = from_vector(vectors[:, 0])
    else:
        state = product_state([sum(sector.counts)])
    energy = hamiltonian.energy(state)
    return GroundState(energy, True, 0.0, 0.0, (energy,), state)


@dataclass(frozen=True)
class _Run:
    """The search for one ground state. ``tick`` is called after each sweep."""

    landscape: Landscape
    max_bond: int
    max_sweeps: int
    tolerance: float
    rng: np.random.Generator
    tick: Callable[[], object]

    def lowest(self, restarts: int, start: MPS | None = None) -> GroundState:
        """Return the best of the first run and the restarts."""
        hamiltonian = self.landscape.hamiltonian
        sector = self.landscape.sector
        starts = list(self.landscape.regular_starts(self.rng))
        if sector is not None:
            unconstrained = self._unconstrained()
            starts.append(unconstrained)

        multistart = Multistart(self.landscape, self.max_bond, self.rng, self.tick)
        first = self._continued(start, multistart, starts) or self._converged(
            multistart.best(starts)
        )
        best = self._challenged(first)
        for _ in range(restarts):
            rival = self._challenged(self._converged(multistart.best([])))
            best = min(best, rival, key=lambda found: found.energy)

        if sector is None:
            return self._among_sectors(best, 1 + restarts)
        penalty = estimated_penalty(hamiltonian, sector, best.tensors, unconstrained)
        return replace(best, penalty=penalty)

    def _continued(
        self, start: MPS | None, multistart: Multistart, starts: list[MPS]
    ) -> GroundState | None:
        """Sweep from a similar ground state, unless a cold start is cheap or is soon lower."""
        dtype = np.result_type(*{tensor.dtype for tensor in self.landscape.mpo})
        if start is None or can_solve_whole(self.landscape) or start[0].dtype != dtype:
            return None
        if (sweeper := self.landscape.sweeper(start, self.max_bond)) is None:
            return None

        warm = self._converged(sweeper)
        is_lowest = all(sweeper.energy <= rival.energy for rival in multistart.relaxed(starts))
        return warm if is_lowest else None

    def _unconstrained(self) -> MPS:
        """Return a rough ground state among all sectors."""
        landscape = Landscape(self.landscape.hamiltonian, None)
        multistart = Multistart(landscape, self.max_bond, self.rng, self.tick)
        return multistart.relaxed(landscape.regular_starts(self.rng))[0].tensors

    def _challenged(self, best: GroundState) -> GroundState:
        """Try the traps that sweeps cannot leave by themselves."""
        whole = solved_whole(self.landscape, self.max_bond, self.rng)
        best = self._widened(best) if whole is None else self._lower_of(best, whole)
        for alike in images(self.landscape, best.tensors):
            best = self._lower_of(best, min(alike, key=self.landscape.hamiltonian.energy))
        return best

    def _lower_of(self, best: GroundState, challenger: MPS) -> GroundState:
        """Sweep again from a challenger, if it is lower than the best state so far."""
        hamiltonian = self.landscape.hamiltonian
        margin = 1e-12 * self.landscape.resolution * hamiltonian.scale * hamiltonian.num_qubits
        margin = max(margin, 1e-15 * hamiltonian.scale * hamiltonian.num_qubits)
        if hamiltonian.energy(challenger) >= best.energy - margin:
            return best
        return self._swept_from(challenger, best)

    def _swept_from(self, start: MPS, best: GroundState) -> GroundState:
        sweeper = self.landscape.sweeper(start, 2 * self.max_bond)
        if sweeper is None:
            return best
        return min(best, self._converged(sweeper), key=lambda found: found.energy)

    def _widened(self, best: GroundState) -> GroundState:
        """Add H|state> to a state that has bond dimension to spare, and yet is no eigenstate.

        A pair of sites cannot begin the entanglement that a term on distant qubits needs.
        """
        hamiltonian = self.landscape.hamiltonian
        allowed = _EIGENSTATE + 100 * self.tolerance * hamiltonian.num_qubits
        for _ in range(_MAX_WIDENINGS):
            if best.bond_dimension >= self.max_bond:
                return best
            step = lanczos_step(hamiltonian, best.tensors, 2 * self.max_bond)
            if (step.coupling / hamiltonian.scale) ** 2 <= allowed:
                return best

            angle = math.atan2(2 * step.coupling, step.gap) / 2
            wider = direct_sum(best.tensors, scaled(step.direction, -math.tan(angle)))
            best = self._swept_from(compressed(wider, 1e-12, self.max_bond), best)
        return replace(best, doubt=_NO_EIGENSTATE)

    def _among_sectors(self, best: GroundState, effort: int) -> GroundState:
        """Challenge a state from the lowest sectors of the Pauli symmetries, if they are many."""
        hamiltonian = self.landscape.hamiltonian
        if hamiltonian.is_floor(best.energy) or can_solve_whole(self.landscape):
            return best
        if not self.landscape.has_many_sectors:
            return best

        search = SectorSearch(hamiltonian, no_paulis(hamiltonian.num_qubits), self.rng, self.tick)
        is_finished = search.explore([best.tensors], effort)

        sector = search.ranked()[0]
        values = expectation_values(best.tensors, search.tapering.stabilizers(sector))
        if (values[: len(search.symmetries.central)] < _INSIDE).any():
            tapered = self.in_sector(search.tapering, sector, 0).tensors
            lifted = search.tapering.lifted(tapered, sector, 4 * self.max_bond)
            best = self._swept_from(compressed(lifted, _CUTOFF, self.max_bond), best)
        return best if is_finished else replace(best, doubt=_CUT_SHORT)

    def in_sector(self, tapering: Tapering, sector: np.ndarray, restarts: int) -> GroundState:
        """Return the ground state of a tapered Hamiltonian."""
        if tapering.num_qubits > 1:
            landscape = Landscape(tapering.hamiltonian(sector), None)
            return replace(self, landscape=landscape).lowest(restarts)

        energy, vector = lowest_eigenpair(tapering.matrix(sector))
        return GroundState(energy, True, 0.0, 0.0, (energy,), from_vector(vector))

    def with_stabilizers(self, sector: Occupations, restarts: int) -> GroundState:
        """Return the lowest state of a sector that fixes Pauli strings, by tapering those."""
        hamiltonian = self.landscape.hamiltonian
        tapering = Tapering(*confined(hamiltonian, sector))
        unchanged = np.zeros(len(tapering.generators), dtype=bool)
        ground = self.in_sector(tapering, unchanged, restarts)

        whole = tapering.lifted(ground.tensors, unchanged)
        inside = Chain(project_onto_sector(compressed(whole, _CUTOFF, self.max_bond), sector))
        if inside.norm() ** 2 < 0.5:  # The sector itself needs a larger bond.
            inside = Chain(project_onto_sector(whole, sector))
        if inside.norm() ** 2 < 0.5:
            raise ValueError("No state has both the sector's particle numbers and its eigenvalues.")

        state = compressed(inside.mps(), _CUTOFF)
        penalty = penalty_for_stabilizers(hamiltonian, sector, state, self._unconstrained())
        return replace(ground, energy=hamiltonian.energy(state), tensors=state, penalty=penalty)

    def next_level(self) -> MPS:
        """Return the lowest state beside those that the landscape avoids."""
        multistart = Multistart(self.landscape, self.max_bond, self.rng, self.tick)
        return self._converged(multistart.best(self.landscape.regular_starts(self.rng))).tensors

    def _converged(self, sweeper: Sweeper) -> GroundState:
        """Sweep with a doubling bond, fading noise and a tightening eigensolver."""
        hamiltonian = self.landscape.hamiltonian
        bond = min(max(_FIRST_BOND, bond_dimension(sweeper.tensors)), self.max_bond)
        settings = SweepSettings(bond, 1e-5 * self.landscape.resolution, _FIRST_NOISE)

        energies: list[float] = []
        is_settled = False
        while not is_settled and len(energies) < self.max_sweeps:
            before = sweeper.energy
            sweeper.sweep(settings)
            self.tick()
            energies.append(sweeper.energy)
            is_settled = self._is_settled(sweeper, settings, energies, self.landscape.resolution)
            last = settings
            settings = self._following(sweeper, settings, abs(sweeper.energy - before))

        state = compressed(sweeper.tensors, _CUTOFF)
        return GroundState(
            energy=hamiltonian.energy(state),
            converged=is_settled or self._is_settled(sweeper, last, energies, 1.0),
            energy_change=_last_change(energies) * hamiltonian.scale,
            truncation_error=sweeper.loss * hamiltonian.scale,
            history=tuple(energy * hamiltonian.scale + hamiltonian.constant for energy in energies),
            tensors=state,
        )

    def _following(self, sweeper: Sweeper, settings: SweepSettings, change: float) -> SweepSettings:
        """Return the settings of the sweep after one that changed the energy by ``change``."""
        resolution = self.landscape.resolution
        foreseen = min(change / resolution, 1e-3) ** 2 * resolution
        is_truncating = sweeper.loss > 1e-12 * resolution
        noise = settings.noise if settings.max_bond < self.max_bond else settings.noise / 10
        return SweepSettings(
            max_bond=min(2 * settings.max_bond, self.max_bond),
            tolerance=self._residual(max(sweeper.loss, foreseen)),
            noise=noise if is_truncating and noise >= _LEAST_NOISE else 0.0,
        )

    def _residual(self, loss: float) -> float:
        """Return the residual whose cost is small beside both ``loss`` and the tolerance."""
        resolution = self.landscape.resolution
        allowed = max(self.tolerance * resolution, loss)
        return max(3e-3 * math.sqrt(allowed * resolution), 1e-15 * self.landscape.length)

    def _is_settled(
        self, sweeper: Sweeper, settings: SweepSettings, energies: list[float], resolution: float
    ) -> bool:
        """Say whether another sweep would gain nothing that matters at this resolution."""
        is_hindered = self.max_bond > settings.max_bond <= bond_dimension(sweeper.tensors)
        is_loose = settings.tolerance > 10 * self._residual(sweeper.loss)
        if settings.noise or is_hindered or is_loose:
            return False

        hamiltonian = self.landscape.hamiltonian
        traceless = 1 + abs(sweeper.energy)
        total = abs(sweeper.energy + hamiltonian.constant / hamiltonian.scale)
        size = min(resolution * traceless, max(total, 1e-3 * resolution))
        wanted = max(self.tolerance * size, 1e-14 * traceless)

        # While changes fall steeply, the next can be foreseen instead of paid for.
        change = _last_change(energies)
        before = _last_change(energies[:-1])
        shrinkage = np.clip(10 * change / before, 1e-3, 1) if 0 < before < math.inf else 1.0
        return bool(change * shrinkage <= wanted or change <= sweeper.loss / 100)


def _last_change(energies: list[float]) -> float:
    return abs(energies[-1] - energies[-2]) if len(energies) > 1 else math.inf
