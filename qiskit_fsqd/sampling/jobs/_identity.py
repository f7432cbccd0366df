"""Naming the source of some shots, and telling whether two names mean the same source.

The name is stored with each job. Names written by every earlier release must keep matching.
"""

from __future__ import annotations

import hashlib
import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from qiskit.primitives import BaseSamplerV2

from qiskit_fsqd.sampling.builtin._sampler import MPSSampler
from qiskit_fsqd.sampling.jobs._backends import backend_of, is_aer, is_ibm, noise_model_of

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

_EMULATED = ", emulated noise"
_NOISELESS = ", no noise"
_MOCK = ", random mock data"
_NAME = re.compile(
    rf"(?P<sampler>.*?)(?: on (?P<backend>.*?))?"
    rf"(?:{_EMULATED}(?P<model> [0-9a-f]+)?|(?P<noiseless>{_NOISELESS})|{_MOCK})?",
    re.DOTALL,
)


class _Source(NamedTuple):
    """What decides the distribution of the shots."""

    machine: str
    noise: str | None
    """Tells Aer's noise models apart. It is ``None`` if the name does not say."""


def describe(sampler: BaseSamplerV2) -> str:
    """Return a name for the source of a sampler's shots that says whether noise is emulated."""
    if isinstance(sampler, MPSSampler):
        is_noisy = sampler.backend is not None or sampler.readout_error
        return f"{sampler!r}{_EMULATED if is_noisy else ''}"

    name = f"{type(sampler).__module__.split('.')[0]}.{type(sampler).__name__}"
    backend = backend_of(sampler)
    backend_name = getattr(backend, "name", None)
    if backend_name is None:
        return name
    if is_mock(sampler):
        return f"{name} on {backend_name}{_MOCK}"
    if not is_aer(backend):
        is_fake = "fake" in backend_name or "fake_provider" in type(backend).__module__
        return f"{name} on {backend_name}{_EMULATED if is_fake else ''}"

    noise = noise_model_of(backend)
    copies_device = backend_name.startswith("aer_simulator_from")
    if copies_device or not is_aer(sampler):
        name = f"{name} on {backend_name}"
    if noise is None:
        return name + _NOISELESS
    # A device stays the same device when it is calibrated again, and so does a copy of it.
    return name + _EMULATED if copies_device else f"{name}{_EMULATED} {_digest(noise)}"


def is_mock(sampler: BaseSamplerV2) -> bool:
    """Say whether a sampler runs on one of IBM's mock devices, which return random bits."""
    backend = backend_of(sampler)
    # Runtime knows a mock by its name too, since it leaves the flag unset in some lookups.
    return is_ibm(backend) and (
        getattr(backend, "is_mock", False) or backend.name.startswith("mock_")
    )


def same_source(one: str, other: str) -> bool:
    """Say whether two names from :func:`describe` stand for the same source of shots.

    The backend and the noise matter. The seed, the simulation method and, where there is a
    backend, the sampler's class do not.
    """
    first, second = _source(one), _source(other)
    if is_former_aer(one) or is_former_aer(other):
        return all(source.machine.startswith("aer_simulator") for source in (first, second))

    is_noise_alike = first.noise == second.noise or None in (first.noise, second.noise)
    return first.machine == second.machine and is_noise_alike


def is_former_aer(name: str) -> bool:
    """Say whether a name is release 0.1.0's for Aer, which tells neither noise nor device."""
    return _source(name) == _Source("aer_simulator", None)


def _source(name: str) -> _Source:
    parts = _NAME.fullmatch(name)
    assert parts is not None  # Every part but the first, which matches anything, is optional.

    machine = parts["backend"] or re.sub(r"V\d+$", "", parts["sampler"])
    if machine == "qiskit_aer.Sampler" or re.fullmatch(r"aer_simulator\w*", machine):
        machine = "aer_simulator"
    return _Source(machine, parts["model"] or parts["noiseless"])


def _digest(noise: NoiseModel) -> str:
    """Return eight digits that depend on what the errors of a ``NoiseModel`` are, and where."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return sorted((key, plain(item)) for key, item in value.items() if key != "id")
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(item) for item in value]
        return f"{complex(value):.6f}" if isinstance(value, float | complex) else str(value)

    errors = sorted(repr(plain(error)) for error in noise.to_dict()["errors"])
    return hashlib.sha256("".join(errors).encode()).hexdigest()[:8]
