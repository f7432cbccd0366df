import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import qiskit_fsqd.hamiltonians
import qiskit_fsqd.io
from tests.helpers import ISING_ENERGIES

ROOT = Path(qiskit_fsqd.__file__).parent
LAYERS = [
    "_support",
    "hamiltonians",
    "io",
    "tensors",
    "encoding",
    "subspace",
    "orbitals",
    "lattices",
    "circuits",
    "transpiler",
    "sampling",
    "levels",
    "observables",
    "frames",
    "filters",
    "problems",
    "workflow",
    "analysis",
    "addon",
    "pyscf",
    "_reproduction",
    "_cli",
]
IMPORTERS = {"import_module", "__import__"}
READERS = {name for name in qiskit_fsqd.io.__all__ if name in qiskit_fsqd.hamiltonians.__all__}


def imports(path):
    """Yield what a file imports, be it by a statement, by a call or lazily through a stub."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        match node:
            case ast.Import():
                yield from (alias.name for alias in node.names)
            case ast.ImportFrom(level=0):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            case ast.ImportFrom():
                assert (path.suffix, node.level) == (".pyi", 1), f"{path} has a relative import"
            case ast.Call(ast.Name(id=name) | ast.Attribute(attr=name)) if name in IMPORTERS:
                assert isinstance(node.args[0], ast.Constant), f"{path} hides what it imports"
                yield node.args[0].value


def python(script, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", script], text=True, env=os.environ | environment
    )


def test_imports_are_seen_in_every_form(tmp_path):
    path = tmp_path / "module.py"
    path.write_text(
        "import a.b\ndef f():\n from c import d\n x.import_module('e'); __import__('g')"
    )
    assert set(imports(path)) == {"a.b", "c.d", "e", "g"}

    path.write_text("import_module(name)")
    with pytest.raises(AssertionError, match="hides"):
        list(imports(path))


def test_imports_point_only_to_earlier_stages_and_quimb_stays_in_tensors():
    checked, upward = 0, set()
    for rank, layer in enumerate(LAYERS):
        for path in [*(ROOT / layer).rglob("*.py"), *(ROOT / layer).rglob("*.pyi")]:
            for package, *rest in (name.split(".") for name in imports(path)):
                assert package != "quimb" or layer == "tensors", path
                if package == "qiskit_fsqd" and rest != ["__version__"]:
                    assert rest[0] == "io" or rest[-1] not in READERS, f"{path} uses an alias"
                    checked += 1
                    if rest[0] not in LAYERS[: rank + 1]:
                        upward.add((path.relative_to(ROOT).as_posix(), rest[0]))
    assert upward == {("hamiltonians/__init__.py", "io")}  # The released aliases of the readers.
    assert checked > 100
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(LAYERS)


def test_one_file_imports_the_private_parts_of_numba():
    public = ("numba.types", "numba.extending", "numba.core.event")
    users = {
        path.name
        for path in ROOT.rglob("*.py")
        for name in imports(path)
        if name.startswith("numba.") and not name.startswith(public)
    }
    assert users == {"numba_internals.py"}


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)}
        for module, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(paths) > 100


def test_the_released_module_paths_still_import():
    from qiskit_fsqd.result import FSQDResult
    from qiskit_fsqd.routine import FilteredSQD

    assert (FilteredSQD, FSQDResult) == (qiskit_fsqd.FilteredSQD, qiskit_fsqd.FSQDResult)

    assert sorted(READERS) == ["read_circuit", "read_counts", "read_fcidump", "read_hamiltonian"]
    for name in READERS:
        assert getattr(qiskit_fsqd.hamiltonians, name) is getattr(qiskit_fsqd.io, name)


@pytest.mark.slow
def test_an_unrelated_transpilation_loads_nothing_heavy():
    script = (
        "import sys; from qiskit import QuantumCircuit, transpile;"
        "from qiskit.transpiler.passes.synthesis.plugin import"
        " HighLevelSynthesisPluginManager as M;"
        "import qiskit_fsqd.transpiler._plugins; print(*sys.modules); M();"
        "transpile(QuantumCircuit(2), basis_gates=['u', 'cx']); print(*sys.modules)"
    )
    alone, transpiled = (set(line.split()) for line in python(script).splitlines())
    assert not alone & {"quimb", "numba", "jax", "qiskit_ibm_runtime", "qiskit_aer"}
    assert not transpiled & {"quimb", "numba", "jax", "qiskit_fsqd.tensors"}


SOLVE = (
    "import qiskit_fsqd as f; from qiskit_fsqd.subspace._triangle import accumulate_real as k;"
    "print(f.diagonalize(f.ising_chain(1), ['0', '1']).energy, len(k.compiled.stats.cache_hits))"
)


@pytest.mark.slow
def test_a_second_process_reuses_compiled_kernels(tmp_path, capfd):
    first = python(SOLVE, NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert "compiling kernels" in capfd.readouterr().err
    second = python(SOLVE, NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert not capfd.readouterr().err
    assert (first[1], second[1]) == ("0", "1") and first[0] == second[0]


@pytest.mark.slow
def test_kernels_and_dmrg_work_when_no_cache_folder_is_writable():
    """Numba tests a folder by making a temporary file in it, which here always fails."""
    script = (
        "import tempfile, numba.core.caching\n"
        "def refuse(*_, **__): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
    )
    dmrg = ";print(f.ground_state(f.ising_chain(4)).energy)"
    energy, hits, ground = python(script + SOLVE + dmrg).split()
    assert (float(energy), hits) == (pytest.approx(-(1.0025**0.5)), "0")
    assert float(ground) == pytest.approx(ISING_ENERGIES[4])


@pytest.mark.slow
def test_a_molecule_is_solved_without_the_private_parts_of_numba(capfd):
    script = (
        "import numba.core.ccallback; del numba.core.caching.FunctionCache\n"
        "from qiskit_fsqd import diagonalize, hamiltonians\n"
        "dimer = hamiltonians.hubbard_molecule(2, u=4)\n"
        "print(diagonalize(dimer, ['0101', '0110', '1001', '1010']).energy)"
    )
    assert float(python(script)) == pytest.approx(2 - 8**0.5)
    assert "cannot be cached under Numba" in capfd.readouterr().err
