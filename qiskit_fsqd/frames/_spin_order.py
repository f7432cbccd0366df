"""Blocked and interleaved strings of a molecule, and telling which some shots are."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._sector import Sector, occupations
from qiskit_fsqd.subspace._search import Samples
from qiskit_fsqd.subspace._strings import permute, unpack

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
