"""`plcsvc user`. A running server follows each change within a second."""

import re
import sys
from collections.abc import Collection
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from plcsvc.cli.owner import ServerFile, state_and_pki
from plcsvc.cli.shell import StateDir, make_app
from plcsvc.core.errors import BadInput, printable, quote, suggest

_SHORTEST, _LONGEST = 8, 128

app = make_app()


class RoleName(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"


Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")]


@app.callback()
def user() -> None:
    """Manage who may log in. A password is asked for, or else read from standard input."""


@app.command()
def add(
    file: ServerFile,
    name: Name,
    role: Annotated[
        RoleName, typer.Option(case_sensitive=False, help="What the user may do.")
    ] = RoleName.VIEWER,
    state_dir: StateDir = None,
) -> None:
    """Add a user. From the first one on, clients must log in."""
    from plcsvc.core.tags import Role
    from plcsvc.security.users import Account, editing, hashed

    if not re.fullmatch(r"\w[\w.@-]{0,63}", name) or name.startswith("anonymous@"):
        raise BadInput(f"{quote(name)} is not a name; use up to 64 letters, digits and . @ _ -")
    with editing(_users_file(file, state_dir)) as accounts:
        if name in accounts:
            raise BadInput(f"{name} exists; use `plcsvc user password` or `plcsvc user role`")
        accounts[name] = Account(Role[role.name], hashed(_new_password()))
    print(f"added {name} as {role}")


@app.command()
def password(file: ServerFile, name: Name, state_dir: StateDir = None) -> None:
    """Give a user a new password, which ends that user's sessions."""
    from plcsvc.security.users import editing, hashed

    with editing(_users_file(file, state_dir)) as accounts:
        accounts[name] = accounts[_known(name, accounts)]._replace(hash=hashed(_new_password()))
    print(f"changed the password of {name}")


@app.command()
def role(
    file: ServerFile,
    name: Name,
    role: Annotated[RoleName, typer.Argument(case_sensitive=False, help="The new role.")],
    state_dir: StateDir = None,
) -> None:
    """Give a user another role."""
    from plcsvc.core.tags import Role
    from plcsvc.security.users import editing

    with editing(_users_file(file, state_dir)) as accounts:
        accounts[name] = accounts[_known(name, accounts)]._replace(role=Role[role.name])
    print(f"{name} is now {role}")


@app.command()
def remove(
    file: ServerFile,
    name: Name,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Remove even the last user.")
    ] = False,
    state_dir: StateDir = None,
) -> None:
    """Remove a user, which ends that user's sessions."""
    from plcsvc.security.users import editing

    with editing(_users_file(file, state_dir)) as accounts:
        del accounts[_known(name, accounts)]
        if not (accounts or allow_anonymous):
            raise BadInput(
                f"{name} is the last user, and with no users a client that has not logged in may "
                "be an engineer; add another user first, or give --allow-anonymous"
            )
    print(f"removed {name}" + ("" if accounts else "; with no users, nobody needs to log in"))


@app.command("list")
def list_users(file: ServerFile, state_dir: StateDir = None) -> None:
    """Print each user and role."""
    from plcsvc.security.users import read_users

    for name, account in read_users(_users_file(file, state_dir)).accounts.items():
        print(f"{printable(name)}  {account.role.name.lower()}")


def _users_file(file: Path, state_dir: Path | None) -> Path:
    from plcsvc.security.users import FILE

    return state_and_pki(file, state_dir)[0] / FILE


def _known(name: str, accounts: Collection[str]) -> str:
    if name not in accounts:
        raise BadInput(f"there is no user {quote(name)}; {suggest(name, accounts)}")
    return name


def _new_password() -> str:
    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        line = sys.stdin.buffer.readline(8 * _LONGEST)
        password = line.decode("utf-8-sig", errors="replace").rstrip("\r\n")
    if not _SHORTEST <= len(password) <= _LONGEST:
        raise BadInput(f"a password needs {_SHORTEST} to {_LONGEST} characters; choose another")
    if not password.isprintable() or "\ufffd" in password:
        raise BadInput("the password is not printable UTF-8; type it, or pipe it in as UTF-8")
    return str(password)
