"""Runtime's own classes over a stand-in for the API client: jobs that fail, vanish or misfit."""

import logging
import re
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit_ibm_runtime import Batch, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobFailureError
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeGuadalupeV2

from qiskit_fsqd import FilteredSQD, FSQDWarning, MPSSampler, ising_chain, load
from qiskit_fsqd._cli.main import main
from qiskit_fsqd.hamiltonians import read_fcidump
from qiskit_fsqd.sampling.jobs import _service
from qiskit_fsqd.sampling.jobs._identity import same_source
from tests.helpers import error_per_qubit
from tests.service import INSTANCE, FolderService, raising

HAMILTONIAN = ising_chain(4)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    return FolderService(tmp_path_factory.mktemp("service")).routine().prepare(HAMILTONIAN)


@pytest.fixture
def service(tmp_path):
    return FolderService(tmp_path)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.fsqd"


@pytest.fixture
def pending(service, prepared, path):
    return service.routine().submit(prepared, 600, checkpoint=path, wait=False)


def test_the_service_takes_a_circuit_that_does_not_fit_and_fails_it_later(service):
    circuit = QuantumCircuit(3)
    circuit.cx(0, 2)
    job = service.sampler().run([circuit.measure_all(inplace=False)])
    with pytest.raises(RuntimeJobFailureError, match="not supported"):
        job.result()


def test_fractional_gates_run(tmp_path):
    service = FolderService(tmp_path, fake=FakeFractionalBackend)
    result = service.routine().run(HAMILTONIAN, 200)
    assert result.compilation.gate_counts["rzz"] and result.shots == 200


@pytest.mark.slow
@pytest.mark.parametrize("fake", [FakeFractionalBackend, FakeGuadalupeV2])
def test_a_molecule_runs_and_is_compiled_again(tmp_path, fake):
    service = FolderService(tmp_path, fake=fake)
    molecule = read_fcidump(Path(__file__).parents[1] / "io" / "data" / "h2.fcidump")
    routine = FilteredSQD(service.sampler(), recompile=True, seed=0, candidates=2)
    first = routine.run(molecule, 500)
    assert (first.shots, first.valid_fraction) == (500, 1)
    if fake is FakeFractionalBackend:  # It is too small to lose a coupler.
        return

    service.client.break_coupler(first.compilation.layout[:2], "dead")
    second = routine.add_shots(first, 500)
    assert second.compilation.layout != first.compilation.layout
    assert (second.shots, second.valid_fraction) == (1000, 1)


def test_a_failed_job_costs_only_its_own_shots(service, path):
    service.client.mark("job-1", "failed")
    with pytest.raises(RuntimeJobFailureError, match="failed on the device") as caught:
        service.routine().run(HAMILTONIAN, 600, checkpoint=path)
    assert caught.value.experiment.shots == load(path).shots == 400
    assert service.routine().run(HAMILTONIAN, 600, checkpoint=path).shots == 600
    assert len(service.client.accepted) == 4


@pytest.mark.parametrize("state", ["deleted", "empty", "shotless", "failed"])
def test_a_job_that_is_gone_does_not_block_the_others(service, pending, path, state):
    service.client.mark("job-0", state)
    with pytest.warns(FSQDWarning, match="abandoned: job-0"):
        assert service.routine().process(path).shots == 400
    assert FilteredSQD().process(path).shots == 400
    assert service.routine().run(HAMILTONIAN, 600, checkpoint=path).shots == 600
    assert len(service.client.accepted) == 4


def test_a_job_that_only_another_account_knows_is_asked_for_again(service, pending, path):
    service.client.mark("job-0", "deleted")
    with pytest.warns(FSQDWarning, match="job-0"):
        service.routine().process(path)
    service.client.unmark("job-0", "deleted")
    assert service.routine().run(HAMILTONIAN, 600, checkpoint=path).shots == 600
    assert len(service.client.accepted) == 3


@pytest.mark.parametrize("front_end", ["python", "command line"])
def test_a_job_out_of_reach_stays_pending_until_it_is_abandoned(service, pending, path, front_end):
    service.client.hook = raising(RequestsApiError("Maintenance.", 503), "status", 1)
    with pytest.raises(IBMRuntimeError, match=r"qiskit-fsqd abandon \w+ job-1"):
        service.routine().run(HAMILTONIAN, 600, checkpoint=path)
    assert (load(path).shots, len(service.client.accepted)) == (400, 3)

    if front_end == "python":
        assert FilteredSQD().abandon(path, "job-1").shots == 400
    else:
        assert not main(["abandon", str(path), "job-1"])
    assert FilteredSQD().process(path).shots == 400
    assert service.routine().run(HAMILTONIAN, 600, checkpoint=path).shots == 600


def test_only_a_job_without_shots_can_be_abandoned(service, pending, path):
    with pytest.raises(ValueError, match=r"no job 'job-9'.*job-0, job-1, job-2"):
        FilteredSQD().abandon(path, "job-0", "job-9")
    with pytest.raises(ValueError, match="has given its shots"):
        FilteredSQD().abandon(service.routine().process(path).experiment, "job-0")
    assert load(path).shots == 600


def test_a_private_result_is_stored_before_the_next_is_read(service, prepared, path):
    sampler = service.sampler(environment={"private": True, "job_tags": ["mine"]})
    service.client.hook = raising(KeyboardInterrupt(), "status", 1)
    with pytest.raises(KeyboardInterrupt):
        service.routine(sampler).submit(prepared, 400, checkpoint=path)
    assert service.job("job-0").result() is None

    assert FolderService(path.parent).routine().process(path).shots == 400
    assert sampler.options.environment.job_tags == ["mine"]
    assert len(service.jobs(job_tags=["mine"])) == 2


def test_a_job_that_the_service_lists_late_is_still_used(service, prepared, path):
    service.client.mark("job-0", "unlisted")
    service.client.hook = raising(KeyboardInterrupt(), "accepted", 0)
    with pytest.raises(KeyboardInterrupt):
        service.routine().submit(prepared, 200, checkpoint=path)

    def list_it(*now):
        if now == ("read", 1):
            service.client.unmark("job-0", "unlisted")

    service.client.hook = list_it
    assert service.routine().run(HAMILTONIAN, 200, checkpoint=path).shots == 400


def test_nothing_is_submitted_while_a_job_cannot_be_searched_for(service, prepared, path):
    service.client.hook = raising(KeyboardInterrupt(), "accepted", 0)
    with pytest.raises(KeyboardInterrupt):
        service.routine().submit(prepared, 200, checkpoint=path)

    service.client.hook = raising(ConnectionError(), "search", None)
    with pytest.raises(ConnectionError, match=r"abandon \w+ fsqd-"):
        service.routine().run(HAMILTONIAN, 200, checkpoint=path)
    assert len(service.client.accepted) == 1


def interrupt_after_acceptance(service, prepared, path):
    service.client.hook = raising(KeyboardInterrupt(), "accepted", 0)
    with pytest.raises(KeyboardInterrupt):
        service.routine().submit(prepared, 200, checkpoint=path)
    service.client.hook = lambda *now: None


@pytest.mark.parametrize("instance", [INSTANCE, ""], ids=["recorded", "as in 0.2.0"])
def test_a_tag_is_found_while_another_instance_is_active(service, prepared, path, instance):
    interrupt_after_acceptance(service, prepared, path)
    left = load(path)
    assert left.jobs[0].instance == INSTANCE
    replace(left, jobs=(replace(left.jobs[0], instance=instance),)).save(path)

    routine = service.routine()
    assert service.jobs(instance="crn:other") == service.jobs() == []
    assert routine.submit(prepared, 200, checkpoint=path).shots == 200
    assert service.client.accepted == ["job-0"]


@pytest.mark.parametrize("known_by", ["tag", "id"])
def test_a_rerun_in_another_instance_finds_the_job(service, prepared, path, known_by):
    if known_by == "tag":
        interrupt_after_acceptance(service, prepared, path)
    else:
        service.routine().submit(prepared, 200, checkpoint=path, wait=False)

    other = FolderService(path.parent, instance="crn:other")
    assert other.routine().submit(prepared, 400, checkpoint=path).shots == 400
    assert len(service.client.accepted) == 2
    assert [job.instance for job in load(path).jobs] == ["", ""]


TOO_MANY = RequestsApiError("Too many requests.", 429)


@pytest.fixture
def pauses(monkeypatch):
    """The pauses that were asked for, which take no time."""
    pauses = []
    monkeypatch.setattr(_service, "time", SimpleNamespace(sleep=pauses.append))
    return pauses


def test_the_sixth_job_in_a_minute_waits(service, prepared, pauses):
    def five_a_minute(event, number):
        if event == "run" and number >= 5 and sum(pauses) < 60:
            raise TOO_MANY

    service.client.hook = five_a_minute
    done = service.routine(shots_per_job=10).submit(prepared, 70)
    assert (done.shots, len(service.client.accepted)) == (70, 7)
    assert 60 <= sum(pauses) < 90


@pytest.mark.parametrize("events", [["accepted"], ["accepted", "search"], ["status"], ["result"]])
def test_a_job_that_was_accepted_before_a_refusal_is_not_sent_again(
    service, prepared, pauses, events
):
    waiting = list(events)

    def refuse_each_once(event, number):
        if event in waiting:
            waiting.remove(event)
            raise TOO_MANY

    service.client.hook = refuse_each_once
    assert service.routine().submit(prepared, 200).shots == 200
    assert (service.client.accepted, len(pauses)) == (["job-0"], len(events))


def test_a_rate_limit_that_lasts_is_an_error_and_costs_no_job(service, prepared, path, pauses):
    service.client.hook = raising(TOO_MANY, "run", 1)
    with pytest.raises(IBMRuntimeError, match="larger shots_per_job"):
        service.routine().submit(prepared, 400, checkpoint=path)

    service.client.hook = lambda *now: None
    assert service.routine().submit(prepared, 400, checkpoint=path).shots == 400
    assert len(service.client.accepted) == 2


def test_isolated_rate_limits_in_a_long_queue_do_not_add_up(service, prepared, pauses, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    service.client.mark("job-0", "queued")
    polls = []

    def refuse_every_third_poll(event, number):
        if event == "status":
            polls.append(None)
            if len(polls) == 61:
                service.client.unmark("job-0", "queued")
            if len(polls) % 3 == 0:
                raise TOO_MANY

    service.client.hook = refuse_every_third_poll
    assert service.routine().submit(prepared, 200).shots == 200
    assert pauses == [5] * 20


@pytest.mark.parametrize("event", ["status", "result"])
def test_a_rate_limit_that_lasts_leaves_the_job_pending(service, prepared, path, pauses, event):
    service.client.hook = raising(TOO_MANY, event, 0)
    with pytest.raises(Exception, match="limited requests for 605 s"):
        service.routine().submit(prepared, 200, checkpoint=path)
    assert sum(pauses) == 605 and load(path).jobs[0].is_pending


NOT_FOUND = RequestsApiError("No such result.", 404)


def test_a_result_that_is_briefly_missing_is_asked_for_again(service, prepared, pauses):
    def refuse_once(event, number):
        if event == "result" and not pauses:
            raise NOT_FOUND

    service.client.hook = refuse_once
    assert service.routine().submit(prepared, 200).shots == 200
    assert (service.client.accepted, len(pauses)) == (["job-0"], 1)


@pytest.mark.parametrize("is_resumed", [False, True])
@pytest.mark.parametrize("turns_up", [False, True])
def test_a_missing_result_is_paid_for_again_only_after_a_rerun_has_asked(
    service, prepared, path, pauses, is_resumed, turns_up
):
    if is_resumed:
        service.routine().submit(prepared, 200, checkpoint=path, wait=False)
    service.client.hook = raising(NOT_FOUND, "result", 0)
    with pytest.raises(RequestsApiError, match="A rerun asks for it again"):
        service.routine().submit(prepared, 200, checkpoint=path)
    assert service.client.accepted == ["job-0"]

    if turns_up:
        service.client.hook = lambda *now: None
    with nullcontext() if turns_up else pytest.warns(FSQDWarning, match="abandoned: job-0"):
        assert service.routine().submit(prepared, 200, checkpoint=path).shots == 200
    assert len(service.client.accepted) == 2 - turns_up


def test_the_shots_of_a_mock_are_labelled(service, prepared):
    service.client.is_mock = True
    sampler = SamplerV2(service.backends(include_mocks=True)[0])
    with pytest.warns(FSQDWarning, match="is a mock"):
        done = service.routine(sampler).submit(prepared, 200)
    assert "on ibm_folder, random mock data" in repr(done)

    name = done.jobs[0].sampler
    assert same_source(name, name.removesuffix(", random mock data"))  # As 0.3.0 stored it.


def test_a_flood_of_jobs_is_refused_before_the_first(service, prepared):
    with pytest.raises(ValueError, match=r"10,000,000 jobs.*Raise shots_per_job"):
        service.routine(shots_per_job=1).submit(prepared, 10**7)
    assert not service.client.accepted


def test_a_full_set_of_tags_leaves_ours_out(service, prepared):
    tags = [f"mine-{number}" for number in range(service.client.max_tags)]
    sampler = service.sampler(environment={"job_tags": tags})
    with pytest.warns(FSQDWarning, match="remove one of") as caught:
        assert service.routine(sampler).submit(prepared, 400).shots == 400
    assert [job.tags for job in service.jobs()] == [tags, tags]
    assert [warning.category for warning in caught].count(FSQDWarning) == 1


@pytest.mark.parametrize(("event", "accepted"), [("run", []), ("accepted", ["job-0"])])
def test_another_bad_request_is_not_blamed_on_the_tag(service, prepared, pauses, event, accepted):
    service.client.hook = raising(RequestsApiError("No such image.", 400), event, 0)
    sampler = service.sampler(environment={"job_tags": ["mine"]})
    with pytest.raises(IBMRuntimeError, match="No such image"):
        service.routine(sampler).submit(prepared, 200)
    assert (service.client.accepted, pauses) == (accepted, [])


def test_each_job_is_logged(service, prepared, caplog):
    service.client.mark("job-1", "failed")
    with caplog.at_level(logging.INFO, "qiskit_fsqd"):
        with pytest.raises(RuntimeJobFailureError):
            service.routine().submit(prepared, 300)
        local = FilteredSQD(MPSSampler()).submit(prepared, 50)

    lines = (re.fullmatch(r"Job (.*) shots, [\d.]+ s", line) for line in caplog.messages)
    assert [line[1] for line in lines if line] == [
        "job-0 submitted: 200",
        "job-1 submitted: 100",
        "job-0 finished: 200",
        "job-1 failed: 0",
        f"{local.job_ids[0]} finished: 50",
    ]


def test_a_batch_tags_its_jobs_too(service, prepared):
    with Batch(service.sampler().backend()) as batch:
        experiment = service.routine(SamplerV2(batch)).submit(prepared, 200, wait=False)
    assert service.job("job-0").tags == [experiment.jobs[0].tag]


def test_another_provider_resumes_through_fetch_job(service, prepared, path):
    class Other(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return service.sampler().run(pubs, shots=shots)

    routine = service.routine(Other(), fetch_job=lambda job_id: service.job(job_id))
    routine.submit(prepared, 400, checkpoint=path, wait=False)
    assert (load(path).shots, routine.process(path).shots) == (0, 400)


@pytest.mark.parametrize("how", ["removed", "dead"])
def test_a_circuit_that_no_longer_fits_is_refused_or_compiled_again(tmp_path, path, how):
    service = FolderService(tmp_path, fake=FakeGuadalupeV2)
    sampler = service.sampler()  # Its backend goes on holding the old target.
    first = service.routine(sampler).run(HAMILTONIAN, 200, checkpoint=path)
    broken = first.compilation.layout[:2]
    service.client.break_coupler(broken, how)

    with pytest.raises(ValueError, match=r"does not fit ibm_folder .* recompile=True"):
        service.routine(sampler).run(HAMILTONIAN, 400, checkpoint=path)
    assert len(service.client.accepted) == 1

    result = service.routine(sampler, recompile=True).run(HAMILTONIAN, 400, checkpoint=path)
    assert result.shots == 400 and result.energy <= first.energy + 1e-12
    assert error_per_qubit(result) < 1e-3
    assert load(path).compilation.layout == result.compilation.layout != first.compilation.layout


def test_several_circuits_share_a_job_and_are_compiled_again_together(tmp_path):
    service = FolderService(tmp_path, fake=FakeGuadalupeV2)
    experiment = service.routine().prepare(HAMILTONIAN)
    circuits = experiment.preparation.circuits * 3
    experiment = replace(experiment, preparation=replace(experiment.preparation, circuits=circuits))
    service.client.break_coupler(experiment.compilation.layout[:2], "removed")
    done = service.routine(recompile=True).submit(experiment, 150)
    assert (done.shots, len(done.circuits), len(service.client.accepted)) == (150, 3, 1)


TWIRLED = {"enable_measure": True, "num_randomizations": 4}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"execution": {"meas_type": "kerneled"}}, "meas_type"),
        ({"twirling": TWIRLED | {"shots_per_randomization": 50}}, "200 shots .* 100 are asked"),
    ],
)
def test_options_that_change_the_shots_are_refused_before_any_job(
    service, prepared, options, message
):
    with pytest.raises(ValueError, match=message):
        service.routine(service.sampler(**options)).submit(prepared, 300)
    assert not service.client.accepted


def test_shots_that_twirling_rounds_up_all_count(service, prepared):
    routine = service.routine(service.sampler(twirling=TWIRLED))
    assert routine.submit(prepared, 50).shots == 52
