import json

import pytest

from qiskit_fsqd._cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in a fresh folder. Returns its report, or with a code its error."""
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(line.split()) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if code else json.loads(out) if "--json" in line else out

    return call
