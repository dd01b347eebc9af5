"""`plcsvc user`."""

from plcsvc.core.tags import Role
from plcsvc.security.users import Account, editing, read_users
from tests.system.harness import run


def test_removing_the_last_user_takes_an_option(tmp_path):
    (file := tmp_path / "plc.toml").write_text('plc.scan = "1s"\nsignal.S.value = 0\n')
    with editing(users := tmp_path / "state" / "users.json") as accounts:
        accounts |= dict.fromkeys(("ann", "bob"), Account(Role.OPERATOR, "hash"))
    assert run("plcsvc", "user", "remove", file, "bob").returncode == 0

    refused = run("plcsvc", "user", "remove", file, "ann")
    assert (refused.returncode, "--allow-anonymous" in refused.stderr) == (2, True)
    assert list(read_users(users).accounts) == ["ann"]

    assert run("plcsvc", "user", "remove", file, "ann", "--allow-anonymous").returncode == 0
    assert read_users(users).accounts == {}
