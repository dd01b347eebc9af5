"""One application's certificate, and whom it trusts, as files in a folder.

`trusted/` has peers and issuers, and `crl/` the issuers' revocation lists. `rejected/` has those
that were turned away lately. `blocked/` has those that a person rejected, whoever issued them.
"""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from plcsvc.core.errors import BadInput, Failure
from plcsvc.security import certificates
from plcsvc.security.certificates import Identity, subject, thumbprint
from plcsvc.security.issuers import Issuers, Revocations, has_published, is_issuer
from plcsvc.storage.files import PUBLIC, SECRET, never_existed, write_whole
from plcsvc.storage.health import Health

_MOST_REJECTED = 100

log = logging.getLogger(__name__)


class _TrustList:
    """The folders as they were at one moment."""

    def __init__(self, pki: "Pki", signature: object, unreadable: Path | None) -> None:
        self.signature, self.unreadable = signature, unreadable
        self.trusted: set[x509.Certificate] = set()
        self.blocked: set[str] = set()
        lists: dict[Path, Revocations] = {}
        if not unreadable:
            self.trusted, lists = set(pki.listed("trusted").values()), pki.revocation_lists()
            # By name too, so that a file which has been damaged goes on blocking.
            self.blocked = {path.stem for path in pki.folder.glob("blocked/*")}
            self.blocked |= {thumbprint(each) for each in pki.listed("blocked").values()}
        self.issuers = Issuers(self.trusted, lists.values())
        self.verdicts: dict[x509.Certificate, str] = {}


class Pki:
    """`owner` is what `plcsvc cert` calls it. `own` is the user's certificate and key, if any."""

    def __init__(
        self,
        folder: Path,
        product: str,
        owner: str,
        hosts: Sequence[str] = (),
        own: tuple[Path, Path] | None = None,
    ) -> None:
        self.owner, self.own = owner, own
        self.health = Health("")
        # A server whose certificate is lost starts with a temporary one.
        self.may_use_temporary = False
        self.folder, self._product, self._hosts = folder, product, hosts
        self.files = own or (folder / "certificate.der", folder / "key.pem")
        self._trust_list: _TrustList | None = None

    def __getstate__(self) -> dict[str, object]:
        """Another process reads the files for itself."""
        return {k: v for k, v in vars(self).items() if k != "identity"} | {"_trust_list": None}

    @cached_property
    def identity(self) -> Identity:
        """Made once. It stays when the machine's name changes, as a container's does."""
        remedy = "issue another" if self.own else f"run `plcsvc cert renew {self.owner}`"
        try:
            if not self.own and all(map(never_existed, self.files)):
                return self.renew()
            identity = certificates.read_identity(*self.files)
        except Failure as failure:
            if self.own or not self.may_use_temporary:
                raise
            stand_in = "a temporary certificate stands in, which peers will not trust"
            self.health.failing(
                f"{failure}. Until the next start {stand_in}; restore it, or {remedy}"
            )
            return certificates.new_identity(self._product, self._hosts)
        if defect := certificates.defect(identity.certificate):
            log.warning("%s %s; %s", self.files[0], defect, remedy)
        for host in self._hosts:
            if not certificates.names_host(identity.certificate, host):
                log.warning("%s does not name the host %s; %s", self.files[0], host, remedy)
        return identity

    def renew(self) -> Identity:
        identity = certificates.new_identity(self._product, self._hosts)
        key = identity.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        write_whole(self.files[1], key, SECRET)
        write_whole(self.files[0], identity.der, PUBLIC)
        return identity

    def listed(self, standing: str) -> dict[Path, x509.Certificate]:
        """Those that are "trusted", "rejected" or "blocked". Files may be put there by hand."""
        found = {}
        for path in sorted((self.folder / standing).glob("[!.]*")):
            with suppress(BadInput):
                found[path] = certificates.read_certificate(path)
        return found

    def revocation_lists(self) -> dict[Path, Revocations]:
        found = {}
        for path in sorted((self.folder / "crl").glob("[!.]*")):
            with suppress(BadInput):
                found[path] = certificates.read_revocations(path)
        return found

    def trusts(self, certificate: x509.Certificate) -> bool:
        """For a peer that is connected. The clock has no say, so a step of it cuts nobody off."""
        known = self._current()
        if certificate not in known.verdicts:
            known.verdicts[certificate] = self._distrust(certificate, known)
        return not known.verdicts[certificate]

    def objection(self, certificate: x509.Certificate, host: str | None = None) -> str:
        """Why a peer is turned away, if it is. An unknown one is filed, for someone to trust.

        A server that only its issuer vouches for must have been issued for the `host` we dialled.
        """
        about, known = f"the certificate of {subject(certificate)}", self._current()
        if defect := certificates.defect(certificate):
            return f"{about} {defect}"
        why = self._distrust(certificate, known)
        if not why and certificate not in known.trusted:
            why = known.issuers.expiry(certificate)
            if host and not certificates.names_host(certificate, host):
                remedy = f"dial a name that it has, or {self._how_to_trust(certificate)}"
                why = f"is not for {host}; {remedy}"
        if why:
            self._note_rejected(certificate)
        return why and f"{about} {why}"

    def file(self, certificate: x509.Certificate, standing: str) -> None:
        """As "trusted" or "rejected", by a person's decision."""
        places = {"trusted"} if standing == "trusted" else {"rejected", "blocked"}
        for place in sorted(places):
            self._write(certificate, place)
        for other_place in sorted({"trusted", "rejected", "blocked"} - places):
            self._place(certificate, other_place).unlink(missing_ok=True)
            for path, other in self.listed(other_place).items():
                if other == certificate:
                    path.unlink()

    def file_revocations(self, revocations: Revocations) -> x509.Certificate:
        """It replaces the earlier lists of its issuer, which is returned. Raises ValueError."""
        issuers = filter(is_issuer, self.listed("trusted").values())
        issuer = next((each for each in issuers if has_published(each, revocations)), None)
        if issuer is None:
            remedy = f"first run `plcsvc cert trust {self.owner}` on its issuer's certificate"
            raise ValueError(f"is not signed by a trusted issuer; {remedy}")
        if any(isinstance(each.value, x509.DeltaCRLIndicator) for each in revocations.extensions):
            raise ValueError("holds only the changes to a list; give the whole list")
        earlier = {p: e for p, e in self.revocation_lists().items() if has_published(issuer, e)}
        if any(each.last_update_utc > revocations.last_update_utc for each in earlier.values()):
            raise ValueError("is older than the list that is in use; give the latest")
        place = self.folder / "crl" / f"{thumbprint(issuer)}.crl"
        write_whole(place, revocations.public_bytes(Encoding.DER), PUBLIC)
        for path in earlier.keys() - {place}:
            path.unlink()
        return issuer

    def _current(self) -> _TrustList:
        signature, unreadable = set(), None
        for folder in (self.folder / name for name in ("trusted", "blocked", "crl")):
            try:
                with os.scandir(folder) as entries:
                    signature |= {(each.path, each.stat().st_ctime_ns) for each in entries}
            except FileNotFoundError:
                pass
            except OSError:
                unreadable = folder
        if self._trust_list is None or self._trust_list.signature != (signature, unreadable):
            self._trust_list = _TrustList(self, (signature, unreadable), unreadable)
        return self._trust_list

    def _distrust(self, certificate: x509.Certificate, known: _TrustList) -> str:
        if known.unreadable:
            return f"cannot be checked, because {known.unreadable} cannot be read; check its mode"
        if why := known.issuers.revocation(certificate):
            return why
        if certificate in known.trusted:
            return ""
        issuer = known.issuers.issuer_of(certificate)
        if issuer is None or is_issuer(certificate) or thumbprint(certificate) in known.blocked:
            return f"is not trusted; {self._how_to_trust(certificate)}"
        if not known.issuers.has_a_list(issuer):
            remedy = f"add one with `plcsvc cert crl {self.owner} LIST`"
            return f"is from {subject(issuer)}, which has no revocation list here; {remedy}"
        return ""

    def _how_to_trust(self, certificate: x509.Certificate) -> str:
        return f"if you know it, run `plcsvc cert trust {self.owner} {thumbprint(certificate)}`"

    def _note_rejected(self, certificate: x509.Certificate) -> None:
        with suppress(Failure, OSError):
            if not self._place(certificate, "rejected").exists():
                self._write(certificate, "rejected")
                filed = sorted((self.folder / "rejected").iterdir(), key=os.path.getmtime)
                for path in filed[:-_MOST_REJECTED]:
                    path.unlink()

    def _write(self, certificate: x509.Certificate, standing: str) -> None:
        write_whole(
            self._place(certificate, standing), certificate.public_bytes(Encoding.DER), PUBLIC
        )

    def _place(self, certificate: x509.Certificate, standing: str) -> Path:
        return self.folder / standing / f"{thumbprint(certificate)}.der"


def shell_pki() -> Pki:
    """That of `plcsvc read` and the other commands that connect."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return Pki(home / "plcsvc/pki", "plcsvc-shell", "shell")
