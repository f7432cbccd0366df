"""The orbitals that a search starts from, and the spin patterns of localized ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.linalg import polar
from tqdm import tqdm

from qiskit_fsqd.orbitals._derivatives import rotation
from qiskit_fsqd.orbitals._determinant import lowest_determinant, spin_fillings
from qiskit_fsqd.orbitals._factors import Factors
from qiskit_fsqd.orbitals._hartree_fock import fock_matrices, hartree_fock
from qiskit_fsqd.orbitals._natural import natural_trial, nearest_determinant
from qiskit_fsqd.orbitals._selected_ci import SMALL_DIMENSION, System, Trial
from qiskit_fsqd.subspace._strings import pack, unpack
from qiskit_fsqd.subspace.operators.determinants import DeterminantOperator

Draw = Callable[[], np.ndarray]
"""Returns orbitals, which differ from one call to the next in what is left to chance."""

_FRACTIONAL = 0.1
"""An orbital is magnetic if its occupation is this far from 0 and 2. Less takes in bonds too."""
_HALF_FILLED = 0.5
"""An orbital is nearly half filled if its occupation is this near to 1."""
_ROUGH = 1e-4
"""How well overlaps and localized orbitals are converged. Less takes more steps, for orbitals that
are optimized afterwards."""
_MAX_ITERATIONS = 200
"""Ends a localization that is still creeping."""
_JITTER = 0.1
"""The angle by which each orbital of a draw is turned at random. Less stays at the saddle points
that symmetry makes, and more loses the start's character."""


class Starts:
    """The kinds of orbitals that a search starts from. Each draw of one kind is another."""

    def __init__(
        self, system: System, known: Trial | None, rng: np.random.Generator, bar: tqdm
    ) -> None:
        """The natural orbitals come from the state ``known``, unless another is found lower."""
        self._system, self._rng = system, rng
        sites = partial(_localized_shells, system, [np.eye(system.num_orbitals)], rng)
        first = self._trial(sites(), SMALL_DIMENSION)
        if known is not None and known.energy < first.energy:
            first = known

        self._natural = natural = natural_trial(system, first, bar)
        peak = natural.pairs.strings[[natural.pairs.weights.argmax()]]
        self.uncorrelated_energy = float(system.operator(natural.orbitals).diagonal(peak)[0])
        """That of the heaviest string in natural orbitals, which any start must soon beat."""

        self._draws: dict[str, Draw] = {
            "bond": partial(bond_orbitals, system, natural.orbitals, rng),
            **magnetic_orbitals(system, rng),
        }
        # If all unpaired orbitals are half filled, the magnetic ones are the sites that matter.
        is_local = first.energy < self.uncorrelated_energy
        if "paired" in self._draws or (is_local and "magnetic" not in self._draws):
            self._draws["site"] = sites

    def first(self, dimension: int) -> Iterator[tuple[str, Trial]]:
        """Yield each kind with a start of ``dimension`` strings."""
        yield "natural", self.natural_among(dimension)
        for kind in self._draws:
            yield kind, self.drawn(kind, dimension)

    def natural_among(self, dimension: int) -> Trial:
        """Return the natural orbitals as they are, with ``dimension`` strings."""
        return self._system.trial(self._natural.orbitals, dimension, self._natural.pairs)

    def drawn(self, kind: str, dimension: int) -> Trial:
        """Return a new start of this kind, turned a little at random."""
        is_natural = kind == "natural"
        orbitals = self._natural.orbitals if is_natural else self._draws[kind]()
        orbitals = self._system.adapted(jittered(orbitals, _JITTER, self._rng))
        return self._trial(orbitals, dimension, self._natural if is_natural else None)

    def _trial(self, orbitals: np.ndarray, dimension: int, like: Trial | None = None) -> Trial:
        system, operator = self._system, self._system.operator(orbitals)
        first = nearest_determinant(system, like, orbitals) if like else neel_determinant(operator)
        return Trial(orbitals, system.selected_ci(operator, dimension, first))


def bond_orbitals(system: System, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Localize the full, the half-filled and the empty natural orbitals, each among themselves.

    That gives bonds and their antibonds, which suit extended systems.
    """
    shells = np.split(natural, sorted(system.particles), axis=1)
    return _localized_shells(system, shells, rng)


def magnetic_orbitals(system: System, rng: np.random.Generator) -> dict[str, Draw]:
    """Return, by name, draws of orbitals for the spins that unrestricted Hartree–Fock unpairs.

    Its natural orbitals (Pulay and Hamilton, J. Chem. Phys. 88, 4926 (1988)) come in pairs, with
    occupations 1 ± d for corresponding orbitals of overlap d.

    - ``"magnetic"`` localizes all those of fractional occupation together. They suit stretched
      bonds, metal clusters and Mott insulators.
    - ``"paired"`` localizes only the nearly half-filled ones, and keeps each other bond beside its
      antibond. They suit a half-filled shell inside a band, as in a lattice at moderate coupling.
    """
    for particles in spin_fillings(system.numbers):
        up, down = sorted(_unrestricted(system, particles, rng), key=lambda spin: -spin.shape[1])
        overlaps = np.linalg.svd(up.T @ down, compute_uv=False)
        unpaired = sum(particles) - 2 * np.count_nonzero(overlaps >= _HALF_FILLED)
        if unpaired >= 2 * (system.numbers.total_spin or 0):
            break

    num_full, num_bonds = (
        int(np.sum(overlaps >= bound)) for bound in (1 - _FRACTIONAL, _HALF_FILLED)
    )
    if num_full == len(overlaps):
        return {}

    def shells() -> list[np.ndarray]:
        """Return the full orbitals, bonds, half-filled orbitals, antibonds and empty orbitals."""
        natural = _natural_pairs(up, down, len(overlaps) - num_full, rng)
        electrons = sum(system.particles)
        return np.split(
            natural, [num_full, num_bonds, electrons - num_bonds, electrons - num_full], 1
        )

    def magnetic() -> np.ndarray:
        full, *fractional, empty = shells()
        return _localized_shells(system, [full, np.hstack(fractional), empty], rng)

    def paired() -> np.ndarray:
        orbitals = shells()
        orbitals[::2] = [localized(system.factors, shell, rng) for shell in orbitals[::2]]
        return system.adapted(np.hstack(orbitals))

    has_both = num_full < num_bonds < len(overlaps)
    return {"magnetic": magnetic, "paired": paired} if has_both else {"magnetic": magnetic}


def jittered(orbitals: np.ndarray, angle: float, rng: np.random.Generator) -> np.ndarray:
    """Turn each of the (n, n) ``orbitals`` by about ``angle``, toward a random mix of the rest."""
    size = len(orbitals)
    angles = rng.normal(scale=angle / size**0.5, size=size * (size - 1) // 2)
    return rotation(angles, size) @ orbitals


def _natural_pairs(
    up: np.ndarray, down: np.ndarray, num_split: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a mean field's natural orbitals by falling occupation, from its occupied ones.

    Only the ``num_split`` least alike pairs get their antibonds. Equal pairs are mixed at random.
    """
    noise = _ROUGH * rng.normal(size=(len(up), len(up)))
    left, _, right = np.linalg.svd(up.T @ (np.eye(len(up)) + noise) @ down)
    up, lone = np.split(up @ left, [len(right)], axis=1)
    down = down @ right.T

    antibonds = (up - down)[:, ::-1][:, :num_split]
    return np.linalg.qr(np.hstack([up + down, lone, antibonds]), mode="complete").Q


def _unrestricted(
    system: System, particles: tuple[int, int], rng: np.random.Generator
) -> list[np.ndarray]:
    """Return each spin's occupied orbitals in a mean field, from a low localized determinant."""
    sites = localized(system.factors, np.eye(system.num_orbitals), rng)
    string = neel_determinant(DeterminantOperator(system.rotated(sites), particles))
    occupations = unpack(string, 2 * system.num_orbitals).reshape(2, 1, -1)
    focks = fock_matrices(system.integrals, (sites * occupations) @ sites.T)

    orbitals = hartree_fock(system.integrals, particles, np.linalg.eigh(focks).eigenvectors)
    return [spin[:, :count] for spin, count in zip(orbitals, particles, strict=True)]


def _localized_shells(
    system: System, shells: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    return system.adapted(np.hstack([localized(system.factors, shell, rng) for shell in shells]))


def localized(factors: Factors, orbitals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mix the (n, m) ``orbitals`` to maximize their self-repulsion Σ_p (pp|pp).

    The criterion is that of Edmiston and Ruedenberg, Rev. Mod. Phys. 35, 457 (1963), with the
    factors' weights taken as positive. Each iteration moves to the orthogonal matrix nearest to
    the gradient, in O(m³) for each factor. A random start breaks the orbitals' symmetry.
    """
    count = orbitals.shape[1]
    if count < 2 or not len(factors.weights):
        return orbitals

    weights = np.abs(factors.weights) / np.abs(factors.weights).max()
    matrices = orbitals.T @ factors.matrices @ orbitals
    stacked = (matrices + matrices.transpose(0, 2, 1)).reshape(-1, count) / 2

    mixing = polar(orbitals.T @ rng.normal(size=orbitals.shape))[0]
    for _ in range(_MAX_ITERATIONS):
        images = (stacked @ mixing).reshape(-1, count, count)
        diagonals = np.einsum("kap,ap->kp", images, mixing)
        gradient = np.einsum("kap,kp->ap", images, weights[:, None] * diagonals)

        # The small shift holds in place the orbitals with no repulsion, such as those of a bath.
        before, mixing = mixing, polar(gradient + _ROUGH**3 * mixing)[0]
        if np.abs(mixing - before).max() < _ROUGH:
            break
    return orbitals @ mixing


def neel_determinant(operator: DeterminantOperator) -> np.ndarray:
    """Return a low (1, words) string of localized orbitals, with its open shells' spins ordered.

    A determinant's own energy holds only the direct exchange K, which aligns all spins. So they
    are ordered as in an Ising model that has Anderson's superexchange too: two parallel spins cost
    2t²/U − K, for the hopping t and the energy U that it takes.
    """
    integrals, string = operator.integrals, lowest_determinant(operator)
    bits = unpack(string, operator.num_qubits).reshape(2, -1)
    lone = np.flatnonzero(bits[0] != bits[1])
    if len(set(bits[0, lone])) < 2:
        return string

    among = np.ix_(lone, lone)
    densities = np.array([np.diag(bits.mean(axis=0))] * 2)
    hopping = fock_matrices(integrals, densities)[0][among]
    coulomb = np.einsum("ppqq->pq", integrals.two_body)[among]
    exchange = np.einsum("pqqp->pq", integrals.two_body)[among]

    # This is the two-site Hubbard model's value, which stays finite as U vanishes.
    repulsion = np.add.outer(np.diag(coulomb), np.diag(coulomb)) / 2 - coulomb
    costs = (np.hypot(repulsion, 4 * hopping) - repulsion) / 4 - exchange
    np.fill_diagonal(costs, 0)

    is_up = _ising_ground_state(costs, int(np.count_nonzero(bits[0, lone])))
    bits[:, lone] = is_up, ~is_up
    return pack(bits.reshape(1, -1))


def _ising_ground_state(costs: np.ndarray, num_up: int) -> np.ndarray:
    """Say which spins are up in a low state of ½ Σ ``costs``_pq s_p s_q.

    It starts from the softest mode of zero magnetization, and swaps pairs while that gains.
    """
    centring = np.eye(len(costs)) - 1 / len(costs)
    softest = np.linalg.eigh(centring @ costs @ centring).eigenvectors[:, 0]
    spins = -np.ones(len(costs))
    spins[np.argsort(softest)[:num_up]] = 1

    while True:
        fields = spins * (costs @ spins)
        gains = np.where(spins[:, None] > spins, fields[:, None] + fields + 2 * costs, 0)
        if gains.max() <= _ROUGH * np.abs(costs).max():
            return spins > 0
        spins[list(np.unravel_index(gains.argmax(), gains.shape))] *= -1
