"""Optimizing the orbitals from several starts, since the energy has many local minima."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from qiskit_fsqd._support.progress import show_progress
from qiskit_fsqd._support.threads import thread_map
from qiskit_fsqd.frames.orbital._descent import Descent
from qiskit_fsqd.frames.orbital._starts import bond_orbitals, magnetic_orbitals, nearest_determinant
from qiskit_fsqd.frames.orbital._trials import System, Trial, selected_ci
from qiskit_fsqd.subspace._strings import heaviest

_Item = TypeVar("_Item")
_Output = TypeVar("_Output")

_RACE_DIMENSION, _RACE_SHARE = 300, 8
_FINAL_DIMENSION, _FINAL_SHARE = 2000, 3
_SMALLEST_RACE = 4
_RACE_ROUNDS, _POLISH_ROUNDS = 16, 2
_HOPE = 4
_THREADED_ORBITALS = range(24, 49)


def optimized(system: System, natural: Trial, given: Trial, seed: int, bar: tqdm) -> Trial:
    """Return the best orbitals found, with their selected CI."""
    dimension = min(_RACE_DIMENSION, system.num_determinants // _RACE_SHARE)
    if dimension < _SMALLEST_RACE:
        return natural

    natural, given = (_resized(system, trial, dimension) for trial in (natural, given))
    first = Descent(system, natural, dimension)
    first.advance()
    bar.update()

    starts = _localized_starts(system, natural, dimension, np.random.default_rng(seed))
    is_close = given.energy - first.headroom < natural.energy
    starts += [given] * is_close
    descents = [first, *(Descent(system, start, dimension) for start in starts)]
    _race(system, descents, _RACE_ROUNDS, bar)

    lowest = min(descent.best.energy for descent in descents)
    close = [each.best for each in descents[1:] if each.best.energy - each.headroom <= lowest]
    finalists = [first.best, *close, *[given] * is_close]

    dimension = min(_FINAL_DIMENSION, system.num_determinants // _FINAL_SHARE)
    grown = _each(system, lambda trial: _resized(system, trial, dimension), finalists)
    winner = Descent(system, min(grown, key=lambda trial: trial.energy), dimension)
    _race(system, [winner], _POLISH_ROUNDS, bar)
    return winner.best


def _localized_starts(
    system: System, natural: Trial, dimension: int, rng: np.random.Generator
) -> list[Trial]:
    bonds = bond_orbitals(system, natural.orbitals, rng)
    string = nearest_determinant(natural, bonds)
    starts = [Trial(bonds, selected_ci(system.operator(bonds), dimension, string))]

    if (spins := magnetic_orbitals(system, rng)) is not None:
        starts.append(Trial(spins, selected_ci(system.operator(spins), dimension)))
    return starts


def _race(system: System, descents: list[Descent], max_rounds: int, bar: tqdm) -> None:
    """Advance each descent until it stalls, or is too slow to catch up with the leader."""
    for _ in range(max_rounds):
        lowest = min(descent.best.energy for descent in descents)
        running = [
            descent
            for descent in descents
            if not descent.has_stalled and descent.best.energy - _HOPE * descent.gain < lowest
        ]
        bar.set_postfix(starts=len(running), energy=f"{lowest:.9g}", refresh=False)
        if not running:
            break

        _each(system, Descent.advance, running)
        bar.update()


def _resized(system: System, trial: Trial, dimension: int) -> Trial:
    """Return the trial with its determinants cut or grown to ``dimension``."""
    pairs = trial.pairs
    if len(pairs.strings) == dimension:
        return trial

    strings = heaviest(pairs.strings, pairs.weights, dimension)
    return Trial(trial.orbitals, selected_ci(system.operator(trial.orbitals), dimension, strings))


def _each(
    system: System, function: Callable[[_Item], _Output], items: Sequence[_Item]
) -> list[_Output]:
    """Apply ``function``, on threads if the integrals are neither tiny nor too large to repeat."""

    def quietly(item: _Item) -> _Output:
        with show_progress(False):
            return function(item)

    if system.num_orbitals in _THREADED_ORBITALS:
        return thread_map(quietly, items)
    return [function(item) for item in items]
