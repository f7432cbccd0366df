import pytest

from qiskit_fsqd.tensors.dmrg import _minima


@pytest.fixture
def sweeps_only(monkeypatch):
    """Short chains are not solved whole, which would hide a fault of the sweeps."""
    monkeypatch.setattr(_minima, "_MAX_WHOLE_QUBITS", 0)
