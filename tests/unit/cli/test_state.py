"""The commands that only read the state folder."""

import pytest

from plcsvc.storage.store import Store
from tests.system.harness import run

FILE = 'PLC = { scan = "1s", state_dir = "kept" }\nprogram.P.type = "broken:P"\n'


@pytest.mark.parametrize("command", ["alarms", "changes", "history", "user list"])
def test_they_work_while_a_programs_file_is_broken(tmp_path, command):
    (file := tmp_path / "plc.toml").write_text(FILE)
    (tmp_path / "broken.py").write_text("def half_saved(:")
    store = Store(tmp_path / "kept")
    store.open(False, False)
    store.close()
    done = run("plcsvc", *command.split(), file)
    if command == "history":
        assert "kept/history.db" in done.stderr
    else:
        assert done.returncode == 0, done.stderr
