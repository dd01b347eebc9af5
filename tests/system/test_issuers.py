"""Trust by issuer, with revocation lists."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua.ua import uaerrors
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding

from plcsvc.security.pki import Pki
from tests.system.harness import hmi_at, run, until
from tests.system.served import serving
from tests.system.test_reliability import HEAD, loop
from tests.system.test_security import refused, secured

NOW, DAY = datetime.now(UTC), timedelta(days=1)
KEY = rsa.generate_private_key(65537, 2048)


def certify(name, key, signer_name, signer, is_authority, until=NOW + DAY, uri=None):
    subject, issuer = (x509.Name.from_rfc4514_string(f"CN={each}") for each in (name, signer_name))
    serial = x509.random_serial_number()
    builder = x509.CertificateBuilder(issuer, subject, key.public_key(), serial)
    builder = builder.not_valid_before(NOW - 9 * DAY).not_valid_after(until)
    builder = builder.add_extension(x509.BasicConstraints(is_authority, None), True)
    if uri:
        names = [x509.UniformResourceIdentifier(uri), x509.DNSName("rack1")]
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    return builder.sign(signer, hashes.SHA256())


class Authority:
    def __init__(self, name, parent=None, **keys):
        self.name, self.key = name, ec.generate_private_key(ec.SECP256R1())
        signer = parent or self
        self.certificate = certify(name, self.key, signer.name, signer.key, True, **keys)

    def issue(self, key=KEY):
        return certify("hmi", key, self.name, self.key, False, uri="urn:hmi")

    def revoke(self, *certificates, days_ago=1):
        made = NOW - days_ago * DAY
        builder = x509.CertificateRevocationListBuilder().issuer_name(self.certificate.subject)
        builder = builder.last_update(made).next_update(made + 3 * DAY)
        for each in certificates:
            entry = x509.RevokedCertificateBuilder().serial_number(each.serial_number)
            builder = builder.add_revoked_certificate(entry.revocation_date(made).build())
        return builder.sign(self.key, hashes.SHA256())


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path / "ours", "plcsvc", "plc.toml")


def trust(pki, *authorities):
    for each in authorities:
        pki.file(each.certificate, "trusted")
        pki.file_revocations(each.revoke(days_ago=5))


async def test_an_issuer_lets_a_client_in_until_it_revokes_it(site, tmp_path):
    def cert(command, name, content):
        (tmp_path / name).write_bytes(content.public_bytes(Encoding.PEM))
        return run("plcsvc", "cert", command, tmp_path / "plc.toml", tmp_path / name)

    site.write("plc.toml", HEAD.replace("plc = {", 'plc = { state_dir = ".",') + loop("A", "R1"))
    authority, own = Authority("Works"), Pki(tmp_path / "hmi", "hmi", "hmi")
    issued = authority.issue(own.identity.key)
    own.files[0].write_bytes(issued.public_bytes(Encoding.DER))
    secure = secured(own, uri="urn:hmi")
    async with serving(tmp_path, security="encrypt") as memory:
        assert "not signed by a trusted issuer" in cert("crl", "a.crl", authority.revoke()).stderr
        assert "vouches for nobody until" in cert("trust", "ca.pem", authority.certificate).stdout
        await refused(uaerrors.BadSecurityChecksFailed, memory.url, secure=secure)
        assert "revokes 0" in cert("crl", "a.crl", authority.revoke(days_ago=2)).stdout
        async with hmi_at(memory.url, secure=secure) as hmi:
            assert await hmi.get("A.x") == 1
            assert "revokes 1" in cert("crl", "b.crl", authority.revoke(issued)).stdout
            await until(lambda: not memory.server.shared.sessions)
        await refused(uaerrors.BadSecurityChecksFailed, memory.url, secure=secure)
        assert "older than" in cert("crl", "a.crl", authority.revoke(days_ago=2)).stderr


def test_a_namesake_or_a_peer_that_calls_itself_an_authority_vouches_for_nobody(pki):
    works, peer = Authority("Works"), Authority("Peer", uri="urn:peer")
    trust(pki, works)
    pki.file(peer.certificate, "trusted")
    assert pki.objection(works.issue()) == ""
    for impostor in (Authority("Works"), peer):
        assert "is not trusted" in pki.objection(impostor.issue())
        with pytest.raises(ValueError, match="not signed by a trusted issuer"):
            pki.file_revocations(impostor.revoke())


def test_revoking_an_intermediate_revokes_what_it_issued(pki):
    root = Authority("Root")
    trust(pki, root, branch := Authority("Branch", root))
    pki.file(issued := branch.issue(), "trusted")
    pki.file_revocations(root.revoke(branch.certificate))
    assert "CN=Branch, which has been revoked by CN=Root" in pki.objection(issued)


def test_a_persons_rejection_a_damaged_list_and_an_expired_issuer_each_keep_a_peer_out(pki):
    trust(pki, works := Authority("Works"), old := Authority("Old", until=NOW - DAY))
    pki.file(rejected := works.issue(), "rejected")
    assert "is not trusted" in pki.objection(rejected)
    assert "CN=Old, which is valid only" in pki.objection(old.issue())
    for path in pki.revocation_lists():
        path.write_bytes(b"")
    assert "no revocation list" in pki.objection(works.issue())


def test_a_device_that_only_its_issuer_vouches_for_must_be_the_one_dialled(pki):
    trust(pki, works := Authority("Works"))
    assert pki.objection(works.issue(), "rack1") == ""
    assert "is not for rack2" in pki.objection(works.issue(), "rack2")
