"""A ``SamplerV2`` on matrix product states."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_fsqd._support.checks import Seed, integer_seed, real_number, warn, whole_number
from qiskit_fsqd._support.limits import check_limit
from qiskit_fsqd.circuits._instructions import is_listed
from qiskit_fsqd.circuits._program import Program, read_program
from qiskit_fsqd.circuits._simulation import (
    DISCARDED_KEY,
    MAX_BOND_KEY,
    chain_order,
    simulate_truncated,
)
from qiskit_fsqd.sampling.builtin._exact import draw_shots
from qiskit_fsqd.sampling.builtin._light_cone import noiseless_source
from qiskit_fsqd.sampling.builtin._noisy import (
    draw_framed_shots,
    draw_noisy_shots,
    fuse_with_errors,
    trajectory_cost,
)
from qiskit_fsqd.tensors._chain import bond_dimension
from qiskit_fsqd.transpiler._calibration import ErrorRates, Placement, placements, target_of

_CHUNK = 2**17
"""Shots held unpacked at once. More take more memory, and fewer more calls."""
_FLIP_CHUNK = 2**16
"""Fewer for readout errors on listed strings, which draw a float for each bit."""
_MAX_TRAJECTORY_COST = 2**15
"""Amplitudes times gates up to which a circuit that may be truncated still gets exact noise."""


class _QubitSource(NamedTuple):
    """A program made ready for sampling, before readout."""

    draw: Callable[[int, np.random.Generator], np.ndarray]
    """Takes a number of shots and a generator, and returns the bits, (shots, qubits in use)."""
    metadata: dict[str, float]


class _BitSource(NamedTuple):
    """A program made ready for sampling, readout error included."""

    draw: Callable[[int], dict[int, np.ndarray]]
    """Takes a number of shots, and returns a row of them for each measured classical bit."""
    metadata: dict[str, float]


class MPSSampler(BaseSamplerV2):
    """Sample circuits, ``MPSPreparation`` and ``ZeroProjection`` exactly, as an MPS.

    No bond is capped: a circuit too entangled for :data:`limits` is refused. A split discards a
    weight of at most 1e-15, and each result's metadata bounds the norm of the state's total error
    as ``"truncation_error"``.

    The exception is a circuit whose metadata has ``"fsqd_max_bond"``, as those for a lattice do. It
    is truncated to that bond dimension, and the share of the weight lost is ``"discarded_weight"``.

    Measurements must come last. Each call to :meth:`run` gives new shots, even with a seed.

    Args:
        default_shots: The shots for a pub that names none.
        seed: Seeds the shots.
        readout_error: The probability that each measured bit is flipped.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> circuit = QuantumCircuit(3)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> MPSSampler(seed=1).run([circuit], shots=10).result()[0].data.meas.get_counts()
        {'001': 10}
    """

    def __init__(
        self, *, default_shots: int = 1024, seed: Seed = None, readout_error: float = 0.0
    ) -> None:
        self._default_shots = whole_number("default_shots", default_shots)
        self._readout_error = real_number("readout_error", readout_error, low=0, high=1)
        self._seed = None if seed is None else integer_seed(seed)
        self._rng = np.random.default_rng(self._seed)
        self._backend: BackendV2 | Target | None = None

    @classmethod
    def from_backend(
        cls, backend: BackendV2 | Target, *, default_shots: int = 1024, seed: Seed = None
    ) -> MPSSampler:
        """Return a sampler that emulates a backend's noise on circuits compiled for it.

        Every gate is followed by depolarizing noise of its calibrated error, and every bit is
        flipped with its calibrated readout error. The model leaves out relaxation and dephasing of
        idle qubits, asymmetric readout, coherent errors, crosstalk, leakage and drift.

        On a wide circuit with ``"fsqd_max_bond"``, errors are carried to the end as Pauli strings.
        That leaves out their interference, and is exact only for Clifford gates.

        Args:
            backend: The device whose calibration is used.
            default_shots: The shots for a pub that names none.
            seed: Seeds the shots.

        Returns:
            The sampler.

        Raises:
            TypeError: If ``backend`` has no target.
        """
        target_of(backend)
        sampler = cls(default_shots=default_shots, seed=seed)
        sampler._backend = backend
        return sampler

    @property
    def default_shots(self) -> int:
        """The shots for a pub that names none."""
        return self._default_shots

    @property
    def readout_error(self) -> float:
        """The probability that each measured bit is flipped, apart from any backend's noise."""
        return self._readout_error

    @property
    def backend(self) -> BackendV2 | Target | None:
        """The backend whose noise is emulated, or ``None``."""
        return self._backend

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> PrimitiveJob:
        """Sample each pub.

        Args:
            pubs: Circuits, each with any parameter values and its own shots.
            shots: The shots for a pub that names none, in place of :attr:`default_shots`.

        Returns:
            The finished job. Its ``result()`` raises any error of the simulation.

        Raises:
            ValueError: If there is a backend and a circuit is not compiled for it.
            LimitError: If the shots would not fit in memory.
        """
        shots = self._default_shots if shots is None else whole_number("shots", shots)
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        for pub in coerced:
            needed = pub.size * pub.shots * (pub.circuit.num_clbits // 8 + 1)
            check_limit("max_memory", needed, f"Sampling {pub.shots:,} shots", "Use several jobs")
            if not pub.circuit.cregs:
                warn("The circuit has no classical register, so no bits come back. Measure it.")
            if self._backend is not None:
                self._check_instructions(pub.circuit)

        # Sampling in the caller's thread lets Ctrl-C stop it. Errors still come from the job.
        try:
            return _finished_job(self._run(coerced, self._rng.spawn(1)[0]))
        except Exception as error:
            return _finished_job(error)

    def for_job(self, fallback_seed: int, index: int) -> MPSSampler:
        """Return a copy whose shots depend only on a seed and the number of the job.

        :meta private:
        """
        sampler = copy.copy(self)
        seed = fallback_seed if self._seed is None else self._seed
        sampler._rng = np.random.default_rng([seed, index + 1])  # noqa: SLF001  (our own class)
        return sampler

    def _check_instructions(self, circuit: QuantumCircuit) -> None:
        target = target_of(self._backend)
        used = dict.fromkeys(placements(circuit))
        for placement in used:
            if not target.instruction_supported(placement.name, placement.qubits):
                raise ValueError(
                    f"The backend has no {placement}. Compile the circuit for it first, with "
                    "qiskit_fsqd.transpiler.compile_circuit."
                )

        if unknown := ErrorRates(target).unknown.intersection(used):
            warn(
                f"The backend has no calibration for {len(unknown)} of the gates and readouts in "
                f"use, such as {min(unknown)}. Each is emulated like the worst working one of its "
                "kind, or without noise if none of its kind is calibrated."
            )

    def _run(self, pubs: list[SamplerPub], rng: np.random.Generator) -> PrimitiveResult:
        return PrimitiveResult([self._run_pub(pub, rng) for pub in pubs], metadata={"version": 2})

    def _run_pub(self, pub: SamplerPub, rng: np.random.Generator) -> SamplerPubResult:
        circuit = pub.circuit
        if is_listed(circuit):
            return _sample_listed(pub, self._readout_error, rng)

        arrays = {
            register: np.zeros((*pub.shape, pub.shots, -(-len(register) // 8)), dtype=np.uint8)
            for register in circuit.cregs
        }
        metadata = {"shots": pub.shots, "circuit_metadata": circuit.metadata}
        for index in np.ndindex(pub.shape):
            bound = pub.parameter_values.bind(circuit, index) if circuit.parameters else circuit
            program = read_program(bound, exact=self._backend is None)
            if not program.measurements:
                continue

            source = self._source(program, pub.shots, circuit.metadata.get(MAX_BOND_KEY), rng)
            for key, value in source.metadata.items():
                metadata[key] = max(value, metadata.get(key, 0))

            for start in range(0, pub.shots, _CHUNK):
                count = min(_CHUNK, pub.shots - start)
                rows = source.draw(count)
                for register, array in arrays.items():
                    array[index][start : start + count] = _packed(rows, count, circuit, register)

        data = {register.name: BitArray(array, len(register)) for register, array in arrays.items()}
        return SamplerPubResult(DataBin(**data, shape=pub.shape), metadata=metadata)

    def _source(
        self, program: Program, shots: int, max_bond: object, rng: np.random.Generator
    ) -> _BitSource:
        order = chain_order(program)
        bond = None if max_bond is None else whole_number(MAX_BOND_KEY, max_bond)
        if self._backend is None:
            draw_qubits, metadata = _noiseless(program, order, shots, bond)
            flips = dict.fromkeys(order, self._readout_error)
        else:
            rates = ErrorRates(target_of(self._backend))
            draw_qubits, metadata = _noisy(program, order, rates, bond)
            flips = {q: rates.for_emulating(Placement("measure", (q,))) for q in order}

        def draw(count: int) -> dict[int, np.ndarray]:
            drawn = dict(zip(order, draw_qubits(count, rng).T, strict=True))
            return {
                clbit: drawn[q] ^ (rng.random(count) < flips[q]) if flips[q] else drawn[q]
                for clbit, q in program.measurements.items()
            }

        return _BitSource(draw, metadata)

    def __repr__(self) -> str:
        if self._backend is not None:
            return f"MPSSampler.from_backend({getattr(self._backend, 'name', 'target')})"
        if self._readout_error:
            return f"MPSSampler(readout_error={self._readout_error})"
        return "MPSSampler()"


def _noiseless(
    program: Program, order: list[int], shots: int, max_bond: int | None
) -> _QubitSource:
    if max_bond is None:
        source = noiseless_source(program, order, shots)
        metadata = {"truncation_error": source.truncation_error}
        return _QubitSource(source.draw, metadata | {"bond_dimension": source.bond_dimension})

    chain, discarded = simulate_truncated(program, order, max_bond)
    metadata = {DISCARDED_KEY: discarded, "bond_dimension": bond_dimension(chain.tensors)}
    return _QubitSource(partial(draw_shots, chain.mps()), metadata)


def _noisy(program: Program, order: list[int], rates: ErrorRates, bond: int | None) -> _QubitSource:
    blocks = fuse_with_errors(program, rates)
    if bond is None or trajectory_cost(blocks, order) <= _MAX_TRAJECTORY_COST:
        return _QubitSource(partial(draw_noisy_shots, program, order, blocks), {})

    draw, metadata = _noiseless(program, order, 0, bond)
    return _QubitSource(partial(draw_framed_shots, blocks, order, draw), metadata)


def _packed(
    rows: dict[int, np.ndarray], shots: int, circuit: QuantumCircuit, register: ClassicalRegister
) -> np.ndarray:
    """Return a register's big-endian bytes, (shots, bytes). A bit that is never measured is 0."""
    octets = np.zeros((-(-len(register) // 8), shots), dtype=np.uint8)
    for place, clbit in enumerate(register):
        if (row := rows.get(circuit.find_bit(clbit).index)) is not None:
            octets[-1 - place // 8] |= row * np.uint8(1 << place % 8)
    return octets.T


def _finished_job(outcome: PrimitiveResult | Exception) -> PrimitiveJob:
    """Return a job that gives a result or raises an error. It holds no lock, and so it pickles."""
    job = PrimitiveJob(_deliver, outcome)
    job._submit()  # noqa: SLF001  (Qiskit's own samplers start their jobs this way.)
    with suppress(Exception):
        job.result()
    return job


def _deliver(outcome: PrimitiveResult | Exception) -> PrimitiveResult:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _sample_listed(
    pub: SamplerPub, readout_error: float, rng: np.random.Generator
) -> SamplerPubResult:
    """Sample a circuit from ``listed_circuit``, and flip each bit with some probability."""
    circuit = pub.circuit
    octets, probabilities = circuit.data[0].params
    drawn = octets[rng.choice(len(probabilities), pub.shots, p=probabilities)]

    for start in range(0, pub.shots if readout_error else 0, _FLIP_CHUNK):
        chunk = drawn[start : start + _FLIP_CHUNK]
        flips = rng.random((len(chunk), circuit.num_qubits)) < readout_error
        chunk ^= BitArray.from_bool_array(flips).array

    data = DataBin(meas=BitArray(drawn, circuit.num_qubits))
    return SamplerPubResult(data, {"shots": pub.shots, "circuit_metadata": circuit.metadata})
