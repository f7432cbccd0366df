import gc
import threading
import weakref
from contextlib import suppress

import numpy as np
import pytest

from qiskit_fsqd import FilteredSQD, ising_chain
from qiskit_fsqd._support import threads
from qiskit_fsqd._support.threads import thread_map
from tests.molecules import random_molecule


def test_nested_calls_keep_their_order(limits):
    limits.max_threads = 3
    table = thread_map(lambda row: thread_map(lambda column: (row, column), range(7)), range(9))
    assert table == [[(row, column) for column in range(7)] for row in range(9)]


def test_an_error_on_another_thread_reaches_the_caller(limits):
    limits.max_threads = 2
    caller, both_started = threading.current_thread(), threading.Barrier(2, timeout=60)

    def work(_):
        both_started.wait()
        if threading.current_thread() is not caller:
            raise KeyError("elsewhere")

    with pytest.raises(KeyError, match="elsewhere"):
        thread_map(work, range(2))
    assert thread_map(abs, [-1, -2]) == [1, 2]


def test_an_error_on_another_thread_holds_no_memory_once_handled(limits):
    limits.max_threads = 2
    caller, both_started = threading.current_thread(), threading.Barrier(2, timeout=60)
    arrays = []

    def work(_):
        array = np.zeros(1)
        arrays.append(weakref.ref(array))
        both_started.wait()
        if threading.current_thread() is not caller:
            raise KeyError

    gc.disable()
    try:
        with suppress(KeyError):
            thread_map(work, range(2))
        assert [array() for array in arrays] == [None, None]
    finally:
        gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [ising_chain(24), random_molecule(8, (4, 3), seed=1)], ids=["chain", "molecule"]
)
def test_one_thread_and_two_give_the_same_result(problem, limits, monkeypatch):
    workers, take = set(), threads._take

    def watched(waiting):
        if (entry := take(waiting)) is not None:
            workers.add(threading.current_thread())
        return entry

    monkeypatch.setattr(threads, "_take", watched)
    results = []
    for count in (1, 2):
        limits.max_threads = count
        routine = FilteredSQD(expand=True, max_dimension=1500, seed=1)
        results.append(routine.run(problem, 20_000))
        assert len(workers) == count

    one, two = results
    assert one.experiment.samples == two.experiment.samples
    assert set(one.bitstrings) == set(two.bitstrings)
    assert one.energy == pytest.approx(two.energy, abs=1e-11)
    assert one.corrected_energy == pytest.approx(two.corrected_energy, abs=1e-9)
