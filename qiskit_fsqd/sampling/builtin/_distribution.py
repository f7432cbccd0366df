"""Drawing shots from a list of strings."""

from __future__ import annotations

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

_CHUNK = 2**16


def sample_listed(
    pub: SamplerPub, readout_error: float, rng: np.random.Generator
) -> SamplerPubResult:
    """Sample a circuit from ``listed_circuit``, and flip each bit with some probability."""
    circuit = pub.circuit
    octets, probabilities = circuit.data[0].params
    drawn = octets[rng.choice(len(probabilities), pub.shots, p=probabilities)]

    for start in range(0, pub.shots if readout_error else 0, _CHUNK):
        chunk = drawn[start : start + _CHUNK]
        flips = rng.random((len(chunk), circuit.num_qubits)) < readout_error
        chunk ^= BitArray.from_bool_array(flips).array

    data = DataBin(meas=BitArray(drawn, circuit.num_qubits))
    return SamplerPubResult(data, {"shots": pub.shots, "circuit_metadata": circuit.metadata})
