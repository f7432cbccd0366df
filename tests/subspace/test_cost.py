"""Refusing a search before it starts."""

import pytest
from qiskit import QuantumCircuit

from qiskit_fsqd import FilteredSQD, FSQDWarning, LimitError, filter_hamiltonian, ising_chain
from qiskit_fsqd.hamiltonians import hubbard_molecule
from qiskit_fsqd.subspace._cost import check_cost
from qiskit_fsqd.subspace.operators.qubit._operator import QubitOperator


def operator(size, method="auto"):
    return QubitOperator(
        filter_hamiltonian(ising_chain(size), QuantumCircuit(size)).conjugation, method
    )


def test_vectors_count_only_up_to_the_whole_space(limits):
    limits.max_memory = 1e8
    check_cost(operator(10), 10**12)
    check_cost(operator(60), 10**5)
    with pytest.raises(LimitError, match="Lower max_dimension or num_states"):
        check_cost(operator(60), 10**5, num_states=20)


def test_an_mpo_of_hours_warns_and_one_of_months_is_refused(limits):
    limits.max_memory, limits.max_threads = 1e12, 2
    check_cost(operator(60), 10**8)
    with pytest.warns(FSQDWarning, match="hours for each matrix"):
        check_cost(operator(60, "mpo"), 10**7)
    with pytest.raises(LimitError, match="hours for each matrix"):
        check_cost(operator(60, "mpo"), 10**8)


def test_a_molecule_of_hours_warns_and_one_of_months_is_refused(limits):
    limits.max_memory, limits.max_threads = 1e15, 2

    def prepare(sites, dimension):
        FilteredSQD(expand=True, max_dimension=dimension).prepare(hubbard_molecule(sites))

    prepare(2, 10**12)
    with pytest.raises(FSQDWarning, match="hours for each matrix"):  # Warnings are errors here.
        prepare(24, 10**9)
    with pytest.raises(LimitError, match="hours for each matrix"):
        prepare(24, 10**11)
