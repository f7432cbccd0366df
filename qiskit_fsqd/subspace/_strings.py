"""Packed bitstrings of any width.

A set of strings is a (strings, words) array of ``uint64``. Site 0 is the highest bit of word 0, so
sorted strings that share their first sites lie together, which all matrix paths rely on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Terms(NamedTuple):
    """Terms of a product, each with the string that it adds to."""

    strings: np.ndarray
    values: np.ndarray


def pack(bits: np.ndarray) -> np.ndarray:
    """Pack (strings, sites) bits."""
    # NumPy packs one long row far faster than many short ones.
    size, words = -(-bits.shape[1] // 8), -(-bits.shape[1] // 64)
    padded = np.zeros((len(bits), 8 * size), dtype=np.uint8)
    padded[:, : bits.shape[1]] = bits

    packed = np.zeros((len(bits), 8 * words), dtype=np.uint8)
    packed[:, :size] = np.packbits(padded).reshape(len(bits), size)
    return packed.view(">u8").astype(np.uint64)


def unpack(strings: np.ndarray, num_sites: int) -> np.ndarray:
    """Return (strings, sites) bits."""
    return np.unpackbits(strings.astype(">u8").view(np.uint8), axis=1, count=num_sites)


def section(strings: np.ndarray, start: int, num_sites: int) -> np.ndarray:
    """Return ``num_sites`` sites of each string from site ``start`` on, as strings of their own."""
    first, shift = divmod(start, 64)
    words = -(-num_sites // 64)
    cut = strings[:, first : first + words] << np.uint64(shift)

    following = strings[:, first + 1 : first + 1 + words]
    if shift:
        cut[:, : following.shape[1]] |= following >> np.uint64(64 - shift)
    cut[:, -1] &= ~np.uint64(2 ** (-num_sites % 64) - 1)
    return cut


def count_within(strings: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return how many ones each string has on the sites of ``mask``, (words,)."""
    counts = np.zeros(len(strings), dtype=np.int32)
    for words, bits in zip(strings.T, mask, strict=True):
        counts += np.bitwise_count(words & bits)
    return counts


def permute(strings: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return the strings whose site i is the old site ``sources[i]``."""
    if np.array_equal(sources, np.arange(len(sources))):
        return strings
    return pack(unpack(strings, len(sources))[:, sources])


def labels(strings: np.ndarray, num_sites: int) -> tuple[str, ...]:
    """Return the strings as text, with qubit 0 on the right."""
    text = (unpack(strings, num_sites)[:, ::-1] + ord("0")).tobytes().decode()
    return tuple(text[k : k + num_sites] for k in range(0, len(text), num_sites))


def zero_string(num_sites: int) -> np.ndarray:
    """Return the set that holds only the all-zero string."""
    return pack(np.zeros((1, num_sites), dtype=np.uint8))


def distinct(strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct strings, and the place of each given string among them."""
    order = _sorting_order(strings)
    ordered = strings.take(order, axis=0)
    differs = ordered[1:] != ordered[:-1]
    is_new = np.ones(len(order), dtype=bool)
    is_new[1:] = differs[:, 0] if strings.shape[1] == 1 else differs.any(axis=1)

    places = np.empty(len(order), dtype=np.intp)
    places[order] = np.cumsum(is_new) - 1
    return ordered.compress(is_new, axis=0), places


def tally(strings: np.ndarray, counts: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct strings and their summed counts."""
    unique, places = distinct(strings)
    return unique, np.bincount(places, counts, len(unique))


def union(*sets: np.ndarray) -> np.ndarray:
    """Return the sorted distinct strings of several sets."""
    return distinct(np.concatenate(sets))[0]


def find(strings: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return the row of each string in ``among``, or −1."""
    if strings.shape[1] == 1 and len(among):
        order, wanted = _sorting_order(among), strings[:, 0]
        ordered = among[:, 0].take(order)
        places = np.minimum(np.searchsorted(ordered, wanted), len(among) - 1)
        return np.where(ordered.take(places) == wanted, order.take(places), -1)

    unique, places = distinct(np.concatenate([among, strings]))
    rows = np.full(len(unique), -1)
    rows[places[: len(among)]] = np.arange(len(among))
    return rows[places[len(among) :]]


def heaviest(
    strings: np.ndarray,
    weights: np.ndarray,
    count: int,
    required: np.ndarray | None = None,
    *,
    is_filtered: bool = True,
) -> np.ndarray:
    """Return, sorted, at most ``count`` strings: the required ones, then the heaviest.

    ``strings`` must be sorted and distinct. Under a filter ones are excitations, so ties go to
    fewer ones. Other ties go by a hash, which favours no region and no order of the shots.
    """
    if required is not None:
        weights = np.append(weights, np.full(len(required), np.inf))
        strings, weights = tally(np.concatenate([strings, required]), weights)
    if len(strings) <= count:
        return strings
    if count <= 0:
        return strings[:0]

    lightest = np.partition(weights, -count)[-count]
    is_kept = weights > lightest
    tied = np.flatnonzero(weights == lightest)

    hashes = np.zeros(len(tied), dtype=np.uint64)
    for word in strings[tied].T:
        hashes = mixed(hashes ^ word)
    ones = np.bitwise_count(strings[tied]).sum(axis=1) * is_filtered
    is_kept[tied[np.lexsort((hashes, ones))[: count - is_kept.sum()]]] = True
    return strings.compress(is_kept, axis=0)


def _sorting_order(strings: np.ndarray) -> np.ndarray:
    """Return an order that sorts the strings, by the fastest way for their width."""
    if strings.shape[1] == 1:
        words = strings[:, 0]
        # A merge sort wins where a few sorted sets were joined, and a vectorized one elsewhere.
        is_nearly_sorted = np.count_nonzero(words[1:] < words[:-1]) < 8
        return np.argsort(words, kind="stable" if is_nearly_sorted else "quicksort")
    if strings.shape[1] == 2:
        return np.lexsort(strings.T[::-1])
    return np.argsort(strings.astype(">u8").view(f"V{8 * strings.shape[1]}").ravel())


def mixed(words: np.ndarray) -> np.ndarray:
    """Scramble each ``uint64`` one to one, so that every input bit reaches every output bit."""
    words = words + _MULTIPLIER
    for _ in range(2):
        words = (words ^ words >> np.uint64(32)) * _MULTIPLIER
    return words
