"""Running every section into one folder."""

from __future__ import annotations

import json
import warnings
from dataclasses import asdict
from pathlib import Path

from qiskit_fsqd._reproduction import device, encodings, energies, sparsity
from qiskit_fsqd._reproduction.study import QUICK, Plan, Study
from qiskit_fsqd.analysis._plots.axes import load_pyplot


def reproduce_paper(folder: Path, quick: bool) -> None:
    """Write pictures, their data and ``summary.md``. Data that is already there is kept.

    Args:
        folder: Where to write. It is made if need be.
        quick: Use small sizes in place of the paper's.

    Raises:
        ImportError: If Matplotlib is missing.
        ValueError: If the folder holds a reproduction of other sizes, or a damaged data file.
    """
    load_pyplot().switch_backend("agg")
    (folder / "data").mkdir(parents=True, exist_ok=True)
    study = Study(folder, QUICK if quick else Plan())
    _check_same_plan(study)

    note = " (quick: not the paper's sizes)" if quick else ""
    parts = [f"# Reproduction of arXiv:2605.28040{note}"]
    with warnings.catch_warnings():
        # The first points of a convergence curve are poor by design.
        warnings.filterwarnings("ignore", "The subspace holds only")
        parts += sparsity.reproduce_sparsity(study)
        parts += energies.reproduce_energies(study)
        parts += encodings.reproduce_encodings(study)
        parts += device.reproduce_device(study)

    (folder / "summary.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    print(f"The pictures, their data and summary.md are in '{folder}'.")


def _check_same_plan(study: Study) -> None:
    wanted = json.loads(json.dumps(asdict(study.plan)))
    stored = study.data("plan", lambda _: wanted)
    if stored != wanted:
        raise ValueError(
            f"'{study.folder}' holds a reproduction of other sizes (--quick). Use another folder."
        )
