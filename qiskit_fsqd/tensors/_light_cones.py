"""The past light cones of a circuit's sites."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from operator import or_

from qiskit_fsqd.tensors._gates import Gate


class LightCones:
    """The sites and the gates that can affect each site of a circuit. Sets are bit masks."""

    def __init__(self, num_qubits: int, gates: Sequence[Gate]) -> None:
        self.num_qubits = num_qubits
        self.gates = gates
        self._past_sites, self._past_gates = past_masks(num_qubits, (gate.sites for gate in gates))

    def cone(self, sites: Iterable[int]) -> int:
        """Return the sites that an operator on ``sites`` spreads to."""
        return reduce(or_, (self._past_sites[site] for site in sites), 0)

    def gates_before(self, sites: Iterable[int]) -> list[int]:
        """Return the numbers of the gates in the past of an operator on ``sites``."""
        return list(set_bits(reduce(or_, (self._past_gates[site] for site in sites), 0)))

    def gates_by_first_site(self) -> Iterator[list[Gate]]:
        """Yield for each site the gates in its past that are in no earlier site's."""
        seen = 0
        for past in self._past_gates:
            yield [self.gates[index] for index in set_bits(past & ~seen)]
            seen |= past


def past_masks(num_qubits: int, supports: Iterable[Sequence[int]]) -> tuple[list[int], list[int]]:
    """Return the sites and the gates in each site's past, for gates on one or two sites each."""
    sites = [1 << site for site in range(num_qubits)]
    gates = [0] * num_qubits
    for index, support in enumerate(supports):
        first, last = support[0], support[-1]
        sites[first] = sites[last] = sites[first] | sites[last]
        gates[first] = gates[last] = gates[first] | gates[last] | 1 << index
    return sites, gates


def set_bits(mask: int) -> Iterator[int]:
    """Yield the places of the ones in a bit mask, from the lowest."""
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1
