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
    """Write pictures, their data and ``summary.md``. Data that is already there is kept."""
    load_pyplot().switch_backend("agg")
    study = Study(folder, QUICK if quick else Plan())
    (folder / "data").mkdir(parents=True, exist_ok=True)
    if study.data("plan", lambda _: asdict(study.plan)) != json.loads(
        json.dumps(asdict(study.plan))
    ):
        raise ValueError(
            f"'{folder}' holds a reproduction of other sizes (--quick). Use another folder."
        )
    lines = ["# Reproduction of arXiv:2605.28040" + " (quick: not the paper's sizes)" * quick]
    with warnings.catch_warnings():
        # The first points of a convergence curve are poor by design.
        warnings.filterwarnings("ignore", "The subspace holds only")
        for section in (sparsity, energies, encodings, device):
            lines += ["", *section.run(study)]
    (folder / "summary.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"The pictures, their data and summary.md are in '{folder}'.")
