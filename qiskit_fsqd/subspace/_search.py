"""From counted strings to eigenpairs: selection, recovery and expansion, for any operator."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.subspace._overlaps import heaviest_span
from qiskit_fsqd.subspace._protocol import Operator
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._strings import find, union
from qiskit_fsqd.subspace.growth._expansion import expand
from qiskit_fsqd.subspace.growth._rounds import Rounds
from qiskit_fsqd.subspace.growth._tolerance import Tolerance

if TYPE_CHECKING:
    from dask.distributed import Client


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options of :class:`FilteredSQD` for the work after sampling. It documents them."""

    max_dimension: int
    recover: bool = False
    expand: bool = False
    num_states: int = 1
    client: Client | None = None
    tolerance: Tolerance | None = None
    """That of :func:`selected_ci`."""
    explored: bool = False
    """Whether the samples come from a growth that has looked for a lower ground state."""
    carried: np.ndarray | None = field(default=None, compare=False)
    """Strings of a similar problem's solution, which compete with the samples for room."""


class Samples(NamedTuple):
    """Sorted distinct strings, and how often each was seen."""

    strings: np.ndarray
    counts: np.ndarray


class Domain(Protocol):
    """Where a search takes place: an operator, and the rules for its strings."""

    @property
    def operator(self) -> Operator:
        """The operator to diagonalize."""

    @property
    def dimension(self) -> int:
        """The dimension of the space that the valid strings span."""

    @property
    def reference(self) -> np.ndarray | None:
        """The string (1, words) that every subspace holds, if there is one."""

    @property
    def ones_are_excitations(self) -> bool:
        """Whether, of two equally frequent strings, the one with fewer ones is the better."""

    def is_valid(self, strings: np.ndarray) -> np.ndarray:
        """Say which strings may enter the subspace."""

    def recover(
        self, solver: Solver, raw: Eigenpairs, samples: Samples, max_dimension: int
    ) -> Eigenpairs:
        """Improve on ``raw`` with valid strings made from noisy ones."""


class Origins(NamedTuple):
    """How many strings of a subspace each stage supplied."""

    sampled: int
    recovered: int
    added: int


class Found(NamedTuple):
    """Eigenpairs, and where their strings came from."""

    pairs: Eigenpairs
    origins: Origins

    @property
    def energy(self) -> float:
        """The lowest energy."""
        return float(self.pairs.energies[0])


def search(
    domain: Domain, samples: Samples, options: SearchOptions, distant: np.ndarray | None = None
) -> list[Found]:
    """Diagonalize among the most frequent valid strings, then recover and expand if asked to.

    ``distant`` holds strings of low states that no couplings may lead to, as seeds for growth.

    Returns:
        The solution from the samples alone, followed by the refined one if there is one.
    """
    solver = Solver(domain.operator, options.num_states, options.client)
    valid = domain.is_valid(samples.strings)
    selected = heaviest_span(
        domain.operator.overlaps,
        samples.strings[valid],
        samples.counts[valid],
        options.max_dimension,
        domain.reference,
        is_filtered=domain.ones_are_excitations,
    )
    if not len(selected):
        raise ValueError("No shot lies in the sector. Sample a state that has weight there.")

    raw = recovered = final = solver.solve(selected)
    if options.recover:
        recovered = final = domain.recover(solver, raw, samples, options.max_dimension)
    if options.carried is not None:
        strings = union(final.strings, options.carried[domain.is_valid(options.carried)])
        rounds = Rounds(solver, options.max_dimension, domain.reference, "Continuing")
        final = rounds.finish(final, solver.solve(strings, final, rough=True))
    if options.expand:
        final = expand(
            solver,
            final,
            options.max_dimension,
            domain.reference,
            domain.is_valid,
            tolerance=options.tolerance,
            explore=options.num_states > 1 or not options.explored,
            warns=True,
            distant=distant,
        )

    if len(final.energies) < options.num_states:
        warn(
            f"The subspace's dimension, {len(final.strings)}, is below num_states. Set "
            "expand=True, since shots of the ground state may never supply more strings."
        )
    elif options.num_states > 1 and not options.expand and len(final.strings) < domain.dimension:
        warn(
            "States may be missing: shots need not reach every symmetry, and a higher state then "
            "takes a lower one's place. Each energy is an upper bound still. Set expand=True."
        )

    def traced(pairs: Eigenpairs) -> Found:
        is_sampled = find(pairs.strings, np.concatenate([samples.strings, raw.strings])) >= 0
        is_recovered = ~is_sampled & (find(pairs.strings, recovered.strings) >= 0)
        num_sampled = int(is_sampled.sum())
        num_recovered = int(is_recovered.sum())
        num_added = len(pairs.strings) - num_sampled - num_recovered
        return Found(pairs, Origins(num_sampled, num_recovered, num_added))

    return [traced(raw)] if final is raw else [traced(raw), traced(final)]
