"""Trust by issuer: certificate authorities, and their lists of revoked certificates."""

from collections.abc import Collection, Iterable
from contextlib import suppress

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from plcsvc.security.certificates import out_of_date, subject, uri

Certificate = x509.Certificate
Revocations = x509.CertificateRevocationList

_UNUSABLE = ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm
_BROKEN_HASHES = "md5", "sha1"
_LONGEST_CHAIN = 10


def is_issuer(certificate: Certificate) -> bool:
    """Many programs mark their own certificates as authorities. Those have an application's URI."""
    with suppress(x509.ExtensionNotFound, x509.DuplicateExtension, ValueError):
        extensions = certificate.extensions
        usages = (each.value for each in extensions if isinstance(each.value, x509.KeyUsage))
        is_marked = extensions.get_extension_for_class(x509.BasicConstraints).value.ca
        return is_marked and not uri(certificate) and all(each.key_cert_sign for each in usages)
    return False


def has_published(issuer: Certificate, revocations: Revocations) -> bool:
    with suppress(*_UNUSABLE):
        is_named = revocations.issuer == issuer.subject
        return is_named and revocations.is_signature_valid(issuer.public_key())  # type: ignore[arg-type]
    return False


class Issuers:
    """Each is trusted in its own right, so an intermediate needs no root."""

    def __init__(self, trusted: Iterable[Certificate], lists: Collection[Revocations]) -> None:
        self._revoked: dict[Certificate, set[int] | None] = {}  # None says that it has no list.
        for issuer in filter(is_issuer, trusted):
            own = [each for each in lists if has_published(issuer, each)]
            serials = {entry.serial_number for each in own for entry in each}
            self._revoked[issuer] = serials if own else None

    def revocation(self, certificate: Certificate) -> str:
        """Who has revoked it or one of its issuers, if anyone has."""
        for issued, issuer in self._chain(certificate):
            if issued.serial_number in (self._revoked[issuer] or ()):
                whom = "" if issued == certificate else f"has the issuer {subject(issued)}, which "
                return f"{whom}has been revoked by {subject(issuer)}"
        return ""

    def issuer_of(self, certificate: Certificate) -> Certificate | None:
        """The one that is valid longest, since an authority may have been renewed."""
        found = [each for each in self._revoked if _has_issued(each, certificate)]
        return max(found, key=lambda each: each.not_valid_after_utc, default=None)

    def has_a_list(self, issuer: Certificate) -> bool:
        return self._revoked[issuer] is not None

    def expiry(self, certificate: Certificate) -> str:
        """Which of its issuers is not valid at this time, if one is not."""
        for _, issuer in self._chain(certificate):
            if why := out_of_date(issuer):
                return f"has the issuer {subject(issuer)}, which {why}"
        return ""

    def _chain(self, certificate: Certificate) -> list[tuple[Certificate, Certificate]]:
        """Each certificate with its issuer, as far up as they are trusted."""
        links: list[tuple[Certificate, Certificate]] = []
        while len(links) < _LONGEST_CHAIN and (issuer := self.issuer_of(certificate)):
            links.append((certificate, certificate := issuer))
        return links


def _has_issued(issuer: Certificate, certificate: Certificate) -> bool:
    with suppress(*_UNUSABLE):
        certificate.verify_directly_issued_by(issuer)
        digest = certificate.signature_hash_algorithm
        is_self_signed = certificate.public_key() == issuer.public_key()
        return not (is_self_signed or (digest and digest.name in _BROKEN_HASHES))
    return False
