"""Reading the contents of earlier format versions as those of the present one."""

from __future__ import annotations

from typing import Any

from qiskit_fsqd.workflow.storage._contents import Contents

VERSION = 4


def migrate(contents: Contents) -> Contents:
    """Bring contents of any earlier version up to :data:`VERSION`, in memory."""
    if contents.manifest["version"] == 1:
        contents = _from_version_1(contents)
    if contents.manifest["version"] == 2:
        contents = _from_version_2(contents)
    return contents  # Version 4 only added entries, which have defaults.


def _from_version_1(contents: Contents) -> Contents:
    """Version 1 knew only the qubit frame, and at most one circuit."""
    old = contents.manifest
    manifest = old | {
        "version": 2,
        "frame": "qubit",
        "num_circuits": int(old["has_circuit"]),
        "compilation": old["compilation"] and old["compilation"] | {"circuit": 0},
    }
    if (result := old["result"]) and not (result["num_recovered"] or result["num_added"]):
        manifest["result"] = result | {"sampled_energy": result["energies"][0]}

    circuits = {"circuits/0": contents.circuits["circuit"]} if old["has_circuit"] else {}
    return Contents(manifest, contents.arrays, circuits)


def _from_version_2(contents: Contents) -> Contents:
    """Version 2 knew no total spin and no irreps."""
    any_symmetry = {"total_spin": None, "irreps": None}
    manifest: dict[str, Any] = {**contents.manifest, **any_symmetry, "version": 3}
    if (result := manifest["result"]) and "frame" in result:
        manifest["result"] = result | {"frame": result["frame"] | any_symmetry}
    return contents._replace(manifest=manifest)
