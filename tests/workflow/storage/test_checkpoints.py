import errno
import os
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.primitives import BitArray

from qiskit_fsqd import BrickWall, FilteredSQD, FSQDWarning, MPSSampler, ising_chain, load
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.sampling.jobs._journal import Change, append_change
from qiskit_fsqd.workflow.storage import _checkpoint
from tests.service import FolderService, raising

HAMILTONIAN = ising_chain(4)
CHAIN = ising_chain(8)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return FolderService(tmp_path_factory.mktemp("service")).routine().run(HAMILTONIAN, 600)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "own").mkdir()
    return tmp_path / "own" / "run.fsqd"


@pytest.fixture
def service(tmp_path):
    return FolderService(tmp_path)


def assert_is_one_plain_archive(path):
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes()[-22:].startswith(b"PK\x05\x06") and zipfile.is_zipfile(path)


def test_the_built_in_sampler_resumes_to_the_same_shots(path):
    routine = FilteredSQD(shots_per_job=100, seed=3)
    routine.run(CHAIN, 200, checkpoint=path)
    resumed = routine.run(CHAIN, 400, checkpoint=path)
    assert resumed.experiment.samples == routine.run(CHAIN, 400).experiment.samples
    assert resumed.shots == 400


def test_an_unseeded_run_resumes_too(path):
    first, second = (FilteredSQD().run(CHAIN, 100, checkpoint=path) for _ in range(2))
    assert (first.energy, first.experiment.job_ids) == (second.energy, second.experiment.job_ids)


def test_submit_now_process_later_and_add_more(service, path, expected):
    service.client.hook = raising(AssertionError("waited"), "result", 0)
    for _ in range(2):  # The second time, as a rerun of the same script.
        routine = service.routine()
        pending = routine.submit(routine.prepare(HAMILTONIAN), 400, checkpoint=path, wait=False)
    assert (pending.shots, load(path).job_ids) == (0, ("job-0", "job-1"))
    assert len(service.client.accepted) == 2
    assert_is_one_plain_archive(path)
    with pytest.raises(ValueError, match="fetch_job"):
        FilteredSQD().process(path)

    later = FolderService(service.client.folder)
    result = FilteredSQD(fetch_job=later.job).process(path)
    result = later.routine().add_shots(result, 200, checkpoint=path)
    assert result.experiment.samples == expected.experiment.samples
    assert load(path).energy == result.energy == expected.energy
    assert_is_one_plain_archive(path)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ConnectionError])
@pytest.mark.parametrize("event", ["run", "accepted", "status", "result"])
def test_an_interruption_is_no_reason_to_pay_again(service, path, expected, error, event):
    service.client.hook = raising(error(), event, 1)
    with pytest.raises(error) as caught:
        service.routine().submit(replace(expected.experiment, jobs=()), 600, checkpoint=path)
    assert load(path).job_ids == caught.value.experiment.job_ids
    assert load(path).shots == caught.value.experiment.shots

    result = FolderService(service.client.folder).routine().run(HAMILTONIAN, 600, checkpoint=path)
    assert result.experiment.samples == expected.experiment.samples
    assert list(result.experiment.job_ids) == service.client.accepted
    assert_is_one_plain_archive(path)


def test_a_version_1_checkpoint_with_pending_jobs_resumes(service, path):
    shutil.copy(Path(__file__).parent / "data" / "version-1-pending.fsqd", path)
    before = load(path)
    for _ in before.job_ids:
        service.sampler().run([before.circuit], shots=200)

    result = service.routine().run(HAMILTONIAN, 800, checkpoint=path)
    assert (before.shots, result.shots, load(path).shots) == (200, 800, 800)
    assert list(result.experiment.job_ids) == service.client.accepted
    assert len(service.client.accepted) == 4


def test_a_job_is_recorded_without_rewriting_the_stored_shots(service, path, expected):
    old = expected.experiment.jobs[0]
    many = BitArray(np.random.default_rng(0).integers(16, size=(50_000, 1), dtype=np.uint8), 4)
    experiment = replace(expected.experiment, jobs=(replace(old, job_id="old", bits=many),))
    experiment.save(path)
    stored, states = path.read_bytes(), []

    service.client.hook = lambda event, number: states.append(path.read_bytes())
    service.routine().submit(experiment, 600, checkpoint=path)
    assert all(state.startswith(stored) for state in states)
    assert len(stored) < len(states[-1]) < len(stored) + 4000


def test_a_journal_cut_anywhere_gives_the_records_before_the_cut(path, expected):
    experiment = replace(expected.experiment, jobs=())
    experiment.save(path)
    job = Job("one", 3, "a sampler", True, tag="tag")
    bits = BitArray(np.array([[1], [10], [5]], dtype=np.uint8), 4)
    ends = [path.stat().st_size]
    for change in (Change(0, job), Change(0, replace(job, bits=bits))):
        append_change(path, change)
        ends.append(path.stat().st_size)

    data = path.read_bytes()
    assert load(path).samples == bits
    for cut in [ends[0] + 5, ends[0] + 20, ends[1] - 1, ends[1], ends[1] + 30, ends[2] - 1]:
        path.write_bytes(data[:cut])
        assert (load(path).job_ids, load(path).shots) == (("one",) * (cut >= ends[1]), 0)

    path.write_bytes(data.replace(b'"one"', b'"two"', 1))
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_two_copies_of_one_history_pool_what_they_know(service, path, expected):
    def with_pending(position):
        jobs = list(expected.experiment.jobs)
        jobs[position] = replace(jobs[position], bits=None)
        return replace(expected.experiment, jobs=tuple(jobs))

    with_pending(0).save(path)
    service.client.hook = raising(KeyboardInterrupt(), "run", 0)
    with pytest.raises(KeyboardInterrupt):
        service.routine().submit(with_pending(1), 1, checkpoint=path)
    assert load(path).samples == expected.experiment.samples


def test_a_checkpoint_in_use_is_refused_but_can_be_read(service, path):
    alias, seen = path.parent.parent / "alias.fsqd", []
    alias.symlink_to(path)

    def second_user(*now):
        if now == ("result", 1):
            with pytest.raises(BlockingIOError, match="in use by another process"):
                FolderService(service.client.folder).routine().process(alias)
            seen.append((load(path).job_ids, load(path).shots))

    service.client.hook = second_user
    assert service.routine().run(HAMILTONIAN, 400, checkpoint=path).shots == 400
    assert seen == [(("job-0", "job-1"), 200)]


def test_without_a_checkpoint_an_error_after_sampling_still_keeps_the_shots(
    service, expected, rescue_folder
):
    def interrupt(stage):
        if stage.name == "diagonalization":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        service.routine(callback=interrupt).run(HAMILTONIAN, 600)
    (rescued,) = rescue_folder.glob("*.fsqd")
    assert str(rescued) in caught.value.__notes__[-1]
    for source in (caught.value.experiment, rescued):
        assert FilteredSQD().process(source).energy == expected.energy


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_full_disk_keeps_the_shots_and_the_last_good_file(
    service, path, expected, monkeypatch, rescue_folder, everywhere
):
    save, append = _checkpoint.save, _checkpoint.append_change

    def no_room(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def saving(stored, where):
        with monkeypatch.context() as patch:
            if len(service.client.accepted) > 1 and (everywhere or where == path):
                patch.setattr(os, "fsync", no_room)
            save(stored, where)

    def appending(where, change):
        append(where, change)
        if len(service.client.accepted) > 1:
            os.truncate(where, where.stat().st_size - 10)
            no_room()

    monkeypatch.setattr(_checkpoint, "save", saving)
    monkeypatch.setattr(_checkpoint, "append_change", appending)
    where = "memory" if everywhere else "rescued"
    with pytest.warns(FSQDWarning, match=f"No space left.*{where}"):
        result = service.routine().run(HAMILTONIAN, 600, checkpoint=path)
    assert result.energy == expected.energy and load(path).job_ids == ("job-0",)
    assert [load(file).shots for file in rescue_folder.glob("*.fsqd")] == [600] * (not everywhere)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["missing/run.fsqd", "."])
def test_an_unwritable_path_fails_before_the_first_shot(service, tmp_path, name):
    routine = service.routine()
    for call in (routine.run, lambda h, **options: routine.submit(routine.prepare(h), **options)):
        with pytest.raises(OSError, match=tmp_path.name):
            call(HAMILTONIAN, checkpoint=tmp_path / name)
    assert not service.client.accepted


@pytest.mark.parametrize(
    ("options", "hamiltonian", "message"),
    [
        ({}, ising_chain(8, hz=0.0500001), "another problem"),
        ({}, 2 * CHAIN, "another problem"),
        ({"filter": BrickWall(1)}, CHAIN, "another problem"),
        ({"seed": 2}, CHAIN, "another problem"),
        ({"strategy": "filtered"}, CHAIN, "another problem"),
        (
            {"sampler": MPSSampler(readout_error=0.1), "strategy": "exact"},
            CHAIN,
            "another sampler",
        ),
    ],
)
def test_another_runs_checkpoint_is_refused_and_untouched(path, options, hamiltonian, message):
    FilteredSQD(seed=1).run(CHAIN, 50, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        FilteredSQD(**{"seed": 1, **options}).run(hamiltonian, 50, checkpoint=path)
    assert path.read_bytes() == before


def test_other_shots_of_the_same_problem_are_not_overwritten(path):
    routine = FilteredSQD(seed=1)
    routine.run(CHAIN, 50, checkpoint=path)
    with pytest.raises(ValueError, match="other shots"):
        routine.add_shots(routine.run(CHAIN, 60), 10, checkpoint=path)
    assert load(path).shots == 50


def test_shots_of_another_sampler_are_not_pooled_without_a_checkpoint_either():
    result = FilteredSQD(seed=1).run(CHAIN, 50)
    noisy = FilteredSQD(MPSSampler(readout_error=0.1))
    for more in (noisy.add_shots, noisy.submit):
        with pytest.raises(ValueError, match="another sampler"):
            more(result, 10)
    assert noisy.process(result).shots == 50
