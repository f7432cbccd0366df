"""Two-point functions <P_i Q_j> of all the sites, from any form of a state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, permutations
from typing import TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli, Statevector

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread, thread_map
from qiskit_fsqd.observables._cone_state import Letters
from qiskit_fsqd.tensors._chain import MPS, Chain

Values: TypeAlias = Callable[[Sequence[Letters]], np.ndarray]
"""Returns the expectation values of some Pauli strings in one state."""


def correlation_matrix(values: Values, size: int, paulis: str) -> np.ndarray:
    """Return <P_i Q_j> at [i, j]. On one site, two different letters give ±i times the third."""
    first, second = paulis[0], paulis[1]
    on_site = Pauli(first).dot(Pauli(second))
    letter, phase = on_site.to_label()[-1], (-1j) ** on_site.phase if on_site.phase else 1

    def letters(*items: tuple[int, str]) -> Letters:
        return tuple(sorted(item for item in items if item[1] != "I"))

    diagonal = phase * values([letters((site, letter)) for site in range(size)])
    if "I" in paulis:
        return np.outer(*(np.ones(size) if each == "I" else diagonal for each in paulis))

    matrix = np.diag(diagonal)
    pairs = list((combinations if first == second else permutations)(range(size), 2))
    found = values([letters((i, first), (j, second)) for i, j in pairs])
    for (i, j), value in zip(pairs, found, strict=True):
        matrix[i, j] = value
        if first == second:
            matrix[j, i] = value
    return matrix


def vector_values(state: Statevector, paulis: Iterable[Letters]) -> np.ndarray:
    """Return expectation values in a whole vector."""

    def value(letters: Letters) -> float:
        label = "".join(dict(letters).get(site, "I") for site in range(state.num_qubits))
        return state.expectation_value(Pauli(label[::-1])).real

    return np.array([value(letters) for letters in paulis])


@single_blas_thread()
def mps_values(state: MPS, paulis: Sequence[Letters]) -> np.ndarray:
    """Return those of strings on up to two sites of an MPS.

    Strings that begin alike share one pass, which costs O(sites · bond³).
    """
    tensors = Chain(state).move_center(0).normalize().tensors
    matrices = {letter: Pauli(letter).to_matrix() for letter in "XYZ"}
    matrices = {letter: np.real_if_close(matrix) for letter, matrix in matrices.items()}

    def extended(boundary: np.ndarray, site: int, letter: str | None = None) -> np.ndarray:
        tensor = tensors[site]
        ket = tensor if letter is None else matrices[letter] @ tensor
        half = (boundary @ ket.reshape(len(ket), -1)).reshape(-1, ket.shape[2])
        return tensor.reshape(half.shape).conj().T @ half

    lefts = [np.ones((1, 1))]
    for site in range(len(tensors) - 1):
        lefts.append(extended(lefts[-1], site))

    # The tensors further right are isometries, so the last letter takes one dot product.
    closings: dict[tuple[int, str], np.ndarray] = {}
    endings: dict[tuple[int, str], dict[int, list[str]]] = {}
    for head, (site, letter) in (letters for letters in paulis if len(letters) == 2):
        endings.setdefault(head, {}).setdefault(site, []).append(letter)
        if (site, letter) not in closings:
            ket = matrices[letter] @ tensors[site]
            closings[site, letter] = np.tensordot(tensors[site].conj(), ket, ((1, 2), (1, 2)))

    found: dict[Letters, float] = {(): 1.0}

    def follow(head: tuple[int, str]) -> None:
        boundary = extended(lefts[head[0]], *head)
        found[head,] = np.trace(boundary).real
        ends = endings.get(head, {})
        for site in range(head[0] + 1, max(ends, default=0) + 1):
            for letter in ends.get(site, ()):
                found[head, (site, letter)] = np.sum(boundary * closings[site, letter]).real
            boundary = extended(boundary, site)
        bar.update()

    heads = sorted({letters[0] for letters in paulis if letters})
    with progress_bar("Correlations", "sites", len(heads)) as bar:
        thread_map(follow, heads)
    return np.array([found[letters] for letters in paulis])
