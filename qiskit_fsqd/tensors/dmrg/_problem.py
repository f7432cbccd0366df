"""A Hamiltonian as DMRG sees it: its units, its sector, and the states to start from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.hamiltonians._symmetries import (
    FEW_SYMMETRIES,
    count_symmetries,
    find_symmetries,
    no_paulis,
)
from qiskit_fsqd.tensors._chain import MPO, MPS
from qiskit_fsqd.tensors.dmrg._sweep import Sweeper, mirrored_mpo
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._operator import OperatorChain, scaled
from qiskit_fsqd.tensors.mps._charges import ChargedState, into_sector
from qiskit_fsqd.tensors.mps._state import canonical, mirrored, product_state

_RANDOM_BOND = 4
"""A random start's bond dimension. More overlaps more states, and slows the first sweep."""
_SHORT_SPAN = 4
"""A symmetry on so few neighbouring sites is left to the sweeps, which reverse it in passing."""
_DEFLATION = 20.0
"""What lifts an avoided state, in units of the scale. More spans a wider gap, more slowly."""


class Landscape:
    """A Hamiltonian's traceless part in units of its scale, within a sector if there is one.

    Lifting the ``avoided`` states makes the next one the lowest.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, sector: Occupations | None, avoided: Sequence[MPS] = ()
    ) -> None:
        self.avoided = [scaled(state, _DEFLATION**0.5) for state in avoided]
        self.hamiltonian = hamiltonian
        self.sector = sector
        self.length = hamiltonian.num_qubits

        dtype = np.result_type(*{tensor.dtype for tensor in hamiltonian.mpo})
        tensors = [tensor.astype(dtype, copy=False) for tensor in hamiltonian.mpo]
        self.mpo = scaled(MPO(tensors), 1 / hamiltonian.scale)

    @cached_property
    def resolution(self) -> float:
        """The size of the weak terms, at most 1. Beside strong ones, they still shape the state."""
        terms = self.hamiltonian.paulis
        sizes = _sizes_by_site(self.hamiltonian.mpo) if terms is None else np.abs(terms.coeffs)
        sizes = sizes[sizes > 1e-15 * sizes.max()]
        if not len(sizes):
            return 1.0
        weak = np.quantile(sizes, 0.25, method="lower")
        return float(np.clip(30 * weak / self.hamiltonian.scale, 1e-12, 1))

    @cached_property
    def has_parities(self) -> bool:
        """Whether some Pauli string commutes with every term, beyond what the sector fixes."""
        terms = self.hamiltonian.paulis
        fixed = 0 if self.sector is None else len(self.sector.counts)
        return terms is not None and count_symmetries(terms.paulis) > fixed

    @cached_property
    def has_many_sectors(self) -> bool:
        """Whether more symmetries span distant sites than random starts can cover."""
        if (terms := self.hamiltonian.paulis) is None or not self.has_parities:
            return False
        central = find_symmetries(terms, no_paulis(self.length)).central
        spans = [np.ptp(np.flatnonzero(support)) for support in central.x | central.z]
        return int(np.sum(np.array(spans) >= _SHORT_SPAN)) > FEW_SYMMETRIES

    def sweeper(self, mps: MPS, max_bond: int, *, from_right: bool = False) -> Sweeper | None:
        """Start sweeps from any state, or return ``None`` if it has no part in the sector."""
        mpo, sector, avoided = self.mpo, self.sector, self.avoided
        if from_right:
            mpo = mirrored_mpo(mpo)
            mps = mirrored(mps)
            avoided = [mirrored(state) for state in avoided]
            sector = sector and sector._replace(groups=sector.groups[::-1])

        start: ChargedState | None
        if sector is not None:
            start = into_sector(mirrored(canonical(mirrored(mps))), sector, max_bond)
        else:
            start = ChargedState(canonical(mps))
        return start and Sweeper(mpo, start, avoided, is_mirrored=from_right)

    def regular_starts(self, rng: np.random.Generator) -> Iterator[MPS]:
        """Yield states with no defects, which a random start may take many sweeps to lose."""
        if self.sector is None:
            yield _uniform_and_staggered(self.length, rng)
            return

        # The ones spread out, and then packed at either end or in the middle, as attraction has it.
        for anchor in (None, 0.0, 1.0, 0.5):
            yield product_state(_filling(self.sector, anchor))

    def random_start(self, rng: np.random.Generator) -> MPS:
        """Return a random state, whose mean filling is the sector's."""
        tensors = rng.normal(size=(self.length, _RANDOM_BOND, 2, _RANDOM_BOND))
        if self.sector is not None:
            groups = self.sector.groups
            filling = np.array(self.sector.counts)[groups] / np.bincount(groups)[groups]
            amplitudes = np.sqrt(np.column_stack([1 - filling, filling]))
            tensors *= amplitudes[:, None, :, None]
        return MPS([tensors[0, :1], *tensors[1:-1], tensors[-1, ..., :1]])


def _sizes_by_site(mpo: MPO) -> np.ndarray:
    """Return the root mean square of the terms that flip each site, and of those with Z there."""
    chain = OperatorChain(mpo)
    sizes = []
    for site in reversed(range(len(mpo))):
        center = chain.move_center(site).tensors[site]
        sizes.append(np.linalg.norm(center[:, 1:3]))
        sizes.append(np.linalg.norm(center[:, 0] - center[:, 3]) / 2**0.5)
    return np.array(sizes)


def _uniform_and_staggered(length: int, rng: np.random.Generator) -> MPS:
    """Return a noisy sum of the uniform and the staggered product states along Z and along X."""
    half = 0.5**0.5
    patterns = np.array([[1, 0], [0, 1], [half, half], [half, -half]])
    bond = 2 * len(patterns)
    diagonal = np.arange(bond)

    tensors = []
    for site in range(length):
        staggered = patterns[np.arange(len(patterns)) ^ (site % 2)]
        tensor = rng.normal(scale=0.02 / length**0.5, size=(bond, 2, bond))
        tensor[diagonal, :, diagonal] += np.concatenate([patterns, staggered])
        tensors.append(tensor)
    tensors[0] = np.tensordot(rng.uniform(0.5, 1, (1, bond)), tensors[0], 1)
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    return MPS(tensors)


def _filling(sector: Occupations, anchor: float | None) -> np.ndarray:
    """Return a string of the sector: even, or packed with a share ``anchor`` of zeros before it."""
    bits = np.zeros(len(sector.groups), dtype=int)
    for group, count in enumerate(sector.counts):
        qubits = np.flatnonzero(sector.groups == group)
        if anchor is None:
            offset = (group + 0.5) / len(sector.counts)  # The groups take turns.
            places = (np.arange(count) + offset) * len(qubits) / max(count, 1)
        else:
            places = np.arange(count, dtype=float) + int(anchor * (len(qubits) - count))
        bits[qubits[places.astype(int)]] = 1
    return bits
