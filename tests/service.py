"""Runtime's own service, backend, sampler and job classes, over an API client that is a folder.

Only the client is ours. No account is read and no connection is made. Jobs outlive the process,
and the client is as unkind as the service: it takes any circuit and fails it later, forgets
deleted jobs, hands out a private result once, and knows only the jobs of its own instance.
"""

import itertools
import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.backend_converter import convert_to_target
from qiskit_ibm_runtime.utils.backend_decoder import (
    configuration_from_server_data,
    properties_from_server_data,
)
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from qiskit_fsqd import BrickWall, FilteredSQD, MPSSampler

INSTANCE = "crn:folder"
DEVICE = "ibm_folder"


class FolderService(QiskitRuntimeService):
    """A service with one device, which has the gates and calibration of ``fake`` but no noise.

    ``hook(event, job number)`` may raise or kill. The events are ``"run"`` and ``"accepted"``
    around a submission, ``"status"``, ``"result"`` and ``"read"`` around a download, and
    ``"search"``, which has no number.
    """

    def __init__(
        self, folder, hook=lambda event, number: None, fake=FakeManilaV2, instance=INSTANCE
    ):
        self.client = FolderClient(Path(folder), hook, fake, instance)
        self._channel = "ibm_quantum_platform"
        self._account = SimpleNamespace(instance=instance, channel=self._channel)
        self._active_api_client, self._api_clients = self.client, {instance: self.client}
        self._default_instance, self._instance_auto = True, False
        self._saved_instances, self._backend_instance_groups = [], []
        self._backend_configs, self._backends_info_per_instance = {}, {}

    def _create_new_cloud_api_client(self, instance):
        return FolderClient(self.client.folder, self.client.hook, self.client.fake, instance)

    def sampler(self, **options):
        is_fractional = "rzz" in self.client.backend_configuration(DEVICE)["basis_gates"]
        return SamplerV2(self.backend(DEVICE, use_fractional_gates=is_fractional), options)

    def routine(self, sampler=None, **options):
        defaults = {"filter": BrickWall(1), "strategy": "filtered", "seed": 1, "shots_per_job": 200}
        return FilteredSQD(sampler or self.sampler(), **(defaults | options))


class FolderClient:
    """Takes the place of ``RuntimeClient``."""

    max_tags = 8  # The tests need some cap. This one is not known to be the service's.
    is_mock = False

    def __init__(self, folder, hook, fake, instance):
        self.folder, self.hook, self.fake, self._instance = folder, hook, fake, instance

    # What a test does to the service, and asks of it.

    @property
    def accepted(self):
        """The id of every job that was paid for."""
        return [f"job-{number}" for number in range(len(list(self.folder.glob("job-*.json"))))]

    def mark(self, job_id, state):
        """Make a job queued, failed, deleted, empty, shotless or unlisted."""
        (self.folder / f"{job_id}.{state}").touch()

    def unmark(self, job_id, state):
        (self.folder / f"{job_id}.{state}").unlink()

    def break_coupler(self, pair, how):
        """Have a coupler ``"removed"`` from the device, or calibrated as ``"dead"``."""
        (self.folder / "broken.json").write_text(json.dumps({"pair": sorted(pair), "how": how}))

    # The methods of RuntimeClient.

    def list_backends(self, include_mocks=False):
        return [{"name": DEVICE} | ({"class": "mock"} if self.is_mock else {})]

    def backend_configuration(self, backend_name, refresh=False, calibration_id=None):
        return self._device_file(self.fake.conf_filename)

    def backend_properties(self, backend_name, datetime=None, calibration_id=None):
        properties = self._device_file(self.fake.props_filename)
        if (path := self.folder / "broken.json").exists():
            broken = json.loads(path.read_text())
            name, value = ("gate_error", 1) if broken["how"] == "dead" else ("operational", 0)
            entry = {"date": properties["last_update_date"], "unit": ""}
            for gate in properties["gates"]:
                if sorted(gate["qubits"]) == broken["pair"]:
                    gate["parameters"].append(entry | {"name": name, "value": value})
        return properties

    def backend_status(self, backend_name):
        names = {"backend_name": DEVICE, "backend_version": "1.0.0"}
        return names | {"operational": True, "pending_jobs": 0, "status_msg": "active"}

    def cloud_usage(self):
        return {}

    def create_session(self, *arguments, **options):
        return {"id": "session"}

    def close_session(self, session_id):
        (self.folder / f"{session_id}.closed").touch()

    def program_run(self, program_id, params, job_tags, private, **options):
        self.hook("run", len(self.accepted))
        if len(job_tags or ()) > self.max_tags:
            raise RequestsApiError("Bad request.", 400)

        job = {"program": {"id": program_id}, "tags": job_tags or [], "private": private}
        target = self._target()
        faults = [is_isa_circuit(item.circuit, target) for item in _program(params).items]
        job |= {"params": params, "fault": "".join(faults), "instance": self._instance}

        draft = self.folder / f"draft-{os.getpid()}"
        draft.write_text(json.dumps(job))
        for number in itertools.count(len(self.accepted)):
            try:
                os.link(draft, self.folder / f"job-{number}.json")
                break
            except FileExistsError:
                continue
        draft.unlink()
        self.hook("accepted", number)
        return {"id": f"job-{number}", "backend": DEVICE}

    def job_get(self, job_id, exclude_params=True):
        self.hook("status", _number(job_id))
        return self._job(job_id)

    def jobs_get(self, limit, skip, job_tags, **filters):
        self.hook("search", None)
        listed = [i for i in self.accepted if self._knows(i) and not self._is(i, "unlisted")]
        jobs = [job for job in map(self._job, listed) if set(job_tags or ()) <= set(job["tags"])]
        return {"jobs": jobs[skip : skip + limit], "count": len(jobs)}

    def job_delete(self, job_id):
        self.mark(job_id, "deleted")

    def job_results(self, job_id):
        self.hook("result", _number(job_id))
        job = self._job(job_id)
        if job["state"]["status"] == "Failed":
            return job["state"]["reason"]
        if self._is(job_id, "empty"):
            return ""

        result = _execute(job["params"], _number(job_id), self._is(job_id, "shotless"))
        if job["private"]:
            self.mark(job_id, "empty")
        self.hook("read", _number(job_id))
        return result

    def _device_file(self, name):
        return json.loads(Path(self.fake.dirname, name).read_text()) | {"backend_name": DEVICE}

    def _target(self):
        return convert_to_target(
            configuration_from_server_data(self.backend_configuration(DEVICE), "", None),
            properties_from_server_data(self.backend_properties(DEVICE), None),
        )

    def _is(self, job_id, state):
        return (self.folder / f"{job_id}.{state}").exists()

    def _knows(self, job_id):
        if job_id not in self.accepted or self._is(job_id, "deleted"):
            return False
        job = json.loads((self.folder / f"{job_id}.json").read_text())
        return job["instance"] == self._instance

    def _job(self, job_id):
        if not self._knows(job_id):
            raise RequestsApiError(f"Job {job_id} was not found.", 404)
        job = json.loads((self.folder / f"{job_id}.json").read_text())
        reason = "The job failed on the device." if self._is(job_id, "failed") else job["fault"]
        state = {"status": "Failed", "reason": reason} if reason else {"status": "Completed"}
        if self._is(job_id, "queued"):
            state = {"status": "Queued"}
        return job | {"id": job_id, "backend": DEVICE, "state": state}


def raising(error, event, number):
    """Return a hook that raises ``error`` at one moment."""

    def hook(*now):
        if now == (event, number):
            raise error

    return hook


def _number(job_id):
    return int(job_id.removeprefix("job-"))


def _program(params):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
    return converter.decoder(converter.model.model_validate(params))[0]


def _execute(params, seed, is_shotless):
    """Return the JSON that the service sends for a finished job."""
    program, sampler, items = _program(params), MPSSampler(seed=seed), []
    for item in program.items:
        outputs = {}
        if hasattr(item, "samplex"):  # It is twirled.
            outputs = dict(
                item.samplex.finalize().sample(item.samplex_arguments, item.shape[0], rng=seed)
            )
        pub = (item.circuit, outputs.pop("parameter_values", None))
        for name, bits in sampler.run([pub], shots=program.shots).result()[0].data.items():
            outputs[name] = bits.to_bool_array(order="little")[..., : 0 if is_shotless else None, :]
        results = {
            name: CompressedTensorModel.from_numpy(np.ascontiguousarray(array))
            for name, array in outputs.items()
        }
        items.append({"results": results, "metadata": {}})

    model = QuantumProgramResultModel(
        data=items,
        metadata={"chunk_timing": []},
        passthrough_data=params["quantum_program"]["passthrough_data"],
        semantic_role=params["quantum_program"]["semantic_role"],
    )
    return model.model_dump_json()
