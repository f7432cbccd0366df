"""The arguments of ``Molecule.from_integrals``, taken from the objects of PySCF."""

from __future__ import annotations

from typing import Any

import numpy as np

from qiskit_fsqd._support.checks import warn, whole_number
from qiskit_fsqd.hamiltonians._integrals import check_orbitals

LINEAR_GROUPS = ("Dooh", "Coov")

_D2H_DIGIT = 10
"""PySCF numbers the irreps of atoms and linear molecules so that the last digit is D2h's."""
_ALONG_AXIS = {0, 5}
"""The irreps of σ orbitals. Among those alone, a state has no angular momentum to lose."""


def pyscf_arguments(source: Any, irrep: str | int | None) -> dict[str, Any]:
    """Return the active space of a CASCI or CASSCF object, or all orbitals of a mean field."""
    active = _active_space(source)
    check_orbitals("The molecule", active.ncas)
    if getattr(source, "with_solvent", None) is not None:
        warn(
            "Molecule.from_pyscf leaves the solvent out, since its field depends on the state. To "
            "keep it, use qiskit_fsqd.pyscf.FSQDSolver."
        )

    labels = _orbital_irreps(active)
    if irrep is not None:
        if labels is None:
            raise ValueError(
                "irrep needs orbitals of RHF or ROHF that keep the point group. Build the PySCF "
                "molecule with symmetry=True, and do not localize or mix its orbitals."
            )
        number = irrep_number(group := active.mol.groupname, irrep)
        has_momenta = group in (*LINEAR_GROUPS, "SO3") and not _ALONG_AXIS.issuperset(labels)
        if number >= _D2H_DIGIT or has_momenta:
            warn(
                f"Only the symmetry of D2h or C2v is kept, in which {irrep!r} is irrep "
                f"{number % _D2H_DIGIT}. A state of another angular momentum may lie lower there. "
                "FSQDSolver keeps a linear molecule's. To ask only for the subgroup, build the "
                "molecule with that symmetry."
            )
        irrep = number % _D2H_DIGIT

    one_body, constant = active.get_h1eff()
    return {
        "one_body": one_body,
        "two_body": active.get_h2eff(),
        "particles": tuple(active.nelecas),
        "constant": constant,
        "orbital_irreps": labels,
        "irrep": irrep,
    }


def irrep_number(group: str, irrep: str | int) -> int:
    """Return PySCF's number for an irrep of a point group, given by name or by that number."""
    from pyscf import symm

    try:
        if isinstance(irrep, str):
            return int(symm.irrep_name2id(group, irrep))
        symm.irrep_id2name(group, number := whole_number("irrep", irrep, minimum=0))
    except (KeyError, IndexError, RuntimeError):
        names = ", ".join(symm.param.IRREP_ID_TABLE.get(group, ()))
        listed = f" Its irreps are {names}, numbered from 0." if names else ""
        raise ValueError(f"The point group {group} has no irrep {irrep!r}.{listed}") from None
    return number


def abelian_irreps(numbers: Any) -> tuple[int, ...]:
    """Return the irreps in D2h or its subgroup that PySCF's numbers stand for."""
    return tuple(int(number) % _D2H_DIGIT for number in numbers)


def _active_space(source: Any) -> Any:
    from pyscf import mcscf, scf

    is_active_space = isinstance(source, mcscf.casci.CASBase)
    if not is_active_space and not isinstance(source, scf.hf.SCF):
        raise TypeError(
            "Molecule.from_pyscf takes a mean field such as scf.RHF(mol).run(), or a CASCI or "
            f"CASSCF object, got {type(source).__name__}."
        )
    if source.mo_coeff is None:
        raise ValueError("The PySCF object has no orbitals yet. Run its mean field first.")
    if is_active_space:
        return source

    if hasattr(source, "cell"):
        _check_gamma_point(source)
    # The classes of pyscf.pbc do not derive from the molecular ones, but share their names.
    kinds = {kind.__name__ for kind in type(source).__mro__}
    if not kinds & {"RHF", "UHF"}:
        raise ValueError(
            f"{type(source).__name__} mixes the spins in its orbitals. Use RHF, ROHF or UHF."
        )

    particles = getattr(source, "nelec", source.mol.nelec)
    size = np.shape(source.mo_coeff)[-1]
    if "UHF" in kinds:
        return mcscf.UCASCI(source, size, particles, ncore=(0, 0))
    return mcscf.CASCI(source, size, particles, ncore=0)


def _check_gamma_point(field: Any) -> None:
    from pyscf.pbc.scf.khf import KSCF

    if isinstance(field, KSCF) or np.any(field.kpt):
        raise ValueError(
            f"{type(field).__name__} has k-points, whose orbitals are complex or come in a set for "
            "each. Use RHF, ROHF or UHF of pyscf.pbc at the gamma point, of a supercell if need "
            "be: pyscf.pbc.tools.k2gamma makes one."
        )


def _orbital_irreps(active: Any) -> tuple[int, ...] | None:
    """Label the active orbitals, unless there is no point group or they break it."""
    from pyscf import symm

    mol = active.mol
    if not mol.symmetry or np.ndim(active.mo_coeff) != 2:
        return None

    orbitals = np.asarray(active.mo_coeff)[:, active.ncore : active.ncore + active.ncas]
    try:
        return abelian_irreps(symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, orbitals))
    except ValueError:
        return None
