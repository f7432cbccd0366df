"""Getting past the local minima of DMRG.

A sweep cannot leave the eigenspace of a symmetry, nor cross a wide barrier. So several starts
compete at a small bond dimension before the long work, and the result is challenged after it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qiskit_fsqd.tensors._chain import MPS, Chain, bond_dimension, direct_sum
from qiskit_fsqd.tensors._gates import X, Z
from qiskit_fsqd.tensors.dmrg._problem import Landscape
from qiskit_fsqd.tensors.dmrg._sweep import Sweeper, SweepSettings, whole_problem
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._operator import applied, scaled, shifted
from qiskit_fsqd.tensors.mps._state import canonical, compressed, from_vector, inner, mirrored

_MULTISTART_BOND = 8
"""The bond dimension at which starts compete. More ranks them better, at a cubic cost."""
_RIVALS = 3
"""Random starts in a round. Each is a further chance to leave a minimum, and a further run."""
_MAX_ROUNDS = 12
"""Bounds the time spent on a glassy problem, where rounds go on finding lower states."""
_SHORT_CHAIN = 64
"""A longer chain begins with a single rival, as each costs more there."""

_DENSE_DIMENSION = 512
"""Up to here the whole matrix is diagonalized, which misses no state but is cubic."""
_MAX_WHOLE_QUBITS = 16
"""A whole vector has no local minima, but doubles in size with each qubit."""
_MAX_WHOLE_COST = 4e7
"""The most multiplications in one product with the whole vector. Beyond, sweeps take over."""
_MAX_WHOLE_PRODUCTS = 300
"""More resolve a smaller gap in the whole vector, and take longer."""


class Multistart:
    """Cheap runs from many starts, whose best parts are joined.

    Args:
        landscape: The problem.
        max_bond: The bond dimension of the final state. The runs use no more.
        rng: Draws the starts.
        tick: Called after each sweep.
    """

    def __init__(
        self,
        landscape: Landscape,
        max_bond: int,
        rng: np.random.Generator,
        tick: Callable[[], object],
    ) -> None:
        self._landscape = landscape
        self._bond = min(max_bond, _MULTISTART_BOND)
        self._rng = rng
        self._tick = tick

    def best(self, starts: Iterable[MPS]) -> Sweeper:
        """Return the lowest state that ``starts`` and random states lead to.

        If they all lead to one state, and no symmetry could have hidden another, that is all.
        Otherwise rounds of random rivals follow, until they bring nothing new.
        """
        is_short = self._landscape.length <= _SHORT_CHAIN
        best, *rivals = self.relaxed([*starts, *self._random_starts(_RIVALS if is_short else 1)])
        is_unanimous = all(_overlap(best, rival) > 0.5 for rival in rivals)
        if rivals and is_unanimous and not self._landscape.has_parities:
            return best

        idle_rounds = 0
        for count in range(_MAX_ROUNDS):
            if len(rivals) < _RIVALS:
                rivals += self.relaxed(self._random_starts(_RIVALS - len(rivals)))
            crossed = self._crossed(best, rivals[:_RIVALS], from_right=count % 2 == 1)
            winner = min([best, crossed, *rivals], key=_energy)

            margin = 1e-6 * self._landscape.resolution
            is_new = winner.energy < best.energy - margin and _overlap(best, winner) < 0.5
            idle_rounds = 0 if is_new else idle_rounds + 1
            best = winner
            rivals = []
            if idle_rounds == 1 + (is_short or count > 0):
                break
        return best

    def relaxed(self, starts: Iterable[MPS]) -> list[Sweeper]:
        """Sweep twice from each start that reaches the sector, and rank the results."""
        sweepers = []
        for start in starts:
            sweeper = self._landscape.sweeper(start, self._bond)
            if sweeper is not None:
                self._sweep(sweeper, self._bond, 1e-2, noise=1e-3)
                self._sweep(sweeper, self._bond, 1e-3, noise=1e-4)
                sweepers.append(sweeper)
        return sorted(sweepers, key=_energy)

    def _crossed(self, best: Sweeper, rivals: list[Sweeper], *, from_right: bool) -> Sweeper:
        """Sweep from ``best`` in a basis that holds the rivals too.

        At each bond the state may then go on as any of them, if a random probe finds that lower.
        """
        total = best.tensors
        for rival in rivals:
            total = direct_sum(total, scaled(rival.tensors, 1e-3))

        sweeper = self._landscape.sweeper(total, bond_dimension(total), from_right=from_right)
        if sweeper is None:
            return best
        self._sweep(sweeper, 2 * self._bond, 1e-3, noise=1e-4, probe=self._rng)
        self._sweep(sweeper, self._bond, 1e-3, noise=1e-4)
        return sweeper

    def _random_starts(self, count: int) -> list[MPS]:
        return [self._landscape.random_start(self._rng) for _ in range(count)]

    def _sweep(
        self,
        sweeper: Sweeper,
        bond: int,
        tolerance: float,
        *,
        noise: float,
        probe: np.random.Generator | None = None,
    ) -> None:
        sweeper.sweep(SweepSettings(bond, tolerance * self._landscape.resolution, noise, probe))
        self._tick()


def images(landscape: Landscape, mps: MPS) -> Iterator[list[MPS]]:
    """Yield the states that a broken symmetry would leave nearly as low as ``mps``.

    Each list holds a mirror image, in space or in spin. Where that is a second well, the list also
    holds the sum and the difference, one of which tunnelling lowers.
    """
    hamiltonian = landscape.hamiltonian
    energy = hamiltonian.energy(mps)
    flips = [MPS([flip @ tensor for tensor in mps]) for flip in (X, Z, X @ Z)]
    for image in (*flips, mirrored(mps)):
        is_level = abs(hamiltonian.energy(image) - energy) < 1e-3 * hamiltonian.scale
        if is_level and abs(inner(image, mps)) < 0.9:
            yield [image, *(canonical(direct_sum(mps, scaled(image, sign))) for sign in (1, -1))]
        else:
            yield [image]


class LanczosStep(NamedTuple):
    """Where H leads from a state: (H − E)|state> is ``coupling`` times ``direction``."""

    direction: MPS
    coupling: float
    gap: float
    """The energy of ``direction``, above that of the state."""


def lanczos_step(hamiltonian: Hamiltonian, mps: MPS, max_bond: int) -> LanczosStep:
    """Return the step from a normalized state that is centred on site 0."""
    energy = hamiltonian.energy(mps)
    centred = shifted(hamiltonian.mpo, hamiltonian.constant - energy)
    chain = Chain(applied(centred, mps, 1e-14, max_bond), center=len(mps) - 1)
    if (coupling := chain.norm()) == 0:
        return LanczosStep(mps, 0.0, 0.0)

    direction = chain.normalize().mps()
    return LanczosStep(direction, coupling, hamiltonian.energy(direction) - energy)


def can_solve_whole(landscape: Landscape) -> bool:
    """Say whether a chain is so short that its whole vector is affordable."""
    if landscape.length > _MAX_WHOLE_QUBITS:
        return False
    return bool(bond_dimension(landscape.mpo) * 2 ** (1.5 * landscape.length) <= _MAX_WHOLE_COST)


def solved_whole(landscape: Landscape, max_bond: int, rng: np.random.Generator) -> MPS | None:
    """Return a short chain's ground state from its whole vector, or ``None`` if that is dear."""
    if not can_solve_whole(landscape):
        return None

    problem = whole_problem(landscape.mpo, landscape.sector)
    if problem.dimension <= _DENSE_DIMENSION:
        _, state = problem.solve_densely()
    else:
        tolerance = max(1e-7 * landscape.resolution, 1e-13)
        _, state = problem.improve(problem.random_state(rng), tolerance, _MAX_WHOLE_PRODUCTS)

    length, half = landscape.length, landscape.length // 2
    in_qiskit_order = [*range(half, length), *reversed(range(half))]
    vector = state.reshape((2,) * length).transpose(in_qiskit_order).ravel()
    return compressed(from_vector(vector), 1e-16, max_bond)


def _energy(sweeper: Sweeper) -> float:
    return sweeper.energy


def _overlap(first: Sweeper, second: Sweeper) -> float:
    return abs(inner(first.tensors, second.tensors))
