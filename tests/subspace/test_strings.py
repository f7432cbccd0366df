import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qiskit_fsqd.subspace._strings import count_within, pack, section


@given(st.integers(0, 130), st.integers(1, 130), st.integers(0, 70))
def test_sections_and_counts_match_the_plain_bits(start, length, rest):
    bits = np.random.default_rng(start).integers(2, size=(5, start + length + rest))
    strings = pack(bits)

    assert np.array_equal(section(strings, start, length), pack(bits[:, start : start + length]))
    assert np.array_equal(count_within(strings, strings[0]), bits @ bits[0])
