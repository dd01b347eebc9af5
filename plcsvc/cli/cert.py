"""`plcsvc cert`. A running server follows each change of trust within a second."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.owner import state_and_pki
from plcsvc.cli.shell import StateDir, make_app
from plcsvc.core.errors import BadInput, Failure, quote

if TYPE_CHECKING:
    from plcsvc.security.pki import Pki

app = make_app()

Owner = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A controller or plant file, or `shell` for read, write and watch."
    ),
]
Which = Annotated[
    str, typer.Argument(metavar="CERTIFICATE", help="The start of a thumbprint, or a file.")
]


@app.callback()
def cert() -> None:
    """Certificates: our own, those that are trusted, and those that were turned away."""


@app.command("list")
def list_certificates(owner: Owner, state_dir: StateDir = None) -> None:
    """Print each with its thumbprint. Our own is made now if there is none."""
    from plcsvc.security.certificates import subject, thumbprint

    pki = _pki(owner, state_dir)
    rows = [("own", pki.identity.certificate)]
    rows += [(s, each) for s in ("trusted", "rejected") for each in pki.listed(s).values()]
    for standing, each in rows:
        until = f"until {each.not_valid_after_utc:%Y-%m-%d}"
        print(f"{standing:<8}  {thumbprint(each)}  {until}  {subject(each)}")
    print(f"Our own is in {pki.files[0]}")


@app.command()
def trust(owner: Owner, which: Which, state_dir: StateDir = None) -> None:
    """Trust a certificate. Compare its thumbprint with the one that its holder shows."""
    _file(_pki(owner, state_dir), which, "trusted")


@app.command()
def reject(owner: Owner, which: Which, state_dir: StateDir = None) -> None:
    """Stop trusting a certificate, which ends its clients' sessions."""
    _file(_pki(owner, state_dir), which, "rejected")


@app.command()
def renew(owner: Owner, state_dir: StateDir = None) -> None:
    """Make our own anew, for the file's `hostnames`. Every peer must then trust it again."""
    from plcsvc.security.certificates import thumbprint

    if (pki := _pki(owner, state_dir)).own:
        raise BadInput(f"{owner} names a certificate of your own; replace {pki.files[0]} instead")
    print(f"made {thumbprint(pki.renew().certificate)}; it is used from the next start")


def _pki(owner: str, state_dir: Path | None) -> "Pki":
    from plcsvc.security.pki import shell_pki

    return shell_pki() if owner == "shell" else state_and_pki(Path(owner), state_dir)[1]


def _file(pki: "Pki", which: str, standing: str) -> None:
    from plcsvc.security.certificates import defect, read_certificate, subject, thumbprint

    start = re.sub(r"[\s:]", "", which).lower()
    if Path(which).is_file():
        found = {read_certificate(Path(which))}
    else:
        known = [*pki.listed("trusted").values(), *pki.listed("rejected").values()]
        found = {each for each in known if len(start) >= 8 and thumbprint(each).startswith(start)}
    if len(found) != 1:
        remedy = f"give a file, or 8 or more digits from `plcsvc cert list {pki.owner}`"
        raise BadInput(f"{quote(which)} is not one certificate; {remedy}")
    (certificate,) = found
    if standing == "trusted" and (why := defect(certificate)):
        raise BadInput(f"the certificate of {subject(certificate)} {why}; have it issued anew")
    try:
        pki.file(certificate, standing)
    except OSError as error:
        raise Failure(f"cannot remove {error.filename}: {error.strerror}") from None
    print(f"{standing} {thumbprint(certificate)}  {subject(certificate)}")
