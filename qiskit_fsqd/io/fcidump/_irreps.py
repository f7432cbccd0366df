"""The point-group labels of an FCIDUMP file."""

from __future__ import annotations

from collections import Counter
from itertools import product
from typing import Literal

import numpy as np

from qiskit_fsqd._support.checks import warn
from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._irreps import NUM_IRREPS, Irreps, checked_irrep, forbidden_integral
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._header import Namelist

Numbering = Literal["molpro", "molcas", "pyscf"]
"""ORBSYM and ISYM count from 1 in Molpro's, from 1 and 0 in OpenMolcas's, and from 0 in PySCF's."""
Irrep = int | Literal["any"] | None
_Labels = tuple[int, ...]

_ANY = "For the lowest states of any irrep, give irrep='any' (on the command line: --irrep any)."


def file_irreps(
    namelist: Namelist, integrals: Integrals, irrep: Irrep, numbering: Numbering | None
) -> tuple[_Labels | None, int | None]:
    """Return the orbitals' irreps and the wanted one, which is ``irrep`` or else that of ISYM.

    PySCF writes ISYM=1 whatever the state, so that asks for nothing. Many programs write ORBSYM in
    ways of their own, so labels that do not fit are an error only if an irrep is wanted.
    """
    if numbering is None and namelist.is_molcas:
        numbering = "molcas"
    is_stated = irrep is None and namelist.isym not in ((0,) if numbering == "molcas" else (0, 1))
    wanted = None if irrep is None or irrep == "any" else checked_irrep("irrep", irrep)
    try:
        readings = _readings(namelist, integrals, numbering)
    except InputError:
        if wanted is None and not is_stated:
            return None, None
        raise

    if is_stated:
        state = _stated_irrep(namelist, readings.get(1), numbering)
        return readings[1], state
    if irrep is None and numbering == "molcas" and len(set(readings[1])) > 1:
        wanted = 0
    if len(readings) == 1 or namelist.isym != 1 or _is_led_by_label_1(readings[1], integrals):
        return next(iter(readings.values())), wanted
    return _either_reading(namelist, readings, wanted), wanted


def _stated_irrep(namelist: Namelist, labels: _Labels | None, numbering: Numbering | None) -> int:
    """Return the irrep that ISYM names, beside the ``labels`` of an ORBSYM that counts from 1."""
    isym, first = namelist.isym, 0 if numbering == "molcas" else 1
    if labels is None or isym is None or isym - first >= NUM_IRREPS:
        raise InputError(
            namelist.first_line,
            "ISYM is not one of Molpro's numbers, from 1 to 8, or of OpenMolcas's, from 0 to 7, "
            f"beside an ORBSYM that counts from 1. Name the state with irrep (--irrep). {_ANY}",
        )

    may_be_molcas = numbering is None and namelist.has_bare_isym and isym < NUM_IRREPS
    if may_be_molcas and Irreps(labels, isym).count_determinants(namelist.particles()):
        warn(
            f"ISYM={isym} is ambiguous. It is counted from 1, as by Molpro, but it has no comma, "
            "like that of OpenMolcas, which counts from 0. Give numbering='molpro' or 'molcas' "
            "(on the command line: --numbering)."
        )
    return isym - first


def _readings(
    namelist: Namelist, integrals: Integrals, numbering: Numbering | None
) -> dict[int, _Labels]:
    """Return ORBSYM counted from 0, for each first number, 1 or 0, that fits the integrals.

    PySCF's own numbers start at 0. For a linear molecule, their last digit is that of D2h.
    """
    given = namelist.orbsym
    if namelist.unrestricted == "UHF" and len(given) == namelist.norb:
        if given[::2] != given[1::2]:
            raise InputError(
                namelist.first_line,
                "An irrep needs an ORBSYM in which each spin-up orbital has the label of the "
                f"spin-down one after it. {_ANY}",
            )
        given = given[::2]

    readings = {1: tuple(label - 1 for label in given), 0: tuple(label % 10 for label in given)}
    if numbering is not None:
        del readings[1 if numbering == "pyscf" else 0]
    possible = {
        first: labels
        for first, labels in readings.items()
        if len(labels) == namelist.num_orbitals and all(0 <= each < NUM_IRREPS for each in labels)
    }
    if not possible:
        span = "0 to 7" if numbering == "pyscf" else "1 to 8"
        raise InputError(
            namelist.first_line,
            f"An irrep needs an ORBSYM of {namelist.norb} numbers from {span}. {_ANY}",
        )

    offenders = {
        first: forbidden_integral(labels, integrals, 1) for first, labels in possible.items()
    }
    if all(offenders.values()):
        raise InputError(
            namelist.first_line,
            f"The integrals contradict ORBSYM: {next(iter(offenders.values()))}, which those "
            f"irreps forbid. Write the file from symmetry-adapted orbitals. {_ANY}",
        )
    return {first: labels for first, labels in possible.items() if not offenders[first]}


def _is_led_by_label_1(labels: _Labels, integrals: Integrals) -> bool:
    """Tell whether Molpro's 1 labels the lowest orbital, some other, and as many as any label does.

    The totally symmetric irrep does so in nearly every space that has it. PySCF's 1 is A2 or B1g,
    with two nodal planes, and does not.
    """
    counts = Counter(labels)
    lowest = integrals.one_body_by_spin[0].diagonal().argmin()
    return labels[lowest] == 0 and counts[0] == max(counts.values()) > 1


def _either_reading(
    namelist: Namelist, readings: dict[int, _Labels], irrep: int | None
) -> _Labels | None:
    """Choose between two readings that fit, unless they give an irrep different states."""
    if irrep is None:
        differ = any(_differ(readings, each) for each in range(NUM_IRREPS))
        return None if differ else readings[1]

    if _differ(readings, irrep):
        raise InputError(
            namelist.first_line,
            f"ORBSYM is ambiguous: both numberings fit the integrals, and they give irrep {irrep} "
            "different states. Give numbering='pyscf' if it counts from 0, as PySCF's does by "
            "default, or 'molpro' if it counts from 1 (on the command line: --numbering).",
        )
    has_states = Irreps(readings[1], irrep).count_determinants(namelist.particles())
    return readings[1 if has_states else 0]


def _differ(readings: dict[int, _Labels], irrep: int) -> bool:
    """Tell whether both give the irrep some states, but not the same, for even or odd electrons.

    A determinant's irrep depends only on which labels hold an odd number of its electrons.
    """
    labels = np.unique([readings[1], readings[0]], axis=1)
    is_odd = np.array(list(product((0, 1), repeat=labels.shape[1])))
    belongs = np.bitwise_xor.reduce(labels[:, None] * is_odd, axis=2) == irrep
    by_parity = (belongs[:, is_odd.sum(axis=1) % 2 == parity] for parity in (0, 1))
    return any(each.any(axis=1).all() and (each[0] != each[1]).any() for each in by_parity)
