"""The point-group labels of an FCIDUMP file."""

from __future__ import annotations

from qiskit_fsqd.hamiltonians._integrals import Integrals
from qiskit_fsqd.hamiltonians._irreps import NUM_IRREPS, forbidden_integral
from qiskit_fsqd.io._text import InputError
from qiskit_fsqd.io.fcidump._header import Namelist


def file_irreps(
    namelist: Namelist, integrals: Integrals, irrep: int | None
) -> tuple[tuple[int, ...] | None, int | None]:
    """Return the orbitals' irreps and the wanted one, which is ``irrep`` or else that of ISYM.

    PySCF writes ISYM=1 whatever the state, so that asks for nothing. Many programs write ORBSYM in
    ways of their own, so labels that do not fit are an error only if an irrep is wanted.
    """
    is_stated = irrep is None and namelist.isym not in (0, 1)
    try:
        labels, first = _labels(namelist, integrals)
    except InputError:
        if irrep is None and not is_stated:
            return None, None
        raise

    if not is_stated:
        return labels, irrep
    if first == 0 or namelist.isym is None or namelist.isym > NUM_IRREPS:
        raise InputError(
            namelist.first_line,
            "ISYM is not one of Molpro's numbers, from 1 to 8, beside an ORBSYM in the same "
            "numbers. Name the state with irrep (--irrep), or set ISYM=1 for any.",
        )
    return labels, namelist.isym - 1


def _labels(namelist: Namelist, integrals: Integrals) -> tuple[tuple[int, ...], int]:
    """Return ORBSYM counted from 0, and whether the file counts from 1, as Molpro does, or from 0.

    PySCF's own numbers start at 0. For a linear molecule, their last digit is that of D2h.
    """
    given, remedy = namelist.orbsym, "Correct it, or ask for no irrep, with ISYM=1."
    if namelist.unrestricted == "UHF" and len(given) == namelist.norb:
        if given[::2] != given[1::2]:
            raise InputError(
                namelist.first_line,
                "An irrep needs an ORBSYM in which each spin-up orbital has the label of the "
                f"spin-down one after it. {remedy}",
            )
        given = given[::2]

    readings = {1: tuple(label - 1 for label in given), 0: tuple(label % 10 for label in given)}
    possible = {
        first: labels
        for first, labels in readings.items()
        if len(labels) == namelist.num_orbitals and all(0 <= each < NUM_IRREPS for each in labels)
    }
    if not possible:
        raise InputError(
            namelist.first_line,
            f"An irrep needs an ORBSYM of {namelist.norb} numbers from 1 to 8. {remedy}",
        )

    offenders = []
    for first, labels in possible.items():
        offenders.append(forbidden_integral(labels, integrals, first=1))
        if offenders[-1] is None:
            return labels, first
    raise InputError(
        namelist.first_line,
        f"The integrals contradict ORBSYM: {offenders[0]}, which those irreps forbid. {remedy}",
    )
