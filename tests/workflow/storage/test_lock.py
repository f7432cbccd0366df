import errno
import fcntl
import re
import socket

import pytest

from qiskit_fsqd.workflow.storage import _lock
from qiskit_fsqd.workflow.storage._lock import locked

pytestmark = pytest.mark.filterwarnings("ignore:.*flock")

NO_PROCESS = 2**22 + 1  # Past the highest id that Linux gives.


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A checkpoint on a file system without flock."""

    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(_lock, "_PATIENCE", 0.2)
    return tmp_path / "run.fsqd"


def leave_marker(path, node):
    marker = path.with_name(".run.fsqd.lock")
    marker.write_text(f"{NO_PROCESS}\n{node}\n")
    return marker


def test_without_flock_a_second_user_is_still_refused(path):
    with locked(path) as is_locked, pytest.raises(BlockingIOError), locked(path):
        pass
    assert is_locked and not list(path.parent.iterdir())


def test_without_flock_a_kill_on_this_node_blocks_nothing(path):
    leave_marker(path, socket.gethostname())
    with locked(path) as is_locked:
        assert is_locked


def test_without_flock_a_kill_on_another_node_names_the_file_to_delete(path):
    marker = leave_marker(path, "another-node")
    with pytest.raises(BlockingIOError, match=re.escape(f"delete '{marker}'")), locked(path):
        pass

    marker.unlink()
    with locked(path) as is_locked:
        assert is_locked
