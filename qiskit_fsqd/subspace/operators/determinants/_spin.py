"""The total spin of a vector among determinants."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.kernels import kernel, trailing_zeros
from qiskit_fsqd.subspace._strings import pack, section
from qiskit_fsqd.subspace.operators.determinants._bits import ONE, count_ones
from qiskit_fsqd.subspace.operators.determinants._sums import StringSums

_BATCH_ROWS = 2**12


def spin_square(strings: np.ndarray, vector: np.ndarray, num_orbitals: int) -> float:
    """Return <S²> = S_z (S_z + 1) + ‖S₊v‖² / ‖v‖², in O(1) for each unpaired electron."""
    up, down = (section(strings, spin * num_orbitals, num_orbitals) for spin in range(2))
    num_up, num_down = (int(np.bitwise_count(half[0]).sum()) for half in (up, down))
    projection = (num_up - num_down) / 2

    flips = pack(np.tile(np.eye(num_orbitals, dtype=np.uint8), 2))
    raised = np.empty((_BATCH_ROWS * num_down, strings.shape[1]), dtype=np.uint64)
    terms = np.empty(len(raised))

    weight = 0.0
    for part in (vector.real, vector.imag) if np.iscomplexobj(vector) else (vector,):
        sums = StringSums(strings.shape[1], 2 * len(strings))
        for start in range(0, len(strings), _BATCH_ROWS):
            batch = [np.array(each[start:][:_BATCH_ROWS]) for each in (strings, up, down, part)]
            count = _raise_spins(*batch, flips, raised, terms)
            sums.add(raised[:count], terms[:count])
        weight += np.sum(sums.above(0.0)[1] ** 2)
    return float(projection * (projection + 1) + weight / np.vdot(vector, vector).real)


@kernel(allocates=False)
def _raise_spins(
    strings: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    vector: np.ndarray,
    flips: np.ndarray,
    raised: np.ndarray,
    terms: np.ndarray,
) -> int:
    """List the terms of S₊v, and return how many there are.

    Turning an orbital's lone electron up flips the sites ``flips[orbital]``. Its sign counts the
    singly occupied orbitals before it, up to a sign that all determinants share.
    """
    count = 0
    for row in range(len(strings)):
        earlier = 0
        for word in range(up.shape[1]):
            unpaired = up[row, word] ^ down[row, word]
            lone = unpaired & down[row, word]
            while lone:
                bit = trailing_zeros(lone)
                lone &= lone - ONE
                swaps = earlier + count_ones(unpaired >> np.uint64(bit))
                terms[count] = vector[row] * (1 - 2 * (swaps & 1))
                for place in range(strings.shape[1]):
                    raised[count, place] = strings[row, place] ^ flips[64 * word + 63 - bit, place]
                count += 1
            earlier += count_ones(unpaired)
    return count
