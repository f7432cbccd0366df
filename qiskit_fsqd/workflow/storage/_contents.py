"""Experiments and results as plain values, arrays and circuits, and back."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.primitives import BitArray

from qiskit_fsqd.circuits._instructions import PREPARATION
from qiskit_fsqd.circuits.fermionic._gates import COULOMB, ROTATION, SLATER
from qiskit_fsqd.frames._extensive import Extensive
from qiskit_fsqd.frames._kinds import restore_frame
from qiskit_fsqd.frames._protocol import Frame, Stored
from qiskit_fsqd.problems._protocol import Preparation
from qiskit_fsqd.sampling.jobs._jobs import Job
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.subspace.growth._convergence import Estimate
from qiskit_fsqd.transpiler._device import Compilation
from qiskit_fsqd.transpiler.fermionic._passes import restored, storable
from qiskit_fsqd.workflow._experiment import Experiment, Record
from qiskit_fsqd.workflow._result import FSQDResult

# Every other field of these classes is stored in the manifest as it is, under its own name. A
# field that a file lacks takes its default.
_PREPARATION_OBJECTS = ("frame", "circuits", "compilation", "carried")
_COMPILATION_OBJECTS = ("_calibration", "isa_circuit")
_RESULT_OBJECTS = (
    *("cluster", "corrections", "dressed", "grown_to", "frame", "pairs", "experiment", "settings"),
    "laps",
)
_RESULT_FRAME = "result/frame/"


class Contents(NamedTuple):
    """What a file holds, by the names of its members."""

    manifest: dict[str, Any]
    arrays: dict[str, np.ndarray]
    circuits: dict[str, QuantumCircuit]


def contents_of(stored: Record) -> Contents:
    """Return what is written for an experiment or a result."""
    experiment = stored.as_experiment()
    preparation = experiment.preparation
    frame = preparation.frame.stored()

    manifest = {
        "frame": frame.kind,
        **frame.values,
        **_plain_fields(preparation, _PREPARATION_OBJECTS),
        "seed": experiment.seed,
        "fingerprint": experiment.fingerprint,
        "timings": dict(experiment.laps),
        "num_circuits": len(preparation.circuits),
        "compilation": _compilation_values(preparation),
        "jobs": [_job_values(job) for job in experiment.jobs],
        "result": None,
    }

    arrays = dict(frame.arrays)
    if preparation.carried is not None:
        arrays["carried"] = preparation.carried
    for index, job in enumerate(experiment.jobs):
        if job.bits is not None:
            arrays[f"shots/{index}"] = job.bits.array

    if isinstance(stored, FSQDResult):
        manifest["result"] = _result_values(stored)
        arrays["result/strings"] = stored.pairs.strings
        arrays["result/vectors"] = stored.pairs.vectors
        if stored.frame is not preparation.frame:
            own = stored.frame.stored()
            manifest["result"]["frame"] = own.values
            for name, array in own.arrays.items():
                if array is not frame.arrays.get(name):
                    arrays[_RESULT_FRAME + name] = array

    circuits = {
        f"circuits/{index}": _storable(circuit)
        for index, circuit in enumerate(preparation.circuits)
    }
    return Contents(manifest, arrays, circuits)


def restore(contents: Contents) -> Experiment | FSQDResult:
    """Return the result if the contents have one, or else the experiment."""
    manifest = contents.manifest
    frame = restore_frame(Stored(manifest["frame"], manifest, contents.arrays))
    circuits = tuple(
        restored(contents.circuits[f"circuits/{k}"]) for k in range(manifest["num_circuits"])
    )

    preparation = Preparation(
        frame=frame,
        circuits=circuits,
        carried=contents.arrays.get("carried"),
        compilation=_restored_compilation(manifest["compilation"], circuits),
        **_known_fields(Preparation, manifest, _PREPARATION_OBJECTS),
    )

    num_bits = circuits[0].num_clbits if circuits else frame.num_qubits
    jobs = []
    for index, values in enumerate(manifest["jobs"]):
        bits = None
        if values["has_shots"]:
            bits = BitArray(contents.arrays[f"shots/{index}"], num_bits)
        jobs.append(Job(bits=bits, **_known_fields(Job, values, ["bits"])))

    experiment = Experiment(
        seed=manifest["seed"],
        preparation=preparation,
        fingerprint=manifest["fingerprint"],
        laps=tuple(manifest["timings"].items()),
        jobs=tuple(jobs),
    )
    if manifest["result"] is None:
        return experiment
    return _restored_result(contents, experiment, frame)


def _plain_fields(instance: Any, objects: Collection[str]) -> dict[str, Any]:
    names = (field.name for field in fields(instance))
    return {name: getattr(instance, name) for name in names if name not in objects}


def _known_fields(kind: type, values: dict[str, Any], objects: Collection[str]) -> dict[str, Any]:
    """Return the values that are fields of the dataclass ``kind``, with lists as tuples."""
    names = {field.name for field in fields(kind)}.difference(objects)
    return {name: _frozen(value) for name, value in values.items() if name in names}


def _frozen(value: object) -> object:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _job_values(job: Job) -> dict[str, Any]:
    return _plain_fields(job, ["bits"]) | {"has_shots": job.bits is not None}


def _compilation_values(preparation: Preparation) -> dict[str, Any] | None:
    if (compilation := preparation.compilation) is None:
        return None
    return _plain_fields(compilation, _COMPILATION_OBJECTS) | {
        "calibration": compilation.calibration,
        "circuit": preparation.circuits.index(compilation.isa_circuit),
    }


def _restored_compilation(
    values: dict[str, Any] | None, circuits: tuple[QuantumCircuit, ...]
) -> Compilation | None:
    if values is None:
        return None
    return Compilation(
        _calibration=values["calibration"],
        isa_circuit=circuits[values["circuit"]],
        **_known_fields(Compilation, values, _COMPILATION_OBJECTS),
    )


def _result_values(result: FSQDResult) -> dict[str, Any]:
    return _plain_fields(result, _RESULT_OBJECTS) | {
        "settings": _plain_fields(result.settings, ["client", "tolerance", "explored", "carried"]),
        "energies": result.energies,
        "corrections": [result.corrections.get(level) for level in range(len(result.energies))],
        "dressed": result.dressed,
        "residual": result.residual,
        "converged": result.converged,
        "drop_error": result.drop_error,
        "timings": result.timings,
    }


def _restored_result(contents: Contents, experiment: Experiment, frame: Frame) -> FSQDResult:
    values = contents.manifest["result"]
    if "frame" in values:
        # Its arrays are those of the experiment's frame, except where it has its own.
        own = {
            name.removeprefix(_RESULT_FRAME): array
            for name, array in contents.arrays.items()
            if name.startswith(_RESULT_FRAME)
        }
        kind = contents.manifest["frame"]
        frame = restore_frame(Stored(kind, values["frame"], contents.arrays | own))

    pairs = Eigenpairs(
        strings=contents.arrays["result/strings"],
        energies=np.array(values["energies"]),
        vectors=contents.arrays["result/vectors"],
        residual=values["residual"],
        converged=values["converged"],
        drop_error=values["drop_error"],
        overlaps=frame.overlaps,
    )
    result = FSQDResult(
        frame,
        pairs,
        experiment=experiment,
        settings=SearchOptions(**values["settings"]),
        laps=tuple(values["timings"].items()),
        **_known_fields(FSQDResult, values, _RESULT_OBJECTS),
    )
    for name, found in values.get("dressed", {}).items():
        result.dressed[name] = Extensive(*found)
    for level, correction in enumerate(values.get("corrections", ())):
        if correction is not None:
            result.corrections[level] = Estimate(*correction)
    return result.as_stored()


def _storable(circuit: QuantumCircuit) -> QuantumCircuit:
    """Make preparations and ffsim's gates opaque, since QPY would store their definitions."""
    if circuit.count_ops().keys() & {SLATER, ROTATION, COULOMB}:
        return storable(circuit)
    if PREPARATION not in circuit.count_ops():
        return circuit

    opaque = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == PREPARATION:
            plain = Instruction(PREPARATION, len(item.qubits), 0, item.params)
            item = item.replace(operation=plain)
        opaque.append(item, copy=False)
    return opaque
