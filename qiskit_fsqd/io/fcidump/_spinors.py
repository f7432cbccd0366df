"""Telling spinors from spatial orbitals, which few FCIDUMP headers state.

The same entries make two Hamiltonians, with one electron to an orbital or with two.
"""

from __future__ import annotations

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._integrals import Integrals, largest
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._entries import FileIntegrals, Notation
from qiskit_fsqd.io.fcidump._header import Namelist

_DEGENERATE = 1e-5
"""Levels this close, relative to the largest, are one. More admits a mean field that converged
less well, and also accidents."""
_MAGNETIC = 1e-2
"""Of the spread of a potential's levels, how far a Breit interaction may split a pair."""
_CHOICE = (
    "Give spinors=True if each orbital holds one electron, or spinors=False if it holds two (on "
    "the command line: --spinors or --no-spinors)."
)


def is_dirac(namelist: Namelist, entries: FileIntegrals) -> bool:
    """Tell DIRAC's IUHF=1 from Molpro's, which comes with MS2 and with lines that close blocks."""
    num_constants = int(np.count_nonzero(entries.indices[:, 0] == 0))
    return namelist.unrestricted == "IUHF" and namelist.ms2 is None and num_constants <= 1


def check_kramers_partners(integrals: Integrals) -> None:
    """Refuse the short list of DIRAC, which leaves out what time reversal would give."""
    if _has_paired_levels(integrals.one_body) and not _has_paired_potentials(integrals):
        raise InputError(
            None,
            "The two-electron integrals lack their Kramers partners, which the file does not "
            "name. Have DIRAC's dirac_mointegral_export write them all: generate_full_list must "
            "be true, and generate_lower_triangular false.",
        )


def infer_spinors(namelist: Namelist, notation: Notation, integrals: Integrals) -> bool:
    """Tell whether a file that does not say so is over spinors, and speak up if both would fit."""
    if namelist.unrestricted or namelist.has_momenta or namelist.electrons > namelist.norb:
        return False

    has_pairs = _shows_kramers_pairs(integrals)
    is_block2 = notation == "columns" and namelist.is_general
    if has_pairs and not is_block2:
        raise InputError(
            namelist.first_line,
            "NORB is ambiguous: the header does not say that it counts spinors, but the integrals "
            f"come in Kramers pairs, as those of spinors do. {_CHOICE}",
        )

    fits_spatial = (namelist.electrons - (namelist.ms2 or 0)) % 2 == 0
    if is_block2 and fits_spatial and not has_pairs:
        warn(
            "The FCIDUMP file is read as one over spinors, but its integrals show no Kramers "
            f"pairs, and block2 writes complex spatial orbitals in the same way. {_CHOICE}"
        )
    return is_block2


def _shows_kramers_pairs(integrals: Integrals) -> bool:
    """Test for Kramers' degeneracy. Models of densities alone may have it over spatial orbitals."""
    two_body = integrals.two_body
    return bool(
        _has_paired_levels(integrals.one_body)
        and np.count_nonzero(two_body) > np.count_nonzero(np.einsum("pprr->pr", two_body))
        and _has_paired_potentials(integrals)
    )


def _has_paired_potentials(integrals: Integrals) -> bool:
    """Test the Coulomb potential of an irregular density, which lifts every spatial degeneracy."""
    density = np.random.default_rng(0).normal(size=integrals.one_body.shape)
    return _has_paired_levels(np.tensordot(integrals.two_body, density + density.T), _MAGNETIC)


def _has_paired_levels(matrix: np.ndarray, slack: float = 0.0) -> bool:
    if len(matrix) % 2:
        return False
    levels = np.linalg.eigvalsh(matrix / (np.abs(matrix).max() or 1))
    bound = _DEGENERATE * largest(levels) + slack * np.ptp(levels)
    return bool((levels[1::2] - levels[::2] <= bound).all())
