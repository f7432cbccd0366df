"""Sampler options that change how many shots come back, or what a shot is."""

from __future__ import annotations

import math

from qiskit.primitives import BaseSamplerV2

MAX_SHOTS_PER_JOB = 10_000_000
"""IBM's limit on the executions in one job."""


def check_options(sampler: BaseSamplerV2, shots: int, circuits: int) -> None:
    """Refuse options under which a job would not give ``shots`` bitstrings for each circuit.

    Twirling may round the shots up, to fill its last randomization. That is allowed.

    Raises:
        ValueError: The results would not be bits, the options fix another number of shots, or
            rounding takes the job past the service's limit.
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
