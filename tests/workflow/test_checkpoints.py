import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from qiskit_fsqd import (
    BrickWall,
    Experiment,
    FilteredSQD,
    FSQDWarning,
    MPSSampler,
    ising_chain,
    load,
)
from qiskit_fsqd.workflow import _checkpoint
from tests.service import FolderSampler

HAMILTONIAN = ising_chain(8)

# Dies without any clean-up, as under SIGKILL.
VICTIM = """
import os, sys
from qiskit_fsqd import ising_chain
from qiskit_fsqd.workflow import _experiment
from tests.service import FolderSampler

folder, moment, is_remote = sys.argv[1:]
writes, fsync = [], os.fsync

def hook(event, number):
    if (event, number) == (moment, 2):
        os._exit(9)

def dying_write(descriptor):
    writes.append(1)
    if moment == "write" and len(writes) == 6:  # The second job's shots.
        os.ftruncate(descriptor, 100)
        os._exit(9)
    fsync(descriptor)

os.fsync = dying_write
_experiment.tally = lambda *_: os._exit(9)
options = {} if is_remote == "True" else {"fetch_job": None}
routine = FolderSampler(folder, hook).routine(**options)
routine.run(ising_chain(8), 600, checkpoint=folder + "/run.fsqd")
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return FolderSampler(tmp_path_factory.mktemp("service")).routine().run(HAMILTONIAN, 600)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.fsqd"


def raising(error, event, number):
    def hook(*now):
        if now == (event, number):
            raise error

    return hook


@pytest.mark.parametrize(
    ("moment", "is_remote"),
    [("run", True), ("run", False), ("result", True), ("write", True), ("solve", True)],
)
def test_a_killed_process_resumes_and_repeats_no_job(path, expected, moment, is_remote):
    command = [sys.executable, "-c", VICTIM, str(path.parent), moment, str(is_remote)]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == 9
    assert isinstance(load(path), Experiment)
    sampler = FolderSampler(path.parent)
    result = sampler.routine(**({} if is_remote else {"fetch_job": None})).run(
        HAMILTONIAN, 600, checkpoint=path
    )
    assert (sampler.submitted, result.shots) == (3, 600)
    assert result.energy == load(path).energy == pytest.approx(expected.energy, abs=1e-12)


def test_the_built_in_sampler_resumes_to_the_same_shots(path):
    routine = FilteredSQD(shots_per_job=100, seed=3)
    routine.run(HAMILTONIAN, 200, checkpoint=path)
    resumed, straight = (
        routine.run(HAMILTONIAN, 400, checkpoint=path),
        routine.run(HAMILTONIAN, 400),
    )
    assert resumed.experiment.samples == straight.experiment.samples
    assert resumed.shots == 400


def test_an_unseeded_run_resumes_too(path):
    first, second = (FilteredSQD().run(HAMILTONIAN, 100, checkpoint=path) for _ in range(2))
    assert (first.energy, first.experiment.job_ids) == (second.energy, second.experiment.job_ids)


def test_submit_now_process_later_and_add_more(path, expected):
    sampler = FolderSampler(path.parent, raising(AssertionError("waited"), "result", 0))
    for _ in range(2):  # The second time, as a rerun of the same script.
        routine = sampler.routine()
        pending = routine.submit(routine.prepare(HAMILTONIAN), 400, checkpoint=path, wait=False)
    assert (sampler.submitted, pending.shots, load(path).job_ids) == (2, 0, ("job-0", "job-1"))
    with pytest.raises(ValueError, match="fetch_job"):
        FilteredSQD().process(path)
    later = FolderSampler(path.parent).routine()
    result = later.add_shots(later.process(path), 200, checkpoint=path)
    assert (result.shots, result.energy) == (600, expected.energy)
    assert load(path).energy == result.energy


def test_a_failed_job_costs_only_its_own_shots(path):
    (path.parent / "job-1.failed").touch()
    sampler = FolderSampler(path.parent)
    with pytest.raises(RuntimeError, match="failed on the device") as caught:
        sampler.routine().run(HAMILTONIAN, 600, checkpoint=path)
    assert caught.value.experiment.shots == load(path).shots == 400
    assert sampler.routine().run(HAMILTONIAN, 600, checkpoint=path).shots == 600
    assert sampler.submitted == 4


@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
def test_an_interruption_is_no_reason_to_pay_again(path, expected, error):
    with pytest.raises(error) as caught:
        FolderSampler(path.parent, raising(error(), "result", 1)).routine().run(
            HAMILTONIAN, 600, checkpoint=path
        )
    assert caught.value.experiment.shots >= 200
    sampler = FolderSampler(path.parent)
    assert sampler.routine().run(HAMILTONIAN, 600, checkpoint=path).energy == expected.energy
    assert sampler.submitted == 3


def test_without_a_checkpoint_an_error_after_sampling_still_keeps_the_shots(
    tmp_path, expected, rescue_folder
):
    def interrupt(stage):
        if stage.name == "diagonalization":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        FolderSampler(tmp_path).routine(callback=interrupt).run(HAMILTONIAN, 600)
    (rescued,) = rescue_folder.glob("*.fsqd")
    assert str(rescued) in caught.value.__notes__[-1]
    for source in (caught.value.experiment, rescued):
        assert FilteredSQD().process(source).energy == expected.energy


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_full_disk_keeps_the_shots_and_the_last_good_file(
    path, expected, monkeypatch, rescue_folder, everywhere
):
    sampler, save = FolderSampler(path.parent), _checkpoint.save

    def no_room(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def saving(stored, where):
        with monkeypatch.context() as patch:
            if sampler.submitted > 1 and (everywhere or where == path):
                patch.setattr(os, "fsync", no_room)
            save(stored, where)

    monkeypatch.setattr(_checkpoint, "save", saving)
    with pytest.warns(
        FSQDWarning, match="No space left.*" + ("memory" if everywhere else "rescued")
    ):
        result = sampler.routine().run(HAMILTONIAN, 600, checkpoint=path)
    assert result.energy == expected.energy and load(path).job_ids == ("job-0",)
    assert [load(file).shots for file in rescue_folder.glob("*.fsqd")] == [600] * (not everywhere)
    assert not list(path.parent.glob(".*.tmp"))


@pytest.mark.parametrize("name", ["missing/run.fsqd", "."])
def test_an_unwritable_path_fails_before_the_first_shot(tmp_path, name):
    sampler = FolderSampler(tmp_path)
    routine = sampler.routine()
    for call in (routine.run, lambda h, **options: routine.submit(routine.prepare(h), **options)):
        with pytest.raises(OSError, match=tmp_path.name):
            call(HAMILTONIAN, checkpoint=tmp_path / name)
    assert sampler.submitted == 0


@pytest.mark.parametrize(
    ("options", "hamiltonian", "message"),
    [
        ({}, ising_chain(8, hz=0.0500001), "another problem"),
        ({}, 2 * HAMILTONIAN, "another problem"),
        ({"filter": BrickWall(1)}, HAMILTONIAN, "another problem"),
        ({"seed": 2}, HAMILTONIAN, "another problem"),
        ({"strategy": "filtered"}, HAMILTONIAN, "another problem"),
        (
            {"sampler": MPSSampler(readout_error=0.1), "strategy": "exact"},
            HAMILTONIAN,
            "another sampler",
        ),
    ],
)
def test_another_runs_checkpoint_is_refused_and_untouched(path, options, hamiltonian, message):
    FilteredSQD(seed=1).run(HAMILTONIAN, 50, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        FilteredSQD(**{"seed": 1, **options}).run(hamiltonian, 50, checkpoint=path)
    assert path.read_bytes() == before


def test_other_shots_of_the_same_problem_are_not_overwritten(path):
    routine = FilteredSQD(seed=1)
    routine.run(HAMILTONIAN, 50, checkpoint=path)
    with pytest.raises(ValueError, match="other shots"):
        routine.add_shots(routine.run(HAMILTONIAN, 60), 10, checkpoint=path)
    assert load(path).shots == 50
