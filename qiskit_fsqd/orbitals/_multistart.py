"""Optimizing the orbitals from several starts, since the energy has many local minima.

The starts compete by successive halving (Jamieson and Talwalkar, AISTATS 2016): each rung has the
same budget of work, and the better half goes on to the next. Orbitals that are best for a few
strings need not be best for many, so the later rungs also have more strings.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle, islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._irreps import NUM_IRREPS
from qiskit_fsqd.orbitals._descent import Descent
from qiskit_fsqd.orbitals._selected_ci import PRECURSOR_DIMENSION, SMALL_DIMENSION, System, Trial
from qiskit_fsqd.orbitals._standard import StandardForm, standard_form
from qiskit_fsqd.orbitals._starts import Starts
from qiskit_fsqd.subspace._solver import Eigenpairs

_RUNGS = (SMALL_DIMENSION, SMALL_DIMENSION, 800, PRECURSOR_DIMENSION)
"""The most strings for each state in each rung. More rank the starts better, in fewer rounds."""
_FINAL_DIMENSION = 10_000
"""The most strings among which the last rivals are compared. Each of them costs such a growth."""
_BUDGET = 60
"""The work of a rung, in rounds of a tiny problem. More finds lower minima, in more time."""
_COSTLY_ORBITALS = 22
"""Rotating the integrals of so many orbitals costs as much as a round of a tiny problem."""
_FIRST_ROUNDS = 5
"""The rounds before a start is compared. Localized orbitals begin near a saddle point, so fewer
drop them too early. More leave room for fewer starts."""
_REACH = 4
"""How many times its last gain a descent may yet fall. Less gives up sooner on a later winner."""
_SMALL_SPACE = 100_000
"""Up to here a few more growths of nearly the whole space are cheap beside the search."""
_ACCURATE = 1e-4
"""No doubt is raised if twice the strings gain less, in units of the integrals' size."""

_energy = attrgetter("energy")


class OrbitalStart(NamedTuple):
    """How far one start of the search for optimized orbitals got."""

    kind: str
    """``"natural"``, ``"bond"``, ``"magnetic"``, ``"paired"``, ``"site"`` or ``"given"``."""
    rounds: int
    """The rounds of its descent."""
    dimension: int
    """The number of strings among which it was last compared."""
    energy: float
    """Its energy there, or the mean of several states', to about seven digits."""


def optimized_orbitals(
    given: System,
    known: Eigenpairs | None,
    seed: int,
    dimension: int | None,
    effort: float,
    bar: tqdm,
) -> tuple[Trial, tuple[OrbitalStart, ...]]:
    """Return the best orbitals found with a selected CI in them, and the starts, the winner first.

    Args:
        given: The molecule.
        known: A solution in the given orbitals, if there is one.
        seed: Seeds the starts.
        dimension: The size of the subspace that will be grown in them, if that is known.
        effort: Scales the budget.
        bar: Counts the rounds.
    """
    form = standard_form(given)
    system, whole = form.system, given.numbers.dimension
    # In the whole space all orbitals are equal, so without a dimension they serve a part of it.
    size = max(dimension or min(PRECURSOR_DIMENSION, whole // 5), system.num_states)
    sizes = [min(rung * system.num_states, 2 * PRECURSOR_DIMENSION, size) for rung in _RUNGS]
    if dimension is None and whole <= PRECURSOR_DIMENSION:
        effort /= 4  # An exact precursor leaves the orbitals little to decide.

    own = system.trial(form.basis.T, sizes[0], known, explore=known is not None)
    starts = Starts(system, None if known is None else own, np.random.default_rng(seed), bar)
    search = _Halving(system, starts, effort, bar)
    finalists = search.finalists(sizes, own)
    doubt = search.doubt(finalists[0])

    last = min(size, _FINAL_DIMENSION)
    if dimension is not None and is_near_whole(system, dimension):
        # Here an exact symmetry can be worth more than a descent, which gives it up.
        plain, last = {"given": own, "natural": starts.natural_among(sizes[0])}, dimension
        finalists += [search.entered(kind, start, sizes[0]) for kind, start in plain.items()]
    if len(finalists) > 1:
        for descent in finalists:
            descent.grow(last)

    winner = min(finalists, key=_energy)
    if doubt and dimension is not None and winner.doubling_gain > _ACCURATE:
        warn(
            f"Better orbitals may exist: {doubt}. The energy is an upper bound still. See "
            f"orbital_starts, and try filter=Orbitals(effort={4 * effort:g})."
        )
    return form.restored(winner.best), tuple(search.report(winner, form))


def is_near_whole(system: System, dimension: int) -> bool:
    """Say whether ``dimension`` may hold all states of one symmetry, but not the whole space."""
    return dimension < system.numbers.dimension <= min(NUM_IRREPS * dimension, _SMALL_SPACE)


@dataclass(frozen=True)
class _Halving:
    """One search, with the kind of start of each descent that has entered it."""

    system: System
    starts: Starts
    effort: float
    bar: tqdm
    kinds: dict[Descent, str] = field(default_factory=dict)

    def finalists(self, sizes: list[int], given: Trial) -> list[Descent]:
        """Run a rung among each number of strings, and return the best descent and its rivals."""
        ranked = self._first_rung(sizes[0], given, will_grow=sizes[-1] > sizes[0])
        for size in sizes[1:]:
            survivors = self._halved(ranked)
            for descent in survivors:
                descent.grow(size)
            rounds = max(self._affordable_rounds(size) // len(survivors), 1)
            ranked = self._advanced({each: each.rounds + rounds for each in survivors})

        for _ in range(int(self.effort * _FIRST_ROUNDS)):
            if _is_falling(ranked[0]):
                ranked[0].advance()
        others = self._best_of_kinds(ranked)
        return [ranked[0], *(each for each in others if self.kinds[each] != self.kinds[ranked[0]])]

    def doubt(self, best: Descent) -> str | None:
        """Return a reason to think that more work would find much better orbitals."""
        if _is_falling(best) or (best.rounds < _FIRST_ROUNDS and not best.has_stalled):
            return "the search ran out of its budget while the energy was still falling"

        peers = [
            each for each in self.kinds if each.dimension == best.dimension and each is not best
        ]
        is_redrawn = any(self.kinds[each] == self.kinds[best] for each in peers)
        if is_redrawn and min(map(_prospect, peers)) - best.energy > _REACH * best.doubling_gain:
            return "only one start reached them, and the next best was far behind"
        return None

    def report(self, winner: Descent, form: StandardForm) -> Iterator[OrbitalStart]:
        """Log and yield what each start reached, from the winner to the first to drop out."""
        losers = sorted(self.kinds, key=lambda each: (-each.dimension, each.energy))
        for descent in dict.fromkeys([winner, *losers]):
            kind, trial = self.kinds[descent], form.restored(descent.best)
            trial.log(f"from the {kind} ones")
            yield OrbitalStart(kind, descent.rounds, len(trial.pairs.strings), trial.energy)

    def entered(self, kind: str, start: Trial, size: int) -> Descent:
        """Return a new descent among ``size`` strings."""
        descent = Descent(self.system, start, size)
        self.kinds[descent] = kind
        return descent

    def _first_rung(self, size: int, given: Trial, *, will_grow: bool) -> list[Descent]:
        """Try each kind of start, and spend the budget on further draws of the best kinds."""
        affordable = self._affordable_rounds(size)
        rounds = min(max(affordable // 2, 1), _FIRST_ROUNDS)
        firsts = [self.entered(kind, start, size) for kind, start in self.starts.first(size)]
        firsts = self._advanced(dict.fromkeys(firsts, rounds))
        best = self._best_of_kinds(firsts)
        if will_grow:
            best.sort(key=lambda each: each.energy - _margin(each, firsts[0]))
        kinds = [self.kinds[each] for each in best]

        # The given orbitals enter only if they were prepared, or every result would depend on them.
        if given.energy < firsts[0].energy:
            firsts.append(self.entered("given", given, size))

        # Fewer orbitals have fewer minima, and natural ones with no rival have the fewest.
        count = min(round(affordable / rounds), round(self.effort * self.system.num_orbitals))
        drawn = islice(cycle(kinds[:1] + kinds), count // 3 if kinds == ["natural"] else count)
        more = [self.entered(kind, self.starts.drawn(kind, size), size) for kind in drawn]
        return self._advanced(dict.fromkeys(firsts + more, rounds))

    def _affordable_rounds(self, size: int) -> int:
        """Return how many rounds among ``size`` strings a rung pays for. More states get more."""
        solving = 2 * size / SMALL_DIMENSION / self.system.num_states**0.5
        rotating = (self.system.num_orbitals / _COSTLY_ORBITALS) ** 5
        return int(self.effort * _BUDGET / (1 + solving + rotating))

    def _advanced(self, limits: dict[Descent, int]) -> list[Descent]:
        """Advance each descent to its limit of rounds, and return them from the lowest up."""
        while True:
            ranked = sorted(limits, key=_energy)
            running = [
                descent
                for descent in ranked
                if descent.rounds < limits[descent]
                and not descent.has_stalled
                and self._may_win(descent, ranked[0])
            ]
            if not running:
                return ranked

            for descent in running:
                descent.advance()
                self.bar.update()

    def _may_win(self, descent: Descent, leader: Descent) -> bool:
        """Say whether a descent can still catch up, by further rounds or among more strings."""
        if not descent.rounds or descent is leader:
            return True
        reach = _margin(descent, leader) + (0 if descent.has_stalled else _REACH * descent.gain)
        return descent.energy < min(leader.energy + reach, self.starts.uncorrelated_energy)

    def _halved(self, ranked: list[Descent]) -> list[Descent]:
        """Return the better half, and the best of each kind, since kinds differ in their pace."""
        better = sorted(ranked, key=_prospect)[: (len(ranked) + 1) // 2]
        kept = {ranked[0], *better, *self._best_of_kinds(ranked)}
        return [each for each in ranked if each in kept and self._may_win(each, ranked[0])]

    def _best_of_kinds(self, ranked: list[Descent]) -> list[Descent]:
        """Return each kind's best descent, from the best down, if it is near the lowest of all."""
        best: dict[str, Descent] = {}
        for descent in sorted(ranked, key=_prospect):
            if _prospect(descent) - _margin(descent, ranked[0]) <= ranked[0].energy:
                best.setdefault(self.kinds[descent], descent)
        return list(best.values())


def _is_falling(descent: Descent) -> bool:
    """Say whether the last round was worth half as much as twice the strings."""
    return not descent.has_stalled and descent.gain > descent.doubling_gain / 2


def _margin(descent: Descent, leader: Descent) -> float:
    """Return how much a descent may gain on the leader among more strings."""
    return min(descent.doubling_gain, _REACH * leader.doubling_gain)


def _prospect(descent: Descent) -> float:
    """Return the energy that another round like the last would reach."""
    return descent.energy - (0 if descent.has_stalled else descent.gain)
