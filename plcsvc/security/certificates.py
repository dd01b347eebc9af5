"""Application instance certificates (OPC 10000-6, 6.2.2): reading them, and making our own."""

import ipaddress
import socket
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from plcsvc.core.errors import BadInput, printable

_LIFE = timedelta(days=3650)
_MOST_BYTES, _LONGEST_LIST = 2**20, 2**24


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, because that is what other OPC UA programs show. Trust never rests on it."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def subject(certificate: x509.Certificate) -> str:
    return printable(certificate.subject.rfc4514_string()[:200])


def uri(certificate: x509.Certificate) -> str:
    names = _alternative_names(certificate)
    return next((n.value for n in names if isinstance(n, x509.UniformResourceIdentifier)), "")


def names_host(certificate: x509.Certificate, host: str) -> bool:
    return _host_name(host) in _alternative_names(certificate)


def defect(certificate: x509.Certificate) -> str:
    """Why it may not be used, whoever trusts it."""
    key = certificate.public_key()
    if not isinstance(key, rsa.RSAPublicKey) or not 2048 <= key.key_size <= 4096:
        return "needs an RSA key of 2048 to 4096 bits"
    return out_of_date(certificate)


def out_of_date(certificate: x509.Certificate) -> str:
    begins, ends = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not begins <= datetime.now(UTC) <= ends:
        return f"is valid only from {begins:%Y-%m-%d %H:%M} to {ends:%Y-%m-%d %H:%M} UTC"
    return ""


def read_certificate(path: Path) -> x509.Certificate:
    data = _content(path)
    try:
        if b"-----BEGIN" in data:
            return x509.load_pem_x509_certificate(data)
        return first_of_chain(data)
    except ValueError:
        raise BadInput(f"{path}: is not a certificate; give one as DER or PEM") from None


def read_revocations(path: Path) -> x509.CertificateRevocationList:
    data = _content(path, _LONGEST_LIST)
    try:
        return (x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(data)
    except (ValueError, x509.InvalidVersion):
        raise BadInput(f"{path}: is not a revocation list; give one as DER or PEM") from None


def read_identity(certificate_file: Path, key_file: Path) -> Identity:
    certificate, data = read_certificate(certificate_file), _content(key_file)
    pem = b"-----BEGIN" in data
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        remedy = "give one as DER or PEM, with no passphrase"
        raise BadInput(f"{key_file}: is not a private key that can be read; {remedy}") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise BadInput(f"{key_file}: is not the RSA key of {certificate_file}; give the right one")
    if not uri(certificate):
        remedy = "issue it with the application's URI among its subject alternative names"
        raise BadInput(f"{certificate_file}: names no URI; {remedy}")
    return Identity(certificate, key)


def new_identity(product: str, hosts: Iterable[str]) -> Identity:
    machine = socket.gethostname().encode("idna").decode()
    hosts = dict.fromkeys([*hosts, machine, "localhost", "127.0.0.1"])
    names = [x509.UniformResourceIdentifier(f"urn:{machine}:{product}"), *map(_host_name, hosts)]
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"{product}@{machine}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "plcsvc"),
        ]
    )
    key = rsa.generate_private_key(65537, 2048)
    public, now = key.public_key(), datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    both_ends = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # clocks on a plant network disagree
        .not_valid_after(now + _LIFE)
        .add_extension(x509.SubjectAlternativeName(names), False)
        .add_extension(x509.BasicConstraints(False, None), True)
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage(both_ends), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False)
        .sign(key, hashes.SHA256())
    )
    return Identity(certificate, key)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.lower())


def _alternative_names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    try:
        return list(
            certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        )
    except (x509.ExtensionNotFound, ValueError):
        return []


def _content(path: Path, most: int = _MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most)
    except OSError as error:
        raise BadInput(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):  # PEM, as PowerShell redirects it
        data = data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf")


def first_of_chain(der: bytes) -> x509.Certificate:
    """A peer may append its issuers. A certificate's length is in its third and fourth bytes."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])
