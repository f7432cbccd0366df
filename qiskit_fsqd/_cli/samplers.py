"""The sampler that the command line's options name."""

from __future__ import annotations

from argparse import Namespace

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from qiskit_fsqd.sampling.builtin._sampler import MPSSampler


def build_sampler(options: Namespace) -> BaseSamplerV2:
    """Return the sampler for ``--sampler``, and refuse options that it would ignore."""
    kind = options.sampler
    if (options.backend is not None) != (kind in ("emulated", "ibm")):
        raise ValueError(
            "--backend goes with --sampler emulated (such as --backend fake_kingston) or with "
            "--sampler ibm, and each of those needs it."
        )
    if options.readout_error and kind != "mps":
        raise ValueError("--readout-error applies only to --sampler mps.")
    if options.account is not None and kind != "ibm":
        raise ValueError("--account applies only to --sampler ibm.")
    if kind == "mps":
        return MPSSampler(readout_error=options.readout_error)
    if kind == "aer":
        from qiskit_aer.primitives import SamplerV2 as AerSampler

        method = {
            "method": "matrix_product_state",
            "mps_sample_measure_algorithm": "mps_probabilities",
            "max_memory_mb": -1,  # Aer's estimate assumes that every gate entangles fully.
        }
        # A seeded Aer would replay the first job's shots in the second.
        seed = options.seed if options.shots <= options.shots_per_job else None
        return AerSampler(seed=seed, options={"backend_options": method})
    if kind == "emulated":
        return MPSSampler.from_backend(fake_backend(options.backend))

    import qiskit_ibm_runtime as runtime

    if options.checkpoint is None:
        raise ValueError("--sampler ibm needs --checkpoint FILE, so that paid shots are kept.")
    return runtime.SamplerV2(mode=account_backend(options.backend, options.account))


def account_backend(name: str, account: str | None) -> BackendV2:
    """Return a device of a saved IBM account."""
    import qiskit_ibm_runtime as runtime

    try:
        service = runtime.QiskitRuntimeService(name=account)
    except runtime.accounts.AccountNotFoundError as error:
        raise ValueError(
            "No saved IBM account was found. Save one with QiskitRuntimeService.save_account."
        ) from error
    return service.backend(name)


def fake_backend(name: str) -> BackendV2:
    """Return Runtime's fake backend for a name such as ``fake_kingston`` or ``FakeKingston``."""
    from qiskit_ibm_runtime import fake_provider

    def plain(text: str) -> str:
        return (
            text.lower()
            .replace("_", "")
            .removeprefix("fake")
            .removeprefix("ibm")
            .removesuffix("v2")
        )

    for attribute, value in vars(fake_provider).items():
        if plain(attribute) == plain(name) and hasattr(value, "backend_name"):
            return value()
    raise ValueError(f"There is no fake backend '{name}'. Try fake_kingston or fake_marrakesh.")
