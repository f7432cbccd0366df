import dataclasses
import os
import tempfile

import pyscf.lib
import pytest
from hypothesis import settings

import qiskit_fsqd
from qiskit_fsqd.tensors.mpo import _hamiltonian

os.environ["MPLBACKEND"] = "agg"
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
# Threads sum in a varying order, so degenerate orbitals would differ from one run to the next.
pyscf.lib.num_threads(1)


@pytest.fixture(autouse=True)
def limits():
    """The package's limits, which a test may change."""
    saved = dataclasses.asdict(qiskit_fsqd.limits)
    yield qiskit_fsqd.limits
    for name, value in saved.items():
        setattr(qiskit_fsqd.limits, name, value)


@pytest.fixture
def no_vectors(monkeypatch):
    """Makes a problem that dense algebra can check take the ways of a large one."""
    monkeypatch.setattr(_hamiltonian, "MAX_VECTOR_QUBITS", 0)


@pytest.fixture(autouse=True)
def rescue_folder(tmp_path_factory, monkeypatch):
    """Keeps rescued shots out of the machine's temporary folder."""
    folder = tmp_path_factory.mktemp("t")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder
