"""Several states that one filter cannot serve together.

A filter suits the states near the one that it was fitted to. A Pauli symmetry makes the others of
the same energy at no cost, as the projections of one eigenvector onto its sectors. A level that is
still missing gets a subspace of its own. H is then diagonalized among all these states, so the
energies are upper bounds, and the lowest is no higher than that of a search for it alone.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from qiskit_fsqd._support.checks import held_warnings, warn
from qiskit_fsqd._support.limits import LimitError
from qiskit_fsqd.circuits._filtered_hamiltonian import check_feasible
from qiskit_fsqd.circuits._instructions import MPSPreparation
from qiskit_fsqd.encoding._ansatz import Staircase
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.hamiltonians._symmetries import FEW_SYMMETRIES
from qiskit_fsqd.levels._sector import OutsideSectorError, Searched, penalized, sector_state
from qiskit_fsqd.levels._spectrum import Spectrum, Verdict
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import pack, union, unpack
from qiskit_fsqd.subspace.operators.qubit._conjugation import Conjugation
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator
from qiskit_fsqd.tensors._chain import MPS, Chain, direct_sum
from qiskit_fsqd.tensors._gates import Gate, inverse
from qiskit_fsqd.tensors.dmrg._sectors import DENSE_SECTOR
from qiskit_fsqd.tensors.mpo._operator import scaled
from qiskit_fsqd.tensors.mps._projection import project_onto_sector
from qiskit_fsqd.tensors.mps._stabilizers import expectation_values, stabilized, transformed
from qiskit_fsqd.tensors.mps._state import (
    amplitudes,
    canonical,
    compressed,
    heaviest_strings,
    inner,
)
from qiskit_fsqd.transpiler._device import fitted_gates

_ALIKE, SPOILED = 2.0, 10.0
"""Errors within the first factor of each other are alike. Beyond the second, one is spoiled. A
lower second would more often give up the one subspace, whose correction is the better."""
_NEW_WEIGHT = 1e-9
"""A state with less weight beside the others is dropped. Less would magnify rounding."""
_LIKELY_STRINGS = 20
"""How many of each level's likeliest strings growth starts from. More reach further into it."""
_FRAME_BOND = 128
"""The bond dimension of a state that is taken into a filter's frame, to read its amplitudes."""
_MAX_CROSSINGS = 500
"""The most bonds that a filter's gates may span in all. Each costs two splits of a large tensor."""
_OWN_FILTER = Staircase(2)
"""The filter of a level that needs its own. A brick wall cannot spread a domain wall or a wave."""
_OWN_DIMENSION = 20_000
"""The most strings that such a level gets. DMRG's rough state could not rank more."""


class Several(NamedTuple):
    """The outcome of a search, and its states unless they are its eigenvectors."""

    searched: Searched
    states: tuple[MPS, ...] = ()


class _Joint(NamedTuple):
    """States that were grown in one subspace."""

    searched: Searched
    states: list[MPS]
    verdict: Verdict
    doubts: list[str]


@dataclass(frozen=True, kw_only=True)
class StateSearch:
    """A search for several states by growth, which is held to a rough spectrum."""

    conjugation: Conjugation
    is_filtered: bool
    sector: Occupations | None
    penalty: tuple[float, ...]
    spectrum: Spectrum
    options: SearchOptions
    search_with: Callable[[SearchOptions, np.ndarray | None], Searched]
    """Runs the frame's search, with further strings to grow from."""

    def run(self) -> Several:
        """Return the states of one subspace if they are all there, and otherwise combine some."""
        with held_warnings() as doubts:
            alone = self.search_with(replace(self.options, num_states=1), None)
        pool = _Pool(self.conjugation, self.spectrum)
        if not self._fits_tapered:
            pool.add(self._states(alone.found.pairs))

        verdict = pool.verdict()
        if self._uneven(verdict).any() or not self._is_sound(verdict):
            joint = self._joint()
            if joint is not None and self._serves(joint.verdict, alone.found.energy):
                return self._accepted(joint)

            pool.add([] if joint is None or self._fits_tapered else joint.states)
            self._add_subspaces(pool)
            if joint is not None and self._is_worse(pool.verdict(), joint.verdict):
                return self._accepted(joint)

        energies, states = pool.lowest()
        self._warn(doubts, pool.verdict())
        pairs = self._on_strings(alone.found.pairs, energies, states)
        return Several(alone._replace(found=alone.found._replace(pairs=pairs)), tuple(states))

    def _joint(self) -> _Joint | None:
        """Grow all the states in one subspace, unless it holds none of the sector."""
        try:
            with held_warnings() as doubts:
                searched = self.search_with(
                    self.options, likely_strings(self.spectrum, self.conjugation)
                )
        except OutsideSectorError:
            return None

        pairs, levels = searched.found.pairs, self.spectrum.levels
        states = [canonical(state) for state in self._states(pairs)]
        overlaps = np.array([[inner(level.state, ket) for ket in states] for level in levels])
        return _Joint(searched, states, self.spectrum.judge(pairs.energies, overlaps), doubts)

    def _serves(self, verdict: Verdict, alone: float) -> bool:
        """Say whether one subspace holds every level, at little cost to the lowest."""
        factor = SPOILED if self._broken_states[0] is None else _ALIKE
        allowed = factor * abs(alone - self.spectrum.levels[0].energy) + self.spectrum.exact
        return verdict.errors[0] <= allowed and not self._lagging(verdict).any()

    def _is_worse(self, combined: Verdict, joint: Verdict) -> bool:
        """Say whether combining lost a state or the lowest, as it does if the spectrum lacks it."""
        allowed = joint.errors[0] + abs(joint.errors[0]) / 2 + self.spectrum.exact
        has_fewer = np.isfinite(combined.errors).sum() < np.isfinite(joint.errors).sum()
        return bool(has_fewer or combined.errors[0] > allowed)

    def _accepted(self, joint: _Joint) -> Several:
        self._warn(joint.doubts, joint.verdict)
        return Several(joint.searched)

    @property
    def _fits_tapered(self) -> bool:
        """Whether many symmetries leave so few strings that each sector can be solved whole."""
        search = self.spectrum.search
        fits = 2**search.tapering.num_qubits <= min(self.options.max_dimension, _OWN_DIMENSION)
        return fits and len(search.symmetries.central) > FEW_SYMMETRIES

    @functools.cached_property
    def _broken_states(self) -> list[MPS | None]:
        return [self.spectrum.symmetry_broken(index) for index in range(self.spectrum.num_wanted)]

    def _states(self, pairs: Eigenpairs) -> list[MPS]:
        return [
            sector_state(self.conjugation, pairs.strings, vector, self.sector)
            for vector in pairs.vectors
        ]

    def _lagging(self, verdict: Verdict) -> np.ndarray:
        """Say which levels are worth the loss of the one subspace."""
        errors = verdict.errors
        is_spoiled = verdict.is_blurred & (errors > SPOILED * abs(errors[0]))

        # Symmetry makes the errors of partners equal.
        has_partner = np.array([state is not None for state in self._broken_states])
        is_lagging: np.ndarray = (
            verdict.is_absent | is_spoiled | has_partner & self._uneven(verdict)
        )
        if self._fits_tapered:
            is_lagging |= errors > self.spectrum.exact
        return is_lagging

    def _uneven(self, verdict: Verdict) -> np.ndarray:
        """Say which levels have a clearly larger error than another, and so a biased gap."""
        least = np.abs(verdict.errors).min()
        is_uneven: np.ndarray = verdict.errors > _ALIKE * least + self.spectrum.exact
        return is_uneven

    def _add_subspaces(self, pool: _Pool) -> None:
        """Give the worst levels a subspace: of tapered strings, and then under their own filter."""
        makers = [self._from_tapered, self._from_own_filter]
        for make in makers if self.is_filtered else makers[:1]:
            shortfalls = pool.shortfalls()
            for index in sorted(shortfalls, key=shortfalls.__getitem__, reverse=True):
                if self._is_sound(pool.verdict()):
                    return
                if pool.shortfalls()[index] > self.spectrum.exact:
                    with suppress(LimitError), held_warnings():
                        pool.add([make(index)])

    def _is_sound(self, verdict: Verdict) -> bool:
        """Say whether no gap is too large, and the lowest state's error makes none too small."""
        lowest, *others = verdict.errors
        keeps_up = lowest <= _ALIKE * np.abs(others).max(initial=0) + self.spectrum.exact
        return keeps_up and not (self._lagging(verdict) | verdict.is_blurred).any()

    def _from_tapered(self, index: int) -> MPS:
        level, tapering = self.spectrum.levels[index], self.spectrum.search.tapering
        state = level.tapered
        if 2**tapering.num_qubits > min(self.options.max_dimension, 2**DENSE_SECTOR):
            conjugation = Conjugation(tapering.hamiltonian(level.sector))
            state = sector_state(conjugation, *self._solved_near(conjugation, state, index), None)

        lifted = tapering.lifted(state, level.sector)
        return lifted if self.sector is None else project_onto_sector(lifted, self.sector)

    def _from_own_filter(self, index: int) -> MPS:
        hamiltonian = self.conjugation.hamiltonian
        check_feasible(hamiltonian, _OWN_FILTER)
        target = self._broken_states[index] or self.spectrum.levels[index].state
        own = Conjugation(hamiltonian, fitted_gates(MPSPreparation(target, _OWN_FILTER)))

        solved = own if self.sector is None else penalized(own, self.sector, self.penalty)
        return sector_state(own, *self._solved_near(solved, target, index), self.sector)

    def _solved_near(
        self, conjugation: Conjugation, target: MPS, index: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a state's likeliest strings, and its part among their lowest eigenvectors.

        Growth would slide from an excited state to a lower one, so the state chooses the strings.
        """
        seen = _in_frame(target, conjugation.gates)
        count = min(self.options.max_dimension, _OWN_DIMENSION)
        strings = union(pack(heaviest_strings(seen, count).bits))

        solver = Solver(QubitOperator(conjugation), index + 2, self.options.client, 1e-7)
        vectors = solver.solve(strings).vectors
        wanted = amplitudes(seen, unpack(strings, len(seen)))
        return strings, (vectors.conj() @ wanted) @ vectors

    def _on_strings(self, pairs: Eigenpairs, energies: np.ndarray, states: list[MPS]) -> Eigenpairs:
        """Return the states' components on the strings of the lowest one's subspace."""
        bits = unpack(pairs.strings, self.conjugation.num_qubits)
        vectors = [amplitudes(_in_frame(state, self.conjugation.gates), bits) for state in states]
        return replace(pairs, energies=energies, vectors=np.array(vectors), drop_error=0.0)

    def _warn(self, doubts: list[str], verdict: Verdict) -> None:
        for doubt in doubts:
            warn(doubt)

        search, levels = self.spectrum.search, self.spectrum.levels
        is_floor = self.conjugation.hamiltonian.is_floor(levels[len(verdict.errors) - 1].energy)
        if (is_missed := verdict.is_absent | verdict.is_blurred).any():
            level = int(is_missed.argmax())
            warn(
                f"A state is missing, or poorly described: level {level} lies near "
                f"{levels[level].energy:.9g}, which {self.options.max_dimension:,} strings do not "
                "reach. A higher state may have taken its place. Raise max_dimension, or use a "
                "better filter."
            )
        elif len(levels) < self.options.num_states:
            warn(f"Only {len(levels)} of the sector's states were found, fewer than num_states.")
        elif not search.is_exhaustive and not is_floor:
            warn(
                "States may be missing: the Hamiltonian's Pauli symmetries have "
                f"2^{len(search.symmetries.central)} sectors, and only those near the lowest were "
                "searched. Fix their eigenvalues with Sector(paulis=...) to be sure of one."
            )


def check_affordable(conjugation: Conjugation) -> None:
    """Refuse a filter on a graph so wide that its states would take many minutes as an MPS."""
    if conjugation.is_too_entangled and conjugation.crossings.sum() > _MAX_CROSSINGS:
        raise LimitError("The lattice is too wide to hold the filtered states as an MPS.")


def likely_strings(spectrum: Spectrum, conjugation: Conjugation) -> np.ndarray:
    """Return each level's likeliest strings in a filter's frame."""
    seen = (_in_frame(level.state, conjugation.gates) for level in spectrum.levels)
    return union(*(pack(heaviest_strings(state, _LIKELY_STRINGS).bits) for state in seen))


def _in_frame(state: MPS, gates: tuple[Gate, ...]) -> MPS:
    chain = Chain(state, cutoff=1e-16, max_bond=_FRAME_BOND).apply(inverse(gates))
    return chain.move_center(0).mps()


class _Ritz(NamedTuple):
    """An eigenvector among the states of one sector."""

    energy: float
    states: list[MPS]
    coefficients: np.ndarray
    overlaps: np.ndarray
    """Its overlap with each level of the rough spectrum, were it in that level's logical sector."""


class _Pool:
    """States by sector, among which H is diagonalized."""

    def __init__(self, conjugation: Conjugation, spectrum: Spectrum) -> None:
        self._hamiltonian = conjugation.hamiltonian
        self._spectrum = spectrum
        self._sectors = {level.sector.tobytes(): level.sector for level in spectrum.levels}
        self._states: dict[bytes, list[MPS]] = {key: [] for key in self._sectors}
        self._solved: dict[bytes, list[_Ritz]] = {}

    def add(self, states: list[MPS]) -> None:
        """Take in the parts of some states that lie in the sectors of the lowest levels."""
        whole = [Chain(state).move_center(0) for state in states]
        normalized = [chain.normalize().mps() for chain in whole if chain.norm() > _NEW_WEIGHT]
        for key, sector in self._sectors.items():
            if parts := [part for state in normalized for part in self._part(state, sector)]:
                self._states[key] += parts
                self._solved[key] = self._diagonalized(self._states[key], sector)

    def verdict(self) -> Verdict:
        """Compare the lowest eigenvectors with the rough spectrum."""
        copies, lowest = [level.copy for level in self._spectrum.levels], self._lowest()
        overlaps = [ritz.overlaps * np.equal(copies, copy) for ritz, copy in lowest]
        energies = np.array([ritz.energy for ritz, _ in lowest])
        return self._spectrum.judge(energies, np.reshape(overlaps, (-1, len(copies))).T)

    def shortfalls(self) -> dict[int, float]:
        """Return how far each wanted level, copies aside, lies below its sector's Ritz value."""
        ladders = {key: iter(self._solved.get(key, ())) for key in self._sectors}
        shortfalls = {}
        for index, level in enumerate(self._spectrum.levels[: self._spectrum.num_wanted]):
            if not level.copy:
                ritz = next(ladders[level.sector.tobytes()], None)
                shortfalls[index] = np.inf if ritz is None else ritz.energy - level.energy
        return shortfalls

    def lowest(self) -> tuple[np.ndarray, list[MPS]]:
        """Return the energies and the states of the lowest eigenvectors."""
        energies, states = [], []
        for ritz, copy in self._lowest():
            if not copy:
                terms = map(scaled, ritz.states, ritz.coefficients)
                state = compressed(functools.reduce(direct_sum, terms), 1e-20)
                copies = self._spectrum.copies(state)
            energies.append(ritz.energy)
            states.append(copies[copy])
        return np.array(energies), states

    def _lowest(self) -> list[tuple[_Ritz, int]]:
        """Return each wanted state, as an eigenvector and the number of its logical copy."""
        count = self._spectrum.num_wanted
        copies = range(min(2 ** len(self._spectrum.search.symmetries.logical), count))
        ranked = sorted(itertools.chain(*self._solved.values()), key=lambda ritz: ritz.energy)
        return list(itertools.product(ranked[:count], copies))[:count]

    def _part(self, state: MPS, sector: np.ndarray) -> list[MPS]:
        """Return a state's part in a sector, if it has one, with every logical eigenvalue +1."""
        search = self._spectrum.search
        logical, flips = search.symmetries.logical, search.symmetries.flips
        stabilizers = search.tapering.stabilizers(sector)
        state, weight = stabilized(state, stabilizers[: len(stabilizers) - len(logical)])
        if not weight:
            return []

        for index, flip in enumerate(flips):
            if expectation_values(state, logical[[index]]) < 0:
                state = transformed(state, flip)
            state, _ = stabilized(state, logical[[index]])
        return [state]

    def _diagonalized(self, states: list[MPS], sector: np.ndarray) -> list[_Ritz]:
        elements = np.real_if_close(self._hamiltonian.elements(states))
        overlaps = np.real_if_close([[inner(bra, ket) for ket in states] for bra in states])

        kept = _spanning(overlaps, int(elements.diagonal().real.argmin()))
        block, states = np.ix_(kept, kept), [states[index] for index in kept]
        energies, columns = eigh(elements[block], overlaps[block])

        levels = self._spectrum.levels
        known = np.zeros((len(levels), len(states)), dtype=complex)
        for index, level in enumerate(levels):
            if (level.sector == sector).all():
                known[index] = [inner(levels[index - level.copy].state, ket) for ket in states]

        constant = self._hamiltonian.constant
        pairs = zip(energies.tolist(), columns.T, strict=True)
        return [_Ritz(energy + constant, states, own, known @ own) for energy, own in pairs]


def _spanning(overlaps: np.ndarray, first: int) -> list[int]:
    """Return states that span the others well, by a pivoted Cholesky decomposition."""
    kept, rest, pivot = [], overlaps, first
    while rest[pivot, pivot].real > _NEW_WEIGHT:
        kept.append(pivot)
        rest = rest - np.outer(rest[:, pivot], rest[pivot]) / rest[pivot, pivot]
        pivot = int(rest.diagonal().real.argmax())
    return kept
