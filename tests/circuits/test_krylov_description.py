import pytest
from qiskit import QuantumCircuit

from qiskit_fsqd import Krylov
from qiskit_fsqd.circuits._krylov import schedule_of


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"reference": 5}, TypeError, "bitstring"),
        ({"reference": "01a"}, ValueError, "zeros and ones"),
        ({"reference": ""}, ValueError, "zeros and ones"),
        ({"steps": 0}, ValueError, "steps"),
        ({"steps": 10**9}, ValueError, "at most"),
        ({"dt": 0}, ValueError, "positive"),
        ({"dt": float("nan")}, ValueError, "finite"),
        ({"order": 3}, ValueError, "even"),
        ({"order": 40}, ValueError, "at most"),
        ({"trotter_steps": 1.5}, ValueError, "trotter_steps"),
        ({"max_bond": 0}, ValueError, "max_bond"),
    ],
)
def test_bad_arguments_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        Krylov(**arguments)


def test_a_later_change_to_the_reference_has_no_effect():
    circuit = QuantumCircuit(2)
    krylov = Krylov(circuit)
    circuit.x(0)
    assert not krylov.reference.data


def test_the_chosen_time_follows_the_units_and_a_device_gets_one_trotter_step():
    small, large = (schedule_of(Krylov(), scale, is_device=False) for scale in (1e-3, 7.0))
    assert small.dt * 1e-3 == pytest.approx(large.dt * 7.0)
    assert small.trotter_steps == large.trotter_steps > 1

    assert schedule_of(Krylov(), 1.0, is_device=True).trotter_steps == 1
    assert schedule_of(Krylov(trotter_steps=5), 1.0, is_device=True).trotter_steps == 5
