"""A hash of 64-bit words that is the same on every machine."""

from __future__ import annotations

import numpy as np

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def mixed(words: np.ndarray) -> np.ndarray:
    """Scramble each ``uint64`` one to one, so that every input bit reaches every output bit."""
    words = words + _MULTIPLIER
    for _ in range(2):
        words = (words ^ words >> np.uint64(32)) * _MULTIPLIER
    return words
