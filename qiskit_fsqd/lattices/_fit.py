"""Fitting the gates of a filter on the interaction graph, by minimizing the energy of U|0>.

The fit starts from identities, followed by the one-qubit rotations to a product state. It moves by
L-BFGS on the Cayley transform of each gate. That stays near the start, which also fixes the columns
that the energy does not.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from qiskit_fsqd._support.progress import progress_bar
from qiskit_fsqd._support.threads import single_blas_thread
from qiskit_fsqd.hamiltonians._sector import Occupations
from qiskit_fsqd.lattices._energy import ConeEnergy, stacked
from qiskit_fsqd.lattices._layers import Layout
from qiskit_fsqd.lattices._mean_field import along_fields, mean_field, sector_string
from qiskit_fsqd.tensors._gates import Gate, widen
from qiskit_fsqd.tensors.mpo._hamiltonian import Hamiltonian
from qiskit_fsqd.tensors.mpo._paulis import xz_coefficients

_ITERATIONS = 60
"""Steps of L-BFGS from each start. The energy then gains little beside what the filter leaves."""
_RACE_ITERATIONS = 15
"""With an earlier filter among the starts, only the lowest goes on after so many steps."""
_KICK = 0.02
"""The size of the random turn that leaves a saddle. More blurs the columns that are not fixed."""
_WORTHWHILE = 0.5
"""What a later start must gain in all, in units of the energy of one qubit's interactions. A state
that breaks a symmetry and gains less than an excitation's energy is half of the ground state."""


class Fitted(NamedTuple):
    """The gates of a filter, and the energy of U|0>."""

    gates: tuple[Gate, ...]
    energy: float


@single_blas_thread()
def fit_edges(
    hamiltonian: Hamiltonian,
    layout: Layout,
    sector: Occupations | None,
    seed: int,
    earlier: Sequence[Gate] = (),
) -> Fitted:
    """Return the lowest of the fits from a few product states.

    Args:
        hamiltonian: A Pauli sum.
        layout: Where the gates go.
        sector: The numbers of ones that U|0> must have, and that every gate must conserve.
        seed: Seeds the product states.
        earlier: The filter of a similar Hamiltonian. It is refitted too, if it has these gates.
    """
    rng = np.random.default_rng([seed, 2])
    assert hamiltonian.paulis is not None
    paulis = hamiltonian.paulis / hamiltonian.scale
    dtype = xz_coefficients(paulis).dtype
    size = hamiltonian.num_qubits

    covered = {site for pair in layout.pairs for site in pair}
    sites = [*layout.pairs, *((site,) for site in range(size) if site not in covered)]
    if sector is None:
        bits = None
        products = [along_fields(paulis), mean_field(paulis, dtype.kind != "c", rng)]
    else:
        bits = sector_string(paulis, sector, rng)
        products = [np.outer(1.0 - 2 * bits, [0, 0, 1])]

    starts = [_turned_to(vectors, sites, dtype) for vectors in products if vectors is not None]
    is_alike = [gate.sites for gate in earlier] == sites and sector is None
    is_warm = is_alike and np.can_cast(stacked(earlier).dtype, dtype)
    if is_warm:
        starts.append(list(earlier))

    energy = ConeEnergy(paulis, starts[0], dtype)
    generators = _generators(sites, bits, dtype)
    rest = np.zeros(generators.shape[:2])

    with progress_bar("Fitting the filter", "steps") as bar:
        descend = partial(_descend, energy, generators, bar.update)
        if is_warm:
            raced = [descend(start, rest, _RACE_ITERATIONS) for start in starts]
            starts = [starts[_first_of_the_lowest(raced)]]

        fits = [descend(start, rest, _ITERATIONS) for start in starts]
        best = fits[_first_of_the_lowest(fits)]
        if not is_warm:  # An earlier filter has left any saddle already.
            kick = rng.normal(scale=_KICK, size=rest.shape)
            fits = [best, descend(best.gates, kick, _ITERATIONS)]
            best = fits[_first_of_the_lowest(fits)]

    return Fitted(best.gates, best.energy * hamiltonian.scale + hamiltonian.constant)


def _first_of_the_lowest(fits: list[Fitted]) -> int:
    lowest = min(fit.energy for fit in fits)
    return next(index for index, fit in enumerate(fits) if fit.energy <= lowest + _WORTHWHILE)


def _turned_to(vectors: np.ndarray, sites: list[tuple[int, ...]], dtype: np.dtype) -> list[Gate]:
    """Return identities, of which the last on each qubit turns |0> to its Bloch vector."""
    x, y, z = vectors.T
    half_angles = np.arctan2(np.hypot(x, y), z) / 2
    phases = np.exp(1j * np.arctan2(y, x))
    cosines, sines = np.cos(half_angles), np.sin(half_angles) * phases
    rotations = np.array([[cosines, -sines.conj()], [sines, cosines]]).transpose(2, 0, 1)
    waiting = dict(enumerate(rotations if dtype.kind == "c" else rotations.real))

    gates = []
    for own in reversed(sites):
        turns = [waiting.pop(site, np.eye(2, dtype=dtype)) for site in own]
        gates.append(Gate(own, turns[0] if len(own) == 1 else np.kron(*turns)))
    return gates[::-1]


def _generators(
    sites: list[tuple[int, ...]], bits: np.ndarray | None, dtype: np.dtype
) -> np.ndarray:
    """Return the anti-Hermitian matrices along which each gate may move, (gates, count, 4, 4).

    With the ``bits`` of a sector's string, they are those that keep the number of ones once the
    string's own are flipped back. A gate with fewer than the others has zeros for the rest.
    """
    pair, single = _basis(4, dtype), [widen(matrix, True) for matrix in _basis(2, dtype)]
    generators = np.zeros((len(sites), len(pair), 4, 4), dtype=dtype)
    for own, allowed in zip(sites, generators, strict=True):
        basis = pair if len(own) == 2 else single
        allowed[: len(basis)] = basis
        if bits is not None:
            ones = np.bitwise_count(np.arange(4) ^ (2 * bits[own[0]] + bits[own[-1]]))
            allowed *= ones[:, None] == ones
    return generators


def _basis(size: int, dtype: np.dtype) -> list[np.ndarray]:
    unit = np.eye(size)
    corners = [np.outer(unit[row], unit[column]) for row, column in combinations(range(size), 2)]
    basis = [corner - corner.T for corner in corners]
    if dtype.kind == "c":
        basis += [1j * (corner + corner.T) for corner in corners]
        basis += [1j * np.diag(row) for row in unit[1:]]
    return basis


def _descend(
    energy: ConeEnergy,
    generators: np.ndarray,
    on_step: Callable[[], object],
    start: Sequence[Gate],
    first: np.ndarray,
    steps: int,
) -> Fitted:
    """Minimize over the gates S (1 − A)⁻¹ (1 + A), with S in ``start`` and A from ``first`` on."""
    bases, identity = stacked(start), np.eye(4)

    def inverses(angles: np.ndarray) -> np.ndarray:
        turns = np.einsum("gk,gkij->gij", angles.reshape(first.shape), generators)
        return np.linalg.inv(identity - turns)

    def value_and_gradient(angles: np.ndarray) -> tuple[float, np.ndarray]:
        inverse = inverses(angles)
        value, environments = energy(bases @ (2 * inverse - identity))
        by_turn = 2 * inverse @ environments.swapaxes(1, 2) @ bases @ inverse
        on_step()
        return value, np.einsum("gji,gkij->gk", by_turn, generators).real.ravel()

    options = {"maxiter": steps, "ftol": 1e-15, "gtol": 1e-9}
    found = minimize(
        value_and_gradient, first.ravel(), jac=True, method="L-BFGS-B", options=options
    )

    matrices = bases @ (2 * inverses(found.x) - identity)
    gates = [
        Gate(gate.sites, matrix if len(gate.sites) == 2 else matrix[::2, ::2].copy())
        for gate, matrix in zip(start, matrices, strict=True)
    ]
    return Fitted(tuple(gates), float(found.fun))
