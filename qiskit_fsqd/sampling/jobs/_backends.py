"""What lies behind a sampler: its backend, its noise model, and what it needs of a circuit."""

from __future__ import annotations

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
