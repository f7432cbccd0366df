from qiskit_fsqd._support import progress


def shown_lines(text):
    """Return what a terminal is left with, where a carriage return starts a line again."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.strip())
    return [line for line in lines if line]


def test_a_message_is_given_once_and_leaves_no_bar_behind(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 1000)
    monkeypatch.setattr(progress, "_announced", set())
    with progress.show_progress(True), progress.progress_bar("Building", "rows", 10):
        progress.announce_once("Compiling")
        progress.announce_once("Compiling")

    assert shown_lines(capsys.readouterr().err) == ["Compiling"]
