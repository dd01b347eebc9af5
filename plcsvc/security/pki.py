"""One application's certificate, and the certificates that it trusts, as files in a folder."""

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
from plcsvc.storage.files import PUBLIC, SECRET, never_existed, write_whole
from plcsvc.storage.health import Health

_MOST_REJECTED = 100

log = logging.getLogger(__name__)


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
        self.keeps_going = False  # A server does not let a lost certificate keep it from starting.
        self._folder, self._product, self._hosts = folder, product, hosts
        self.files = own or (folder / "certificate.der", folder / "key.pem")
        self._trusted: tuple[object, set[x509.Certificate]] = None, set()

    def __getstate__(self) -> dict[str, object]:
        """Another process reads the files for itself."""
        return {k: v for k, v in vars(self).items() if k != "identity"} | {
            "_trusted": (None, set())
        }

    @cached_property
    def identity(self) -> Identity:
        """Made once. It stays when the machine's name changes, as a container's does."""
        remedy = "issue another" if self.own else f"run `plcsvc cert renew {self.owner}`"
        try:
            if not self.own and all(map(never_existed, self.files)):
                return self.renew()
            identity = certificates.read_identity(*self.files)
        except Failure as failure:
            if self.own or not self.keeps_going:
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
        """Those that are "trusted" or "rejected". Files may be put there by hand."""
        found = {}
        for path in sorted((self._folder / standing).glob("[!.]*")):
            with suppress(BadInput):
                found[path] = certificates.read_certificate(path)
        return found

    def trusts(self, certificate: x509.Certificate) -> bool:
        try:
            with os.scandir(self._folder / "trusted") as entries:
                seen = {(entry.name, entry.stat().st_mtime_ns) for entry in entries}
        except OSError:
            return False
        if seen != self._trusted[0]:
            self._trusted = seen, set(self.listed("trusted").values())
        return certificate in self._trusted[1]

    def objection(self, certificate: x509.Certificate) -> str:
        """Why a peer is turned away, if it is. An unknown one is filed, for someone to trust."""
        about = f"the certificate of {subject(certificate)}"
        if defect := certificates.defect(certificate):
            return f"{about} {defect}"
        if self.trusts(certificate):
            return ""
        with suppress(Failure, OSError):
            if not self._place(certificate, "rejected").exists():
                self.file(certificate, "rejected")
                filed = sorted((self._folder / "rejected").iterdir(), key=os.path.getmtime)
                for path in filed[:-_MOST_REJECTED]:
                    path.unlink()
        command = f"plcsvc cert trust {self.owner} {thumbprint(certificate)}"
        return f"{about} is not trusted; if you know it, run `{command}`"

    def file(self, certificate: x509.Certificate, standing: str) -> None:
        place = self._place(certificate, standing)
        write_whole(place, certificate.public_bytes(Encoding.DER), PUBLIC)
        for path, other in self.listed("rejected" if standing == "trusted" else "trusted").items():
            if other == certificate:
                path.unlink()

    def _place(self, certificate: x509.Certificate, standing: str) -> Path:
        return self._folder / standing / f"{thumbprint(certificate)}.der"


def shell_pki() -> Pki:
    """That of `plcsvc read` and the other commands that connect."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return Pki(home / "plcsvc/pki", "plcsvc-shell", "shell")
