"""Where a molecule's selected CI starts: from the precursor, or from an earlier solution."""

from __future__ import annotations

from dataclasses import replace
from operator import itemgetter

import numpy as np

from qiskit_fsqd.frames._protocol import Solved, Start
from qiskit_fsqd.frames.orbital._frame import OrbitalFrame
from qiskit_fsqd.hamiltonians._integrals import unsupported
from qiskit_fsqd.orbitals._continuation import followed_orbitals, matched_orbitals
from qiskit_fsqd.orbitals._filter import Orbitals
from qiskit_fsqd.orbitals._precursor import find_orbitals
from qiskit_fsqd.orbitals._selected_ci import TRIAL_TOLERANCE, System, Trial
from qiskit_fsqd.subspace._search import Samples, SearchOptions
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import heaviest
from qiskit_fsqd.subspace.growth._expansion import expand


def fresh_start(
    given: OrbitalFrame,
    filter_: Orbitals | None,
    options: SearchOptions,
    known: Eigenpairs | None = None,
) -> Start:
    """Return the frame of the filter's orbitals, and the precursor's strings."""
    precursor = find_orbitals(
        given.integrals,
        given.numbers,
        filter_,
        given.seed,
        options.max_dimension,
        options.num_states,
        known=known,
        is_sampled=False,
    )
    frame = given.with_precursor(precursor, is_filtered=filter_ is not None)
    return Start(frame, precursor.samples, explored=True)


def continued_start(
    given: OrbitalFrame, filter_: Orbitals | None, options: SearchOptions, earlier: Solved
) -> Start:
    """Start from what an earlier solution has that fits this molecule and filter."""
    old = earlier.frame
    if not isinstance(old, OrbitalFrame):
        raise ValueError(
            "start is a solution on qubits, but this molecule is solved in orbitals. Give it the "
            "solution of a Molecule with integrals, or leave it out."
        )
    if old.numbers.particles != given.numbers.particles:
        raise ValueError(
            f"start has particles={old.numbers.particles}, but the molecule has {given.particles}. "
            "To keep only its orbitals, pass filter=Orbitals(start.orbitals) instead."
        )

    if old.integrals.is_spin_dependent or given.integrals.is_spin_dependent:
        raise unsupported("start", "Leave it out")

    is_fixed = filter_ is None or filter_.matrix is not None
    if is_fixed:
        rotation = None if filter_ is None else filter_.matrix
        is_same = old.rotation is None if rotation is None else old.rotation is not None
        if not is_same:
            return fresh_start(given, filter_, options)
    else:
        rotation = carried_orbitals(given, old, earlier.pairs)

    frame = carried_frame(given, old, rotation)
    is_valid = frame.is_valid(earlier.pairs.strings)
    if not is_valid.any():
        return fresh_start(given, filter_, options)

    samples = Samples(earlier.pairs.strings[is_valid], earlier.pairs.weights[is_valid])
    is_complete = options.max_dimension >= given.numbers.dimension
    if filter_ is None or is_fixed or (filter_.method == "optimized" and is_complete):
        return Start(frame, samples)

    if old.rotation is None:
        plain = replace(options, expand=False, num_states=1)
        known = replace(frame, rotation=None).solve(samples, plain).found.pairs
        improved = fresh_start(given, filter_, options, known)
    else:
        improved = _followed(frame, samples, filter_.method, options.num_states)

    # The new orbitals were fitted to fewer strings, so they must still prove better among these.
    size = max(min(len(samples.strings), options.max_dimension), options.num_states)
    rivals = (_among(size, start, options) for start in (improved, Start(frame, samples)))
    return min(rivals, key=itemgetter(0))[1]


def _followed(frame: OrbitalFrame, samples: Samples, method: str, num_states: int) -> Start:
    """Make the frame's orbitals natural or optimized again."""
    assert frame.rotation is not None
    system = System(frame.integrals, frame.numbers, num_states).at(frame.particles)
    followed = followed_orbitals(system, method, frame.rotation, *samples)
    if method == "natural":  # They come in a new order, which the old strings do not fit.
        samples = Samples(followed.pairs.strings, followed.pairs.weights)
    return Start(replace(frame, rotation=followed.orbitals), samples)


def _among(size: int, start: Start, options: SearchOptions) -> tuple[float, Start]:
    """Cut or grow a start to ``size`` strings. Return the sum of its energies, and that start."""
    solver = Solver(start.frame.operator, options.num_states, options.client, TRIAL_TOLERANCE)
    pairs = solver.solve(heaviest(*start.samples, size))
    if len(pairs.strings) < size:
        pairs = expand(solver, pairs, size, None, start.frame.is_valid, explore=False)
        start = start._replace(samples=Samples(pairs.strings, pairs.weights))
    return float(pairs.energies.sum()), start


def carried_frame(
    given: OrbitalFrame, old: OrbitalFrame, rotation: np.ndarray | None
) -> OrbitalFrame:
    """Return the frame in which an earlier one's strings are read, at their own M if it will do."""
    is_same_spin = given.numbers.total_spin == old.numbers.total_spin
    particles = old.particles if is_same_spin else given.particles
    return replace(given, rotation=rotation, string_particles=particles)


def carried_orbitals(given: OrbitalFrame, old: OrbitalFrame, pairs: Eigenpairs) -> np.ndarray:
    """Return the orbitals of an earlier frame, where ``pairs`` were found, in the given basis."""
    if given.integrals.is_spin_dependent or old.integrals.is_spin_dependent:
        raise unsupported(
            "Carrying the orbitals of start over",
            "Leave start out, or fix the orbitals with filter=None or Orbitals(start.orbitals)",
        )

    orbitals = np.eye(old.integrals.num_orbitals) if old.rotation is None else old.rotation
    system = System(given.integrals, given.numbers, len(pairs.energies))
    system = system.at(carried_frame(given, old, None).particles)
    return matched_orbitals(system, System(old.integrals, old.numbers), Trial(orbitals, pairs))
