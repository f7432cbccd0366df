"""What PySCF does not tell a solver, read from the calls that led to it."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import Any

from pyscf import mcscf


def pyscf_calls() -> Iterator[FrameType]:
    """Yield the calls of PySCF's functions that are in progress, the innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("pyscf."):
            yield frame
        frame = frame.f_back


def calling_cas() -> Any:
    """Return the CASCI or CASSCF that is running, or ``None``."""
    values = (value for call in pyscf_calls() for value in call.f_locals.values())
    return next((value for value in values if isinstance(value, mcscf.casci.CASBase)), None)


def casscf_variables() -> dict[str, Any] | None:
    """Return the variables of the running one-step CASSCF, as its ``callback`` gets them."""
    loop = mcscf.mc1step.kernel.__code__
    return next((call.f_locals for call in pyscf_calls() if call.f_code is loop), None)
