"""The diagonal of an MPO."""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.subspace._strings import distinct, unpack
from qiskit_fsqd.tensors._chain import MPO, Chain
from qiskit_fsqd.tensors._sparse import extend_labels
from qiskit_fsqd.tensors.mpo._operator import is_canonical

_CHUNK = 2**13
"""Strings taken at once. More share more prefixes, and take more memory."""


class MPODiagonal:
    """The diagonal of an MPO, which is an MPS with smaller bonds."""

    def __init__(self, mpo: MPO) -> None:
        self._tensors = [tensor[:, [0, 1], [0, 1]] for tensor in mpo]

        # Compressing any other MPO could lose terms of small weight and large effect.
        if is_canonical(mpo):
            chain = Chain(tensor / np.sqrt(2) for tensor in self._tensors).compress()
            self._tensors = [tensor * np.sqrt(2) for tensor in chain.tensors]

    @single_blas_thread()
    def __call__(self, strings: np.ndarray) -> np.ndarray:
        """Return <x|H|x> for each string, at a cost of O(bond²) for each distinct prefix."""
        ordered, places = distinct(strings)
        chunks = np.array_split(ordered, 1 + len(ordered) // _CHUNK)
        return np.concatenate([self._of_chunk(chunk) for chunk in chunks])[places]

    def _of_chunk(self, strings: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(unpack(strings, len(self._tensors)).T)
        labels = np.zeros(len(strings), dtype=np.int32)
        prefixes = np.ones((1, 1))
        for tensor, bits in zip(self._tensors, columns, strict=True):
            labels, codes = extend_labels(labels, bits, 2)
            both = prefixes @ tensor.reshape(len(tensor), -1)
            prefixes = both.reshape(-1, tensor.shape[2])[codes]
        return prefixes[labels, 0].real
