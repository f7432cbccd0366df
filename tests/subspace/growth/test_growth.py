import numpy as np
import pytest

from qiskit_fsqd import (
    BrickWall,
    FilteredSQD,
    MPSSampler,
    Staircase,
    diagonalize,
    filter_hamiltonian,
    ising_chain,
)
from qiskit_fsqd.hamiltonians._graph import neighbour_graph
from qiskit_fsqd.subspace._parsing import count_strings
from qiskit_fsqd.subspace._strings import labels
from qiskit_fsqd.subspace.recovery._clusters import clusters
from tests.helpers import (
    error_per_qubit,
    lowest_energy,
    random_hamiltonian,
    twisted_chain,
    weak_filter_allowed,
)


def test_clusters_are_cut_at_long_gaps_and_may_cross_a_word():
    def string(*ones):
        return f"{sum(1 << q for q in ones):070b}"

    shots = count_strings({string(0, 4, 9, 62, 65): 2, string(9): 1, string(): 7}, 70)
    found, counts = clusters(shots, neighbour_graph(None, 70), [4])
    assert dict(zip(labels(found, 70), counts, strict=True)) == {
        string(0, 4): 2,
        string(9): 3,
        string(62, 65): 2,
    }


@pytest.mark.parametrize("max_dimension", [1, 10, 300])
@pytest.mark.parametrize("noise", [0.0, 0.05, 0.5])
@pytest.mark.filterwarnings("ignore:The subspace holds only")
def test_recovery_is_never_worse_than_the_raw_shots(max_dimension, noise):
    options = {
        "sampler": MPSSampler(readout_error=noise),
        "filter": BrickWall(1),
        "strategy": "filtered",
        "max_dimension": max_dimension,
        "seed": 0,
    }
    raw = FilteredSQD(**options).run(ising_chain(12), 500)
    recovered = FilteredSQD(recover=True, **options).process(raw.experiment)
    assert 0 <= error_per_qubit(recovered) <= error_per_qubit(raw)
    assert "0" * 12 in recovered.bitstrings
    assert (
        recovered.num_sampled + recovered.num_recovered
        == recovered.subspace_dimension
        <= max_dimension
    )


@pytest.mark.parametrize("ansatz", [None, BrickWall(1), Staircase(1)])
def test_expansion_gains_and_its_strings_are_accounted_for(ansatz):
    hamiltonian = twisted_chain(20)
    raw = FilteredSQD(filter=ansatz, seed=0).run(hamiltonian, 100)
    grown = FilteredSQD(filter=ansatz, max_dimension=600, expand=True).process(raw.experiment)
    assert 0 < error_per_qubit(grown) < error_per_qubit(raw) / 2
    assert grown.num_sampled == len(set(grown.bitstrings) & set(raw.bitstrings))
    assert grown.num_sampled + grown.num_added == grown.subspace_dimension == 600
    circuit = grown.experiment.filter_circuit
    operator = filter_hamiltonian(hamiltonian, circuit) if ansatz else hamiltonian
    assert diagonalize(operator, grown.bitstrings).energy == pytest.approx(grown.energy, abs=1e-10)


@weak_filter_allowed
def test_expansion_reaches_the_exact_levels_when_the_space_fits():
    hamiltonian = random_hamiltonian(8, 3)
    result = FilteredSQD(expand=True, num_states=3, seed=0).run(hamiltonian, 10)
    assert result.energies == pytest.approx(
        np.linalg.eigvalsh(hamiltonian.to_matrix())[:3], abs=1e-8
    )
    assert result.energy == pytest.approx(lowest_energy(hamiltonian), abs=1e-9)


@pytest.mark.parametrize("ansatz", [None, BrickWall(1)])
def test_controls(ansatz):
    result = FilteredSQD(filter=ansatz, controls=True, seed=0).run(ising_chain(20), 2000)
    assert result.dmrg_energy < result.selected_ci_energy < min(result.energy, result.noise_energy)
    assert ansatz is None or result.energy < result.noise_energy < result.filter_energy
    assert "selected CI" in str(result) and "noise alone" in result._repr_html_()
