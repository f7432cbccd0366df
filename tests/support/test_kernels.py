import errno
import gc
import os
import pickle
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from numba.core.errors import TypingError

from qiskit_fsqd import FSQDWarning
from qiskit_fsqd._support import numba_internals
from qiskit_fsqd._support.kernels import kernel
from qiskit_fsqd.subspace._triangle import accumulate_real

HEADER = "from qiskit_fsqd._support.kernels import kernel\n"
CALL = "from toy.outer import outer; print(outer({}), len(outer.compiled.stats.cache_hits))"


@pytest.fixture
def toy(tmp_path):
    """A package whose kernel compiles in a function from a second file and a third's constant."""
    folder = tmp_path / "toy"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "constants.py").write_text("STEP = 1\n")
    inner = """
        from toy.constants import (
            STEP,
        )
        @kernel(inline=True)
        def inner(x):
            return x + STEP
    """
    outer = """
        from toy import inner
        @kernel
        def outer(x):
            return 2 * inner.inner(x)
    """
    (folder / "inner.py").write_text(HEADER + textwrap.dedent(inner))
    (folder / "outer.py").write_text(HEADER + textwrap.dedent(outer))
    return folder


def start(toy, argument=10, change="", **environment):
    path = os.pathsep.join([str(toy.parent), *sys.path])
    settings = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(toy.parent / "cache")} | environment
    command = [sys.executable, "-B", "-c", change + CALL.format(argument)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | settings)


def run(toy, argument=10, **environment):
    """Return the kernel's value, and whether it came from the cache."""
    return start(toy, argument, **environment).communicate()[0].split()


def cached_code(toy):
    return list((toy.parent / "cache").rglob("*.nbc"))


@pytest.mark.slow
def test_a_change_in_any_imported_file_compiles_the_kernel_again(toy):
    assert run(toy) == ["22", "0"]
    assert run(toy) == ["22", "1"]

    (toy / "constants.py").write_text("STEP = 2\n")
    assert run(toy) == ["24", "0"]
    assert len(cached_code(toy)) == 1


@pytest.mark.slow
def test_processes_and_processors_share_a_folder(toy):
    variants = [(10, {}), (10.5, {}), (10, {"NUMBA_CPU_NAME": "generic"})]
    processes = [start(toy, argument, **environment) for argument, environment in variants]
    first = [process.communicate()[0].split() for process in processes]
    second = [run(toy, argument, **environment) for argument, environment in variants]

    assert first == [["22", "0"], ["23.0", "0"], ["22", "0"]]
    assert second == [["22", "1"], ["23.0", "1"], ["22", "1"]]


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_file_that_was_cut_short_is_replaced(toy, pattern):
    run(toy)
    (path,) = (toy.parent / "cache").rglob(pattern)
    path.write_bytes(path.read_bytes()[:40])

    assert run(toy) == ["22", "0"]
    assert run(toy) == ["22", "1"]


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        pytest.param("del cpu.CPUTargetOptions.__base__._nrt", marks=pytest.mark.slow),
        pytest.param("caching.Cache.__init__ = lambda *_: None", marks=pytest.mark.slow),
    ],
    ids=["a class is gone", "an option is gone", "the cache has other members"],
)
def test_a_numba_with_other_internals_compiles_plainly(toy, change):
    script = f"from numba.core import caching, ccallback, cpu\n{change}\n"
    assert run(toy, change=script) == ["22", "0"]
    assert not cached_code(toy)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "No space left.*NUMBA_CACHE_DIR"),
        (TypeError("takes other arguments"), "TypeError.*earlier Numba"),
    ],
)
def test_a_failure_to_save_gives_a_warning_and_the_result(error, message, monkeypatch, tmp_path):
    def refuse(*_):
        raise error

    def double(x):
        return 2 * x

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    numba_internals._warn_unsaved.cache_clear()
    with pytest.warns(FSQDWarning, match=message):
        assert kernel(double)(4) == 8


@kernel
def successor(x):
    return x + 1


def test_a_kernel_is_called_by_others_and_sent_by_name(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert kernel(lambda x: 2 * successor(x))(10) == 22
    assert pickle.loads(pickle.dumps(accumulate_real)) is accumulate_real


@pytest.mark.parametrize("was_enabled", [True, False])
def test_a_failed_compilation_leaves_the_garbage_collector_as_it_was(was_enabled):
    gc.enable() if was_enabled else gc.disable()
    try:
        with pytest.raises(TypingError):
            accumulate_real(*["no number"] * 6)
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "place",
    ["_object_compiled_hook", "cast", "_numba_unpickle"],
    ids=["compiling", "unpacking a generator", "wrapping an array"],
)
def test_ctrl_c_is_a_keyboard_interrupt_wherever_numba_runs_python(place, monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    @kernel
    def same(array, _):
        return array

    arguments = np.ones(2), np.random.default_rng(0)
    if place != "_object_compiled_hook":
        same(*arguments)

    def press(frame, event, _):
        if event == "call" and frame.f_code.co_name == place:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(press)
    try:
        with pytest.raises(KeyboardInterrupt):
            same(*arguments)
    finally:
        sys.setprofile(None)
        after = signal.signal(signal.SIGINT, before)

    assert after is signal.default_int_handler
    assert same(*arguments).tolist() == [1, 1]
