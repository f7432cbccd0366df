"""Checking shots and states against a molecule's spin order, particle numbers and symmetry."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.frames._protocol import Frame
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.hamiltonians._quantum_numbers import possible_spins
from qiskit_fsqd.hamiltonians._sector import Sector, occupations
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import permute, unpack

_SPIN_TOLERANCE = 0.05
"""How far <S²> may lie from an eigenvalue without a warning. Less would warn of truncations that do
no harm, and more would pass over real mixtures."""

NO_COMPONENT = (
    "No shot has a component of the molecule's total spin and irrep, although some have its "
    "particle numbers. A spin S needs at least 2S singly occupied orbitals."
)
SPIN_ORDERS = ("blocked", "interleaved")
_SIGNIFICANCE = 5.0
"""The standard deviations by which one spin order must lead. Fewer would decide on noisier shots,
and more often wrongly."""
_FEW_VALID = 0.01
"""The share of valid shots below which a majority with other particle numbers gets a warning. More
would also blame the circuit for a device's loss of particles."""


class SpinOrderEvidence(NamedTuple):
    """The shares of some shots that have a molecule's particle numbers, in each order."""

    blocked: float
    interleaved: float
    verdict: str | None
    """The order, if the shares decide it."""


def lacks_symmetry(frame: Frame, strings: np.ndarray) -> bool:
    """Say whether some of the user's strings have the particle numbers, and yet none is valid."""
    if frame.visible_sector is None or frame.is_valid(permute(strings, frame.order)).any():
        return False
    sector = occupations(frame.visible_sector, frame.num_qubits)
    return bool(sector.contains(unpack(strings, frame.num_qubits)).any())


def warn_of_mixed_spin(solution: Solution) -> None:
    """Warn if a molecule's ground state is far from every eigenvalue S(S + 1) that it can have."""
    value = solution.spin_square if solution.has_spin_squares else None
    sector = solution.frame.sector
    if value is None or sector is None or not isinstance(sector.particles, tuple):
        return

    spins = np.array(possible_spins(solution.num_qubits // 2, sector.particles))
    allowed = spins * (spins + 1)
    nearest = allowed[np.argmin(np.abs(allowed - value))]
    if abs(value - nearest) > _SPIN_TOLERANCE:
        warn(
            f"The state is not a spin eigenstate: <S²> is {value:.3f}, and the nearest eigenvalue "
            f"is {nearest:g}. The energy is still an upper bound, but it mixes several spins. Give "
            "the Molecule a total_spin (command line: --total-spin) for a state of one."
        )


def weigh_spin_orders(
    samples: Samples, num_qubits: int, particles: tuple[int, int]
) -> SpinOrderEvidence:
    """Compare the two readings of some shots.

    A reading wins if it alone fits every shot, or if the shots that fit only one reading favour it
    by five standard deviations. Very noisy shots decide nothing.
    """
    bits, counts = unpack(samples.strings, num_qubits), samples.counts
    up_qubits = range(num_qubits // 2)
    blocked = occupations(Sector(particles=particles, up_qubits=up_qubits), num_qubits)
    interleaved = occupations(Sector(particles=particles), num_qubits)
    fits_blocked, fits_interleaved = blocked.contains(bits), interleaved.contains(bits)

    lead = counts[fits_blocked].sum() - counts[fits_interleaved].sum()
    spread = math.sqrt(counts[fits_blocked != fits_interleaved].sum())
    verdict = None
    if fits_blocked.all() != fits_interleaved.all() or abs(lead) > _SIGNIFICANCE * spread:
        verdict = "blocked" if lead > 0 else "interleaved"

    total = counts.sum()
    return SpinOrderEvidence(
        blocked=float(counts[fits_blocked].sum() / total),
        interleaved=float(counts[fits_interleaved].sum() / total),
        verdict=verdict,
    )


def spin_order_of(sector: Sector | None, num_qubits: int) -> str | None:
    """Return the order in which a sector lays out two spins, if it is one of the two."""
    if sector is None or not isinstance(sector.particles, tuple):
        return None
    if sector.up_qubits is None:
        return "interleaved"
    return "blocked" if sector.up_qubits == tuple(range(num_qubits // 2)) else None


def reordered_spins(strings: np.ndarray, num_qubits: int, *, to: str) -> np.ndarray:
    """Return strings of the other order in the order ``to``."""
    to_blocked = np.arange(num_qubits).reshape(-1, 2).T.ravel()
    return permute(strings, to_blocked if to == "blocked" else np.argsort(to_blocked))


def warn_of_wrong_numbers(samples: Samples, sector: Sector | None, num_qubits: int) -> None:
    """Name the likely cause if shots fit another spin order or other particle numbers.

    Noise alone spreads the shots over many particle numbers, and is no cause for a warning.
    """
    if sector is None or not isinstance(particles := sector.particles, tuple):
        return
    if not samples.counts.any() or num_qubits % 2:
        return

    groups = occupations(sector, num_qubits).groups
    bits = unpack(samples.strings, num_qubits)
    ups, downs = (bits[:, groups == spin].sum(axis=1, dtype=np.int64) for spin in (0, 1))
    shares = np.bincount(ups * num_qubits + downs, samples.counts) / samples.counts.sum()
    valid = float(samples.counts[(ups == particles[0]) & (downs == particles[1])].sum())
    valid /= samples.counts.sum()

    expected = spin_order_of(sector, num_qubits) or "interleaved"
    evidence = weigh_spin_orders(samples, num_qubits, particles)
    best = max(evidence.blocked, evidence.interleaved)
    if evidence.verdict not in (None, expected) and best > valid:
        warn(
            f"The shots look {evidence.verdict}: in that spin order {best:.1%} of them have the "
            f"particle numbers {particles}, against {valid:.1%} in the {expected} order in which "
            "they were read. Check the circuit's spin order, or pass spin_order to process_shots."
        )
    elif shares.max() > 0.5 and valid < _FEW_VALID:
        warn(
            f"{shares.max():.0%} of the shots have the particle numbers "
            f"{divmod(int(shares.argmax()), num_qubits)}, but the problem has {particles}. Check "
            "the circuit's electrons, leaving out any frozen ones, and which half is spin up."
        )
