"""The flat arguments of :class:`FilteredSQD`, checked and sorted into one object for each stage."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target

from qiskit_fsqd._support.checks import check_num_qubits, one_of, warn, whole_number
from qiskit_fsqd.encoding._ansatz import Ansatz, BrickWall, as_ansatz
from qiskit_fsqd.filters._options import FilterOptions, checked_filter
from qiskit_fsqd.frames._solution import Solution
from qiskit_fsqd.problems._protocol import Problem
from qiskit_fsqd.sampling.builtin._sampler import MPSSampler
from qiskit_fsqd.sampling.jobs._backends import MAX_SHOTS_PER_JOB, backend_of, device_of, is_aer
from qiskit_fsqd.sampling.jobs._service import service_fetcher
from qiskit_fsqd.subspace._cluster import check_client
from qiskit_fsqd.subspace._search import SearchOptions
from qiskit_fsqd.transpiler._calibration import target_of
from qiskit_fsqd.transpiler._options import AUTO, STRATEGIES, CircuitOptions, DeviceOptions

NO_CIRCUITS = CircuitOptions(
    strategy=AUTO,
    state_ansatz=None,
    projection_ansatz=BrickWall(3),
    projection_bond=None,
    amplification_rounds=0,
    device=DeviceOptions(
        backend=None, pass_manager=None, candidates=1, is_built_in=True, has_readout_error=False
    ),
)
"""The options of a problem that is never sampled."""


@dataclass(frozen=True, kw_only=True)
class SamplingOptions:
    """Where the shots come from. :class:`FilteredSQD` documents each field."""

    sampler: BaseSamplerV2
    shots_per_job: int
    fetch_job: Callable[[str], object] | None
    recompile: bool


def sampling_options(
    sampler: BaseSamplerV2 | None,
    shots_per_job: int,
    fetch_job: Callable[[str], object] | None,
    recompile: bool,
) -> SamplingOptions:
    """Check the arguments of the sampling stage."""
    sampler = MPSSampler() if sampler is None else sampler
    if not isinstance(sampler, BaseSamplerV2):
        raise TypeError(
            f"sampler must be a SamplerV2 instance, got {sampler!r}. For a backend, pass "
            "SamplerV2(mode=backend) or MPSSampler.from_backend(backend)."
        )
    check_function("fetch_job", fetch_job)

    return SamplingOptions(
        sampler=sampler,
        shots_per_job=min(whole_number("shots_per_job", shots_per_job), MAX_SHOTS_PER_JOB),
        fetch_job=fetch_job or service_fetcher(sampler),
        recompile=bool(recompile),
    )


def filter_options(
    filter_: object, reorder: bool, max_bond: int, restarts: int, search: SearchOptions
) -> FilterOptions:
    """Check the arguments that lead to the filter."""
    return FilterOptions(
        filter=checked_filter(filter_),
        reorder=bool(reorder),
        max_bond=whole_number("max_bond", max_bond),
        restarts=whole_number("restarts", restarts, minimum=0),
        search=search,
    )


def device_options(
    sampler: BaseSamplerV2,
    backend: BackendV2 | Target | None,
    pass_manager: PassManager | None,
    candidates: int,
) -> DeviceOptions:
    """Check the arguments for compiling, and find out what the sampler can run."""
    if backend is not None:
        target_of(backend)

    is_built_in = isinstance(sampler, MPSSampler)
    return DeviceOptions(
        backend=device_of(sampler) if backend is None else backend,
        pass_manager=pass_manager,
        candidates=whole_number("candidates", candidates),
        is_built_in=is_built_in,
        takes_ffsim_gates=any(
            kind.__module__.startswith("ffsim.") for kind in type(sampler).__mro__
        ),
        is_aer=is_aer(backend_of(sampler)),
        has_readout_error=is_built_in and bool(sampler.readout_error),
    )


def circuit_options(
    device: DeviceOptions,
    *,
    strategy: str,
    state_ansatz: Ansatz | None,
    projection_ansatz: Ansatz | None,
    projection_bond: int | None,
    amplification_rounds: int,
) -> CircuitOptions:
    """Check the arguments that shape the circuits."""
    named = STRATEGIES[one_of("strategy", strategy, tuple(STRATEGIES))]
    if state_ansatz is not None:
        state_ansatz = as_ansatz("state_ansatz", state_ansatz)
    if projection_ansatz is None:
        projection_ansatz = BrickWall(2 if device.is_compiled else named.default_layers)
    if projection_bond is not None:
        projection_bond = whole_number("projection_bond", projection_bond)

    return CircuitOptions(
        strategy=named,
        state_ansatz=state_ansatz,
        projection_ansatz=as_ansatz("projection_ansatz", projection_ansatz),
        projection_bond=projection_bond,
        amplification_rounds=whole_number("amplification_rounds", amplification_rounds, minimum=0),
        device=device,
    )


def search_options(
    *, max_dimension: int, recover: bool, expand: bool, num_states: int, client: object
) -> SearchOptions:
    """Check the arguments of the diagonalization."""
    options = SearchOptions(
        max_dimension=whole_number("max_dimension", max_dimension),
        recover=bool(recover),
        expand=bool(expand),
        num_states=whole_number("num_states", num_states),
        client=check_client(client),
    )
    if options.num_states > options.max_dimension:
        raise ValueError("num_states exceeds max_dimension; raise max_dimension.")
    return options


def warn_of_unused(problem: Problem, changed: Iterable[str]) -> None:
    """Warn if any of the arguments that a user has ``changed`` does not apply to the problem."""
    if unused := [name for name in changed if name in problem.unused_options]:
        warn(
            f"These options have no effect here: {', '.join(unused)}. Those of DMRG and the "
            "ansatzes need a filter circuit such as BrickWall(2), and those of a projection need "
            "its strategy. Leave them out."
        )


def check_start(start: object, problem: Problem) -> None:
    """Refuse a ``start`` that is no solution of the problem's size."""
    if not isinstance(start, Solution | None):
        raise TypeError(f"start must be a Solution or a result, got {type(start).__name__}.")
    if start is not None:
        check_num_qubits(start.num_qubits, problem.num_qubits, "start")


def check_function(name: str, function: object) -> None:
    """Refuse an argument that is neither a function nor ``None``."""
    if function is not None and not callable(function):
        raise TypeError(f"{name} must be a function, got {function!r}.")
