"""The spin model that the options of ``run`` name in place of a file."""

from __future__ import annotations

import re
from argparse import Namespace

from qiskit.quantum_info import SparsePauliOp

from qiskit_fsqd._cli.samplers import account_backend, fake_backend
from qiskit_fsqd.hamiltonians._lattice import Lattice
from qiskit_fsqd.hamiltonians._models import ising_model, xxz_model

_PARAMETERS = ("hx", "hz", "delta")


def named_model(options: Namespace) -> SparsePauliOp | None:
    """Return the model on ``--lattice``, or ``None`` if there is none."""
    given = {name: value for name in _PARAMETERS if (value := vars(options)[name]) is not None}
    if options.lattice is None:
        if given or options.model or options.periodic:
            raise ValueError("--model, --periodic, --hx, --hz and --delta need --lattice.")
        return None
    if options.hamiltonian is not None or options.num_qubits is not None:
        raise ValueError("--lattice names the Hamiltonian, so leave out the file and --num-qubits.")

    is_xxz = options.model == "xxz"
    if ("hx" if is_xxz else "delta") in given:
        raise ValueError("--hx belongs to --model ising, and --delta to --model xxz.")
    model = xxz_model if is_xxz else ising_model
    return model(_lattice(options), periodic=options.periodic, **given)


def _lattice(options: Namespace) -> Lattice:
    if match := re.fullmatch(r"(?:(\d{1,9})[x×])?(\d{1,9})", options.lattice.lower()):
        return int(match[1] or 1), int(match[2])
    if options.sampler == "ibm" and options.lattice == options.backend:
        return account_backend(options.backend, options.account)
    return fake_backend(options.lattice)
