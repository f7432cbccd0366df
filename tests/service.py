"""A stand-in for a remote service: its jobs live in a folder and outlive the process."""

from pathlib import Path

import numpy as np
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult

from qiskit_fsqd import BrickWall, FilteredSQD, MPSSampler


class FolderSampler(BaseSamplerV2):
    """``hook(event, job number)`` runs before each ``"run"`` and ``"result"``, and may raise."""

    def __init__(self, folder, hook=lambda event, number: None):
        self.folder, self.hook = Path(folder), hook

    @property
    def submitted(self):
        return len(list(self.folder.glob("job-*.npz")))

    def run(self, pubs, *, shots=None):
        number = self.submitted
        self.hook("run", number)
        bits = MPSSampler(seed=number).run(pubs, shots=shots).result()[0].data.meas
        np.savez(self.folder / f"job-{number}.npz", array=bits.array, width=bits.num_bits)
        return self.job(f"job-{number}")

    def job(self, job_id):
        return FolderJob(self, job_id)

    def routine(self, **options):
        defaults = {"seed": 1, "shots_per_job": 200, "fetch_job": self.job}
        return FilteredSQD(self, BrickWall(1), "filtered", **(defaults | options))


class FolderJob:
    def __init__(self, sampler, job_id):
        self._sampler, self._id = sampler, job_id

    def job_id(self):
        return self._id

    def status(self):
        return "ERROR" if (self._sampler.folder / f"{self._id}.failed").exists() else "DONE"

    def result(self):
        self._sampler.hook("result", int(self._id.removeprefix("job-")))
        if self.status() == "ERROR":
            raise RuntimeError("The job failed on the device.")
        stored = np.load(self._sampler.folder / f"{self._id}.npz")
        bits = BitArray(stored["array"], int(stored["width"]))
        return PrimitiveResult([SamplerPubResult(DataBin(meas=bits))])
