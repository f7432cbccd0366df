"""Objects that reach the workflow from a file, from ffsim or from a molecule."""

from dataclasses import replace

import ffsim
import numpy as np
import pytest

from qiskit_fsqd import FilteredSQD, Molecule, Sector, diagonalize, load, selected_ci
from qiskit_fsqd.hamiltonians import hubbard_molecule
from tests.helpers import twisted_chain
from tests.molecules import determinants


@pytest.mark.parametrize("problem", [hubbard_molecule(4), twisted_chain(5)])
def test_a_files_vectors_must_give_its_energy(problem, tmp_path):
    result = FilteredSQD(seed=0, expand=True).run(problem, 100)
    wrong = replace(result.pairs, vectors=np.roll(result.pairs.vectors, 1))
    replace(result, pairs=wrong).save(tmp_path / "file")
    with pytest.raises(ValueError, match="damaged"):
        load(tmp_path / "file").to_statevector()


def test_a_fermion_operator_with_a_sector():
    operator = ffsim.fermi_hubbard_2d(3, 2, 1.0, 4.0)
    solution = selected_ci(operator, sector=Sector(particles=(3, 3)), filter=None)
    assert solution.energy == pytest.approx(-3.6193213)
    with pytest.raises(TypeError, match="from_ffsim"):
        diagonalize(operator, ["0" * 12])


def test_a_molecule_of_a_pauli_sum_gives_its_energy_as_an_observable():
    molecule = Molecule(hubbard_molecule(3).hamiltonian, (2, 1))
    solution = diagonalize(molecule, determinants(molecule))
    for observable in (molecule, molecule.hamiltonian):
        assert solution.expectation_value(observable) == pytest.approx(solution.energy)
