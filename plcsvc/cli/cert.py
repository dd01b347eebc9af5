"""`plcsvc cert`. A running server follows each change of trust within a second."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plcsvc.cli.owner import state_and_pki
from plcsvc.cli.shell import StateDir, make_app
from plcsvc.core.errors import BadInput, Failure, quote

if TYPE_CHECKING:
    from plcsvc.security.issuers import Certificate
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
    """Manage certificates: our own, trusted ones and rejected ones."""


@app.command("list")
def list_certificates(owner: Owner, state_dir: StateDir = None) -> None:
    """Print each certificate with its thumbprint. Our own is made now if there is none."""
    from plcsvc.security.certificates import subject, thumbprint
    from plcsvc.security.issuers import is_issuer

    pki = _pki(owner, state_dir)
    rows = [("own", pki.identity.certificate)]
    rows += [(s, each) for s in ("trusted", "rejected") for each in pki.listed(s).values()]
    for standing, each in rows:
        until = f"until {each.not_valid_after_utc:%Y-%m-%d}"
        issues = standing == "trusted" and is_issuer(each)
        print(
            f"{'issuer' if issues else standing:<8}  {thumbprint(each)}  {until}  {subject(each)}"
        )
        if issues:
            print(f"{'':<8}  {_about_its_list(pki, each)}")
    print(f"Our own is in {pki.files[0]}")


@app.command()
def trust(owner: Owner, which: Which, state_dir: StateDir = None) -> None:
    """Trust a peer, or an issuer. Compare its thumbprint with the one that its holder shows."""
    _set_standing(_pki(owner, state_dir), which, "trusted")


@app.command()
def reject(owner: Owner, which: Which, state_dir: StateDir = None) -> None:
    """Stop trusting a certificate, which ends its clients' sessions."""
    _set_standing(_pki(owner, state_dir), which, "rejected")


@app.command()
def crl(
    owner: Owner,
    file: Annotated[Path, typer.Argument(metavar="LIST", help="As DER or PEM.")],
    state_dir: StateDir = None,
) -> None:
    """Use a trusted issuer's revocation list, in place of its last one."""
    from plcsvc.security.certificates import read_revocations, subject

    pki = _pki(owner, state_dir)
    try:
        issuer = pki.file_revocations(read_revocations(file))
    except ValueError as error:
        raise BadInput(f"{file}: {error}") from None
    except OSError as error:
        raise Failure(f"cannot remove {error.filename}: {error.strerror}") from None
    print(f"{subject(issuer)}: {_about_its_list(pki, issuer)}")


@app.command()
def renew(owner: Owner, state_dir: StateDir = None) -> None:
    """Renew our own certificate, for the file's `hostnames`. Peers must then trust it again."""
    from plcsvc.security.certificates import thumbprint

    if (pki := _pki(owner, state_dir)).own:
        raise BadInput(f"{owner} names a certificate of your own; replace {pki.files[0]} instead")
    print(f"made {thumbprint(pki.renew().certificate)}; it is used from the next start")


def _pki(owner: str, state_dir: Path | None) -> "Pki":
    from plcsvc.security.pki import shell_pki

    return shell_pki() if owner == "shell" else state_and_pki(Path(owner), state_dir)[1]


def _about_its_list(pki: "Pki", issuer: "Certificate") -> str:
    from datetime import UTC, datetime

    from plcsvc.security.issuers import has_published

    lists = [each for each in pki.revocation_lists().values() if has_published(issuer, each)]
    if not lists:
        return f"it vouches for nobody until you run `plcsvc cert crl {pki.owner} LIST`"
    latest = max(lists, key=lambda each: each.last_update_utc)
    text = f"its list of {latest.last_update_utc:%Y-%m-%d} revokes {len(latest)}"
    due = latest.next_update_utc
    return (
        f"{text}; a newer one was due on {due:%Y-%m-%d}"
        if due and due < datetime.now(UTC)
        else text
    )


def _set_standing(pki: "Pki", which: str, standing: str) -> None:
    from plcsvc.security.certificates import (
        defect,
        out_of_date,
        read_certificate,
        subject,
        thumbprint,
    )
    from plcsvc.security.issuers import is_issuer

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
    issues = is_issuer(certificate)  # Its key only signs, so it need not be one for a channel.
    if standing == "trusted" and (why := (out_of_date if issues else defect)(certificate)):
        raise BadInput(f"the certificate of {subject(certificate)} {why}; have it issued anew")
    try:
        pki.file(certificate, standing)
    except OSError as error:
        raise Failure(f"cannot remove {error.filename}: {error.strerror}") from None
    print(f"{standing} {thumbprint(certificate)}  {subject(certificate)}")
    if standing == "trusted" and issues:
        print(f"It is an issuer, and {_about_its_list(pki, certificate)}")
