import re
from pathlib import Path

import pytest

from tests.helpers import ISING_ENERGIES

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"(^<!-- slow -->\n)?^```python\n(.*?)^```(?:\s*^```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = ("lattices.md", "molecules.md")  # Their examples run with the slow tests.
HEAVY_HEX = -334.68878  # This package's DMRG at bond 128.

# What a page's names, and the values in ``printed``, must come to at its end: (value, tolerance).
# Energies are from exact diagonalization by SciPy or PySCF, or for long chains from other DMRG.
EXPECTED = {
    "README.md": {"printed[0].energy": (-7.99835837, 1e-6)},
    "README.md, slow": {
        "result.energy": (HEAVY_HEX, 156 * 2e-3),
        "result.extensive_energy": (HEAVY_HEX, 156 * 1e-4),
    },
    "analysis.md": {
        "result.dmrg_energy": (-20.4538189044, 1e-7),
        "result.extrapolate().energy": (-20.4538189044, 1e-4),
    },
    "devices.md": {"result.energy": (-6.07820613, 1e-2), "result.shots": (1500, 0)},
    "from-the-addon.md": {
        "printed[0]": (-2.16638745, 1e-7),  # The drop-in's energy
        "printed[1]": (0, 1e-7),  # and its <S²>
        "printed[2]": (-2.16638745, 1e-7),  # Recovery and growth
    },
    "krylov.md": {"plain.energy": (-7.37416207, 1e-1), "filtered.energy": (-7.37416207, 1e-2)},
    "lattices.md": {
        "noisy.energy": (-34.05036894, 0.02),
        "result.energy": (-37.53431703, 0.1),
        "result.extensive_energy": (-37.53431703, 0.01),
        "states.energies[1] - states.energies[0]": (9.672e-7, 1e-8),
        "scan[-1].energy": (-26.63264391, 0.3),
        "structure_factor(result)": (2.03658155, 0.1),
    },
    "limits.md": {"result.energy": (ISING_ENERGIES[20], 1e-3)},
    "molecules.md": {
        "result.energy": (-10.87028593, 1e-6),
        "occupancies.sum()": (6, 1e-9),
        "triplet.energy": (-10.58495280, 1e-5),
        "excited": (-9.82629748, 1e-6),
    },
    "plugin.md": {"lowered.metadata['fsqd_overlap']": (1, 0.1)},
    "pyscf.md": {"cas.e_tot": (-107.66151944, 1e-6), "solution.energy": (-107.62674468, 1e-4)},
    "qubits.md": {
        "printed[0].energy": (ISING_ENERGIES[12], 1e-6),
        "result.energy": (-2.62313458, 1e-3),
    },
    "storage.md": {"result.energy": (ISING_ENERGIES[12], 1e-2), "sum(counts.values())": (1000, 0)},
}


def check_output(shown, output):
    """Each line that a page shows must have been printed, with its numbers to seven digits."""

    def parsed(text):
        lines = [" ".join(line.split()) for line in text.splitlines() if line.strip() != "..."]
        return [(NUMBER.sub("#", line), list(map(float, NUMBER.findall(line)))) for line in lines]

    for words, numbers in parsed(shown):
        assert (words, pytest.approx(numbers, rel=1e-7)) in parsed(output)


def examples_of(page, is_slow):
    """Return each example's code and shown output. A page's slow examples run by themselves."""
    found = EXAMPLE.findall(page.read_text("utf-8"))
    return [(code, shown) for mark, code, shown in found if bool(mark) == is_slow]


RUNS = [
    pytest.param(
        page, name, examples, id=name, marks=[pytest.mark.slow] * (is_slow or name in LONG)
    )
    for page in PAGES
    for is_slow, name in [(False, page.name), (True, f"{page.name}, slow")]
    if (examples := examples_of(page, is_slow))
]


@pytest.mark.parametrize(("page", "name", "examples"), RUNS)
def test_the_examples_give_the_right_values_and_no_warning(
    page, name, examples, tmp_path, monkeypatch, capsys
):
    def record(*values):
        printed.extend(values)
        print(*values)

    monkeypatch.chdir(tmp_path)
    printed = []
    namespace = {"__name__": "__main__", "print": record, "printed": printed}
    for code, shown in examples:
        exec(compile(code, str(page), "exec"), namespace)
        check_output(shown, capsys.readouterr().out)

    expected = EXPECTED.get(name, {})
    for expression, (value, tolerance) in expected.items():
        assert eval(expression, namespace) == pytest.approx(value, abs=tolerance), expression
    checks_itself = any(shown or "assert " in code for code, shown in examples)
    assert expected or checks_itself, "Show an output, assert a value, or add one to EXPECTED."


def test_links_lead_to_files():
    links = [
        (p, link) for p in PAGES for link in re.findall(r"\]\(([^):#]+)[)#]", p.read_text("utf-8"))
    ]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]
