"""The file format for experiments and results. ``docs/storage.md`` specifies it."""

from __future__ import annotations

import io
import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import qpy
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_fsqd import __version__
from qiskit_fsqd._experiment import Experiment
from qiskit_fsqd._support.limits import LimitError, check_limit
from qiskit_fsqd.circuits._instructions import PREPARATION
from qiskit_fsqd.hamiltonians._sector import Sector
from qiskit_fsqd.result import FSQDResult
from qiskit_fsqd.sampling._jobs import Job
from qiskit_fsqd.subspace._operator import FilteredHamiltonian
from qiskit_fsqd.subspace._solver import Eigenpairs
from qiskit_fsqd.tensors._gates import Gate, widen
from qiskit_fsqd.tensors._hamiltonian import Hamiltonian
from qiskit_fsqd.transpiler._device import Compilation

FORMAT = "qiskit-fsqd"
VERSION = 1

# Keys of the manifest that are stored as they are, with the attribute that holds each.
_EXPERIMENT_KEYS = {
    name.lstrip("_"): name
    for name in (
        *("strategy", "seed", "dmrg_energy", "filter_energy", "filter_overlap", "state_overlap"),
        *("projection_overlap", "_filter_name", "_dmrg_is_exact", "_fingerprint"),
    )
}
_RESULT_KEYS = {
    name.lstrip("_"): name
    for name in (
        *("num_sampled", "num_recovered", "num_added", "leakage", "selected_ci_energy"),
        *("noise_energy", "_settings"),
    )
}
_JOB_KEYS = ("job_id", "shots", "sampler", "is_remote", "failed")


def save(stored: Experiment | FSQDResult, path: str | os.PathLike[str]) -> None:
    """Write a new file beside ``path``, flush it to the disk, and rename it into place."""
    final = Path(path).resolve()
    temporary = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                _write(stored, archive)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, final)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write '{path}': {error.strerror}.") from error
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def load(path: str | os.PathLike[str]) -> Experiment | FSQDResult:
    """Read a saved file or a checkpoint: its result if it has one, or else its experiment.

    Nothing in the file is unpickled or run, and the file is never changed.
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
                check_limit("max_memory", 2 * size, f"Reading '{path}'")
                members = {name: archive.read(name) for name in archive.namelist()}
            manifest = json.loads(members["manifest.json"])
            if manifest["format"] != FORMAT:
                raise ValueError("it is of another format")
            if manifest["version"] <= VERSION:
                return _read(manifest, members)
        except LimitError:
            raise
        except Exception as error:
            raise ValueError(
                f"'{path}' is damaged or is not a qiskit-fsqd file ({type(error).__name__}: "
                f"{error}). It was left untouched; restore it from a copy or use another path."
            ) from error
    raise ValueError(
        f"'{path}' has format version {manifest['version']}, and this release reads up to version "
        f"{VERSION}. It was left untouched; upgrade qiskit-fsqd."
    )


def _write(stored: Experiment | FSQDResult, archive: zipfile.ZipFile) -> None:
    experiment = stored.experiment if isinstance(stored, FSQDResult) else stored
    hamiltonian, compiled = experiment._hamiltonian, experiment.compilation
    manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    manifest |= {key: getattr(experiment, name) for key, name in _EXPERIMENT_KEYS.items()}
    manifest |= {
        "constant": hamiltonian.constant,
        "penalty": experiment._penalty,
        "order": experiment._order.tolist(),
        "sector": experiment.sector and vars(experiment.sector),
        "timings": dict(experiment._timings),
        "has_circuit": experiment._circuit is not None,
        "jobs": [
            {key: getattr(job, key) for key in _JOB_KEYS} | {"has_shots": job.bits is not None}
            for job in experiment._jobs
        ],
        "filter_sites": experiment._gates and [gate.sites for gate in experiment._gates],
        "compilation": compiled
        and {key: getattr(compiled, key) for key in ("backend_name", "layout", "calibration")},
        "result": None,
    }
    arrays = {
        f"shots/{k}": j.bits.array for k, j in enumerate(experiment._jobs) if j.bits is not None
    }
    if (terms := hamiltonian.paulis) is None:
        arrays |= {f"mpo/{site}": tensor for site, tensor in enumerate(hamiltonian.mpo)}
    else:
        arrays |= {"paulis/x": terms.paulis.x, "paulis/z": terms.paulis.z}
        arrays["paulis/coefficients"] = terms.coeffs.real
    if experiment._gates:
        arrays["filter"] = np.array(
            [m if len(m) == 4 else widen(m, True) for _, m in experiment._gates]
        )
    if isinstance(stored, FSQDResult):
        pairs = stored._pairs
        arrays |= {"result/strings": pairs.strings, "result/vectors": pairs.vectors}
        manifest["result"] = {key: getattr(stored, name) for key, name in _RESULT_KEYS.items()} | {
            key: getattr(stored, key)
            for key in ("energies", "residual", "converged", "drop_error", "timings")
        }

    archive.writestr("manifest.json", json.dumps(manifest, indent=1))
    for name, array in arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)
    if experiment._circuit is not None:
        buffer = io.BytesIO()
        qpy.dump(_without_fits(experiment._circuit), buffer, version=qpy.QPY_COMPATIBILITY_VERSION)
        archive.writestr("circuit.qpy", buffer.getvalue())


def _without_fits(circuit: QuantumCircuit) -> QuantumCircuit:
    """Make each preparation opaque. QPY would fit gates to it, only to store its definition."""
    if PREPARATION not in circuit.count_ops():
        return circuit
    opaque = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == PREPARATION:
            item = item.replace(
                operation=Instruction(PREPARATION, len(item.qubits), 0, item.params)
            )
        opaque.append(item, copy=False)
    return opaque


def _read(manifest: dict[str, Any], members: dict[str, bytes]) -> Experiment | FSQDResult:
    def array(name: str) -> np.ndarray:
        return np.load(io.BytesIO(members[f"{name}.npy"]), allow_pickle=False)

    size, circuit = len(manifest["order"]), None
    if "mpo/0.npy" in members:
        traceless = [array(f"mpo/{site}") for site in range(size)]
    else:
        paulis = PauliList.from_symplectic(array("paulis/z"), array("paulis/x"))
        traceless = SparsePauliOp(paulis, array("paulis/coefficients"))
    if manifest["has_circuit"]:
        (circuit,) = qpy.load(io.BytesIO(members["circuit.qpy"]))
    sites = manifest["filter_sites"]
    matrices = zip(sites, array("filter"), strict=True) if sites else ()
    gates = [Gate(tuple(s), m if len(s) == 2 else m[::2, ::2].copy()) for s, m in matrices]
    jobs = []
    for index, job in enumerate(manifest["jobs"]):
        bits = None
        if job.pop("has_shots") and circuit is not None:
            bits = BitArray(array(f"shots/{index}"), circuit.num_clbits)
        jobs.append(Job(bits=bits, **job))
    if (compiled := manifest["compilation"]) is not None:
        layout = tuple(compiled["layout"])
        compiled = Compilation(compiled["backend_name"], layout, compiled["calibration"], circuit)
    experiment = Experiment(
        **{name: manifest[key] for key, name in _EXPERIMENT_KEYS.items()},
        sector=manifest["sector"] and Sector(**manifest["sector"]),
        compilation=compiled,
        _order=np.array(manifest["order"]),
        _operator=FilteredHamiltonian(Hamiltonian(traceless, manifest["constant"]), gates),
        _penalty=tuple(manifest["penalty"]),
        _circuit=circuit,
        _timings=tuple(manifest["timings"].items()),
        _jobs=tuple(jobs),
    )
    if (result := manifest["result"]) is None:
        return experiment
    pairs = Eigenpairs(
        array("result/strings"),
        np.array(result["energies"]),
        array("result/vectors"),
        *(result[key] for key in ("residual", "converged", "drop_error")),
    )
    return FSQDResult(
        experiment._operator,
        pairs,
        experiment._order,
        experiment._occupations,
        experiment=experiment,
        _timings=tuple(result["timings"].items()),
        **{name: result[key] for key, name in _RESULT_KEYS.items()},
    )
