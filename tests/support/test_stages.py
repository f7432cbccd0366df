import logging

from qiskit_fsqd import FilteredSQD, diagonalize
from qiskit_fsqd.hamiltonians import hubbard_molecule


def stage_lines(caplog):
    return [line for line in caplog.messages if line.startswith("Stage ")]


def test_each_stage_is_logged_with_its_figures(caplog):
    molecule, stages = hubbard_molecule(2, u=4), []
    with caplog.at_level(logging.INFO, "qiskit_fsqd"):
        result = FilteredSQD(filter=None, seed=1, callback=stages.append).run(molecule, 100)

    exact = f"dimension 4, energy {2 - 8**0.5:.12g}, "
    figures = {"precursor": exact, "circuit": "", "sampling": "", "diagonalization": exact}
    assert [stage.name for stage in stages] == list(figures)
    assert stage_lines(caplog) == [
        f"Stage {name}: {figures[name]}{seconds:.2f} s" for name, seconds in result.timings.items()
    ]


def test_diagonalize_logs_only_when_asked(caplog):
    diagonalize(hubbard_molecule(2, u=4), ["0101"])
    assert not caplog.messages

    with caplog.at_level(logging.INFO, "qiskit_fsqd"):
        diagonalize(hubbard_molecule(2, u=4), ["0101"])
    (line,) = stage_lines(caplog)
    assert line.startswith("Stage diagonalization: dimension 1, energy 4, ")
