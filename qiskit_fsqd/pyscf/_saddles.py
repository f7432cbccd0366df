"""Moving CASSCF off a saddle point at which a truncated subspace would hold it.

Orbitals that keep a symmetry of the molecule have no gradient that breaks it, so an active orbital
cannot give way to a better one of another irrep. Under FCI, rounding errors often grow until it
does. But the strings that would respond to them have no weight at the saddle, so they are not
chosen, and among the others it may even be a minimum. It takes a finite rotation, for which a
solver has no way to ask but to replace one call of the CASSCF's ``rotate_mo``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import lib

from qiskit_fsqd.pyscf._callers import casscf_variables
from qiskit_fsqd.pyscf._following import Followed

_ANGLE = 0.5
"""The rotation, in radians. More leaves more saddles, and takes longer to undo."""
_SAFE = 4
"""An orbital stays if it is so many times fuller than the best virtual one would be, as in a whole
π system. More tests more often, and a trial can take longer than the CASSCF before it."""
_STALLED = 1e-5
"""A gain below this, in hartree, counts as none. Less spends more iterations on each trial."""
_TO_TRY, _TO_RETURN = 25, 10
"""The iterations that must be left for a trial and for a return. Fewer risk ending unconverged."""


@dataclass(frozen=True)
class SaddleSearch:
    """Each time that CASSCF stalls, rotates its weakest orbital, until that gains nothing.

    It then returns to the lowest point so far, which the fields describe.
    """

    energy: float = math.inf
    orbitals: Any = None
    followed: Followed | None = None
    iteration: int = 0
    run: Any = None
    """The orbitals with which that CASSCF began, which tell it from a later one."""
    is_over: bool = False

    def advanced(self, followed: Followed) -> SaddleSearch:
        """Take the next step, in a micro-iteration. Once it is over, resume from ``followed``."""
        loop = casscf_variables()
        if self.is_over or loop is None or loop["casscf"].mol.symmetry:
            return self
        if self.run is not None and self.run is not loop["mo_coeff"]:
            return SaddleSearch(is_over=True)
        if loop["imacro"] == self.iteration:
            return self

        cas, orbitals, energy = loop["casscf"], loop["mo"], loop["e_tot"]
        left = cas.max_cycle_macro - loop["imacro"]
        is_stalled = abs(loop["de"]) < _STALLED or loop["norm_gorb0"] < loop["conv_tol_grad"]
        if energy > self.energy - _STALLED:
            if not is_stalled and left > _TO_RETURN:
                return self
            _redirect(cas, orbitals, self.orbitals, "returns to the orbitals before its rotation")
            return replace(self, is_over=True)

        if not is_stalled or left < _TO_TRY:
            return self
        angles = _exchange(cas, orbitals, loop["casdm1"], loop["eris"])
        if not angles.any():
            return SaddleSearch(is_over=True)

        rotated = orbitals @ cas.update_rotate_matrix(angles)
        _redirect(cas, orbitals, rotated, "rotates an orbital, in case this is a saddle point")
        return SaddleSearch(energy, orbitals, followed, loop["imacro"], loop["mo_coeff"])


def _exchange(cas: Any, orbitals: np.ndarray, density: np.ndarray, eris: Any) -> np.ndarray:
    """Return PySCF's parameters for rotating the emptiest active orbital toward a virtual one.

    That one would gain the most at second order, from pairs of active electrons. There are no
    parameters if it is no rival.
    """
    size, first_virtual = orbitals.shape[1], cas.ncore + cas.ncas
    active, virtual = slice(cas.ncore, first_virtual), slice(first_virtual, size)
    if first_virtual == size:
        return np.zeros(0)

    occupations, natural = np.linalg.eigh(density)
    filled = natural * np.sqrt(occupations.clip(0) / 2)
    holes = natural * np.sqrt((1 - occupations / 2).clip(0))
    empty = scipy.linalg.block_diag(holes, np.eye(size - first_virtual))

    # (vi|qj), for electrons that leave i and j for a virtual orbital v and any empty one q.
    blocks = (eris.papa[v][:, cas.ncore :] for v in range(first_virtual, size))
    weighted = [lib.einsum("apb,ai,pq,bj->iqj", block, filled, empty, filled) for block in blocks]
    couplings = np.reshape(weighted, (len(weighted), -1))

    fock = orbitals.T @ cas.get_fock(orbitals, eris=eris, casdm1=density) @ orbitals
    levels, canonical = np.linalg.eigh(fock[virtual, virtual])
    gaps = levels - np.vdot(fock[active, active], density) / density.trace()
    amplitudes = canonical @ (canonical.T @ couplings / gaps[:, None])
    virtual_occupations, virtual_natural = np.linalg.eigh(amplitudes @ amplitudes.T)
    if occupations[0] > _SAFE * virtual_occupations[-1]:
        return np.zeros(0)

    generator = np.zeros((size, size))
    generator[virtual, active] = _ANGLE * np.outer(virtual_natural[:, -1], natural[:, 0])
    return np.asarray(cas.pack_uniq_var(generator))  # This leaves out frozen orbitals.


def _redirect(cas: Any, start: np.ndarray, end: np.ndarray, action: str) -> None:
    """Make the step that the CASSCF is taking from the orbitals ``start`` arrive at ``end``."""

    def rotate_once(orbitals: np.ndarray, *step: Any) -> Any:
        del cas.rotate_mo
        if orbitals is not start:  # That CASSCF was interrupted, and this is another.
            return cas.rotate_mo(orbitals, *step)
        lib.logger.info(cas, "FSQDSolver %s.", action)
        return end

    vars(cas).setdefault("rotate_mo", rotate_once)  # Another solver of a mix may have been first.
