"""From counted strings to a solution: selection, recovery, expansion, sectors and controls."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.subspace._expansion import expand
from qiskit_fsqd.subspace._operator import FilteredHamiltonian
from qiskit_fsqd.subspace._recovery import recover
from qiskit_fsqd.subspace._solver import Eigenpairs, Solver
from qiskit_fsqd.subspace._states import sector_state
from qiskit_fsqd.subspace._strings import find, heaviest, pack, tally, unpack, zero_string
from qiskit_fsqd.tensors._dmrg import stiffened
from qiskit_fsqd.tensors._mpo import matrix_element
from qiskit_fsqd.tensors._mps import inner

_MAX_LEAKAGE = 0.5
_MAX_NOISE_BITS = 10**8


class Found(NamedTuple):
    """Eigenpairs, how many strings were sampled, recovered and added, and any sector's leakage."""

    pairs: Eigenpairs
    origins: tuple[int, int, int]
    leakage: float | None


@dataclass(frozen=True)
class Search:
    """The classical half of the routine, with its settings."""

    operator: FilteredHamiltonian
    is_filtered: bool
    max_dimension: int
    recover: bool = False
    expand: bool = False
    num_states: int = 1
    sector: Occupations | None = None
    penalty: tuple[float, ...] = ()
    client: Any = None

    def run(self, strings: np.ndarray, counts: np.ndarray) -> Found:
        """Solve among the most frequent of the sorted, distinct ``strings``.

        A filter need not conserve the sector. A penalty, raised as far as needed, keeps the
        eigenvectors mostly inside it, and they are then projected onto it exactly.
        """
        hamiltonian = self.operator._hamiltonian
        if self.sector is not None and not self.is_filtered:
            inside = self._in_sector(strings)
            strings, counts = strings[inside], counts[inside]
            if not len(strings):
                raise ValueError(
                    "No shot lies in the sector. Sample a state that has weight there."
                )
        if self.sector is None or not self.is_filtered:
            return self._stages(self.operator, strings, counts)[-1]
        penalty = self.penalty
        while not penalty or penalty[0] < 1e4 * hamiltonian.scale:
            penalized = hamiltonian.penalized(self.sector, penalty)
            stages = self._stages(
                FilteredHamiltonian(penalized, self.operator._gates), strings, counts
            )
            if (last := self._projected(stages[-1], self.sector)) is not None:
                earlier = filter(None, [self._projected(s, self.sector) for s in stages[:-1]])
                return min([last, *earlier], key=lambda found: found.pairs.energies[0])
            penalty = stiffened(hamiltonian, self.sector, penalty, 4)
        raise ValueError(
            "The subspace holds too little of the requested sector. Use a deeper filter, more "
            "shots or fewer states, or check that the state and filter belong to that sector."
        )

    def selected_ci(self, reference: np.ndarray, dimension: int) -> float:
        """Return the energy that expansion alone reaches from one string, with no shots."""
        control = replace(self, max_dimension=dimension, recover=False, expand=True, num_states=1)
        return float(control.run(reference, np.ones(1)).pairs.energies[0])

    def noise_alone(
        self, reference: np.ndarray, rate: float, shots: int, dimension: int, seed: int
    ) -> float:
        """Return the energy from random flips of one string, processed as the real shots were.

        Shots are doubled, within reason, until they fill the subspace.
        """
        rng, size = np.random.default_rng([seed, 0]), self.operator.num_qubits
        strings, counts, batch = reference, np.ones(1), min(shots, _MAX_NOISE_BITS // size)
        while batch:
            flips = pack(rng.random((batch, size), dtype=np.float32) < rate) ^ reference
            strings, counts = tally(np.vstack([strings, flips]), np.append(counts, np.ones(batch)))
            is_full = self.recover or self.expand or len(strings) >= min(dimension, 2**size)
            drawn = int(counts.sum())
            batch = 0 if is_full or drawn > min(100 * shots, _MAX_NOISE_BITS / size) else drawn
        control = replace(self, max_dimension=dimension, num_states=1)
        return float(control.run(strings, counts).pairs.energies[0])

    def _in_sector(self, strings: np.ndarray) -> np.ndarray:
        if self.sector is None or self.is_filtered:
            return np.ones(len(strings), dtype=bool)
        return self.sector.contains(unpack(strings, self.operator.num_qubits))

    def _stages(
        self, operator: FilteredHamiltonian, strings: np.ndarray, counts: np.ndarray
    ) -> list[Found]:
        """Return the solution from the raw samples, and the refined one if asked for."""
        solver = Solver(operator, self.num_states, self.client)
        required = zero_string(operator.num_qubits) if self.is_filtered else None
        raw = recovered = final = solver.solve(
            heaviest(strings, counts, self.max_dimension, required, is_filtered=self.is_filtered)
        )
        if self.recover:
            recovered = final = recover(solver, raw, strings, counts, self.max_dimension)
        if self.expand:
            final = expand(solver, recovered, self.max_dimension, required, self._in_sector)
        if len(final.energies) < self.num_states:
            warn(
                f"The subspace's dimension, {len(final.strings)}, is below num_states. Set "
                "expand=True, since shots of the ground state may never supply more strings."
            )

        def found(pairs: Eigenpairs) -> Found:
            sampled = (find(pairs.strings, strings) >= 0) | (find(pairs.strings, raw.strings) >= 0)
            repaired = ~sampled & (find(pairs.strings, recovered.strings) >= 0)
            origins = int(sampled.sum()), int(repaired.sum()), int((~sampled & ~repaired).sum())
            return Found(pairs, origins, None if self.sector is None else 0.0)

        return [found(pairs) for pairs in ((raw,) if final is raw else (raw, final))]

    def _projected(self, found: Found, sector: Occupations) -> Found | None:
        """Diagonalize H among the projected states, or return ``None`` if they leak too much."""
        pairs, hamiltonian = found.pairs, self.operator._hamiltonian
        states = [sector_state(self.operator, pairs.strings, v, sector) for v in pairs.vectors]
        overlaps = np.array([[inner(bra, ket) for ket in states] for bra in states])
        if np.linalg.eigvalsh(overlaps)[0] < 1 - _MAX_LEAKAGE:
            return None
        elements = np.array(
            [[matrix_element(b, hamiltonian.mpo, k) for k in states] for b in states]
        )
        if np.isrealobj(pairs.vectors):
            elements, overlaps = elements.real, overlaps.real
        energies, mixing = scipy.linalg.eigh(elements, overlaps)
        norms = np.linalg.norm(mixing, axis=0)
        vectors = (mixing / norms).T @ pairs.vectors
        pairs = pairs._replace(
            energies=energies + hamiltonian.constant, vectors=vectors, drop_error=0.0
        )
        return Found(pairs, found.origins, max(0.0, 1 - float(norms[0]) ** -2))
