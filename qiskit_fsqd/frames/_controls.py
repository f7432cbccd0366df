"""What the same processing reaches without the shots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_fsqd.frames._growth import grown
from qiskit_fsqd.frames._protocol import Frame, Noise, Start
from qiskit_fsqd.subspace._search import Samples, SearchOptions
from qiskit_fsqd.subspace._strings import pack, tally

_MAX_NOISE_FACTOR = 100
"""The noise stops doubling at this many times the shots. More would fill the subspace more often
under weak noise, and take longer."""
_MAX_NOISE_BITS = 10**8
"""It also stops at this many bits, which bounds the memory of a draw. A control that is cut short
has fewer strings than the result, and so looks worse than it is."""


def selected_ci_energy(frame: Frame, start: np.ndarray, options: SearchOptions) -> float:
    """Return the energy that growth alone reaches from the string ``start``."""
    origin = Start(frame, Samples(start, np.ones(len(start))))
    return grown(origin, replace(options, num_states=1)).energy


def noise_energy(
    frame: Frame, start: np.ndarray, samples: Samples, options: SearchOptions, seed: int
) -> float:
    """Return the energy from the frame's noise in place of ``samples``, processed as they were."""
    noise = noise_samples(frame, start, samples, options, seed)
    return frame.solve(noise, replace(options, num_states=1)).found.energy


def noise_samples(
    frame: Frame, start: np.ndarray, samples: Samples, options: SearchOptions, seed: int
) -> Samples:
    """Return the frame's noise on the string ``start``, in as many shots as ``samples`` has.

    Without recovery or growth the shots are doubled, within reason, until they fill the subspace.
    """
    rng = np.random.default_rng([seed, 0])
    shots = int(samples.counts.sum())
    affordable = _MAX_NOISE_BITS // frame.num_qubits
    wanted = min(options.max_dimension, 2**frame.num_qubits)

    strings, counts = start, np.ones(len(start))
    batch = min(shots, affordable)
    while batch:
        drawn = frame.noise.draw(rng, (batch, frame.num_qubits), start, samples)
        strings, counts = tally(np.vstack([strings, drawn]), np.append(counts, np.ones(batch)))

        total = int(counts.sum())
        is_full = options.recover or options.expand or len(strings) >= wanted
        batch = 0 if is_full or total > min(_MAX_NOISE_FACTOR * shots, affordable) else total
    return Samples(strings, counts)


def _flipped(
    rng: np.random.Generator, shape: tuple[int, int], start: np.ndarray, samples: Samples
) -> np.ndarray:
    flips = samples.counts @ np.bitwise_count(samples.strings ^ start).sum(axis=1)
    rate = float(flips / samples.counts.sum() / shape[1])
    return pack(rng.random(shape, dtype=np.float32) < rate) ^ start


def _uniform(
    rng: np.random.Generator, shape: tuple[int, int], start: np.ndarray, samples: Samples
) -> np.ndarray:
    return pack(rng.integers(2, size=shape, dtype=np.uint8))


BIT_FLIPS = Noise("noise alone", _flipped)
"""As many flips of the starting string as the samples have, at random places."""
RANDOM_STRINGS = Noise("random strings", _uniform)
"""Uniformly random strings, which is what a device gives under heavy noise."""
