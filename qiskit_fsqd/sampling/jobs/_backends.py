"""What lies behind a sampler: its backend, noise model and options, and the gates that it needs."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import CouplingMap, Target

from qiskit_fsqd._support.limits import limits
from qiskit_fsqd.sampling.builtin._sampler import MPSSampler

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

MAX_SHOTS_PER_JOB = 10_000_000
"""IBM's limit on the executions in one job."""


@dataclass(frozen=True)
class GateSet:
    """Stands in for a backend where only a noise model says which gates to use."""

    name: str
    target: Target


def backend_of(sampler: BaseSamplerV2) -> Any:
    """Return the backend that a sampler is tied to, or ``None``. Providers share no type for it."""
    backend = getattr(sampler, "backend", None)
    if backend is None and is_aer(sampler):
        return getattr(sampler, "_backend", None)  # Aer's sampler has no public way to ask.
    return backend() if callable(backend) else backend


def device_of(sampler: BaseSamplerV2) -> Any:
    """Return what a sampler's circuits must be compiled for, or ``None`` if any gates will do.

    A noisy Aer simulator counts: it runs any gate, but adds noise only to those of its model.
    """
    backend = backend_of(sampler)
    if backend is None or isinstance(sampler, MPSSampler):
        return backend

    is_basic = type(backend).__module__.startswith("qiskit.providers.basic")
    if not (is_basic or is_aer(backend)) or backend.coupling_map is not None:
        return backend

    noise = noise_model_of(backend)
    if noise is None or "unitary" in noise.noise_instructions:
        return None
    target = _noisy_gate_set(noise)
    return None if target is None else GateSet("Aer's noise model", target)


def is_aer(instance: object) -> bool:
    """Say whether a sampler or a backend is one of Aer's, or derives from one."""
    return any(kind.__module__.startswith("qiskit_aer") for kind in type(instance).__mro__)


def is_ibm(backend: object) -> bool:
    """Say whether a backend is reached through IBM's service, without importing Runtime."""
    runtime = sys.modules.get("qiskit_ibm_runtime")
    return runtime is not None and isinstance(backend, runtime.IBMBackend)


def noise_model_of(backend: Any) -> NoiseModel | None:
    """Return the ``NoiseModel`` of an Aer backend, or ``None`` if it has no noise."""
    noise = getattr(backend.options, "noise_model", None) if is_aer(backend) else None
    return None if noise is None or noise.is_ideal() else noise


def _noisy_gate_set(noise: NoiseModel) -> Target | None:
    """Return a target with only noisy two-qubit gates, or ``None`` if no gate is noisy."""
    widths = {name: gate.num_qubits for name, gate in get_standard_gate_name_mapping().items()}
    noisy = set(noise.noise_instructions) & widths.keys() - {"measure", "reset", "delay"}
    if not noisy:
        return None

    basis = {name for name in noise.basis_gates if widths.get(name) == 1} | {"measure"}
    entangling = {name for name in noisy if widths[name] == 2}
    basis |= entangling or {"cx"}

    # A model of a device has noise on the device's couplers alone. It has no public list of them.
    local = getattr(noise, "_local_quantum_errors", {})
    pairs = {pair for name in entangling for pair in local.get(name, ())}
    if not pairs or entangling & getattr(noise, "_default_quantum_errors", {}).keys():
        return Target.from_configuration(sorted(basis), limits.max_qubits)
    return Target.from_configuration(sorted(basis), coupling_map=CouplingMap(sorted(pairs)))


def check_options(sampler: BaseSamplerV2, shots: int, circuits: int) -> None:
    """Refuse options under which a job would not give ``shots`` bitstrings for each circuit.

    Twirling may round the shots up, to fill its last randomization. That is allowed.
    """
    options = getattr(sampler, "options", None)

    meas_type = getattr(getattr(options, "execution", None), "meas_type", None)
    if isinstance(meas_type, str) and meas_type != "classified":
        raise ValueError(
            f"The sampler's options.execution.meas_type is '{meas_type}', which gives readout "
            "signals and no bitstrings. Set it to 'classified'."
        )

    run_options = getattr(options, "run_options", None) or {}
    if run_options.get("meas_level") not in (None, 2):
        raise ValueError(
            "The sampler's run option meas_level gives readout signals, not bits. Remove it."
        )
    if "shots" in run_options:
        raise ValueError("The sampler's run option shots clashes with the shots given. Remove it.")

    executions = circuits * _twirled_shots(getattr(options, "twirling", None), shots)
    if executions > MAX_SHOTS_PER_JOB:
        raise ValueError(
            f"Twirling rounds a job up to {executions:,} shots, past the service's limit of "
            f"{MAX_SHOTS_PER_JOB:,}. Lower shots_per_job, or the sampler's twirling options."
        )


def _twirled_shots(twirling: object, shots: int) -> int:
    """Return the shots that Runtime takes of a circuit when asked for ``shots``."""
    if not any(getattr(twirling, name, None) for name in ("enable_gates", "enable_measure")):
        return shots

    randomizations = getattr(twirling, "num_randomizations", "auto")
    shots_each = getattr(twirling, "shots_per_randomization", "auto")
    if isinstance(randomizations, int) and isinstance(shots_each, int):
        if (fixed := randomizations * shots_each) != shots:
            raise ValueError(
                f"The sampler's options.twirling fix num_randomizations={randomizations} and "
                f"shots_per_randomization={shots_each}, so a job would take {fixed:,} shots of a "
                f"circuit where {shots:,} are asked for. Set one of the two to 'auto'."
            )
        return shots

    step = max(64, math.ceil(shots / 32))
    if isinstance(randomizations, int):
        step = randomizations
    elif isinstance(shots_each, int):
        step = shots_each
    return step * math.ceil(shots / step)
