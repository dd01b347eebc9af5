import asyncio
import csv
import os
import re
import socket
import stat

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua import uaerrors

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Role
from plcsvc.security import certificates
from plcsvc.security.authenticator import FREE_TRIES, Authenticator
from plcsvc.security.pki import Pki
from plcsvc.security.users import Account, editing, hashed
from plcsvc.ua.policies import POLICIES
from tests.system.harness import hmi_at, run, until
from tests.system.served import ask, serving
from tests.system.test_reliability import HEAD, PLANT, loop, near, start

SIGN, ENCRYPT = ua.MessageSecurityMode.Sign, ua.MessageSecurityMode.SignAndEncrypt


def secured(pki, policy=POLICIES[0], mode=ENCRYPT, uri=None):
    async def secure(client):
        client.application_uri = uri or certificates.uri(pki.identity.certificate)
        await client.set_security(policy, *map(str, pki.files), mode=mode)

    return secure


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    pki = Pki(tmp_path_factory.mktemp("hmi"), "hmi", "hmi")
    assert pki.identity
    return pki


@pytest.fixture
def users(tmp_path, monkeypatch):
    monkeypatch.setattr(Authenticator, "refusal_time", 0)
    with editing(tmp_path / "users.json") as accounts:
        accounts["ann"] = accounts["bob"] = Account(Role.OPERATOR, hashed("correct horse"))
    return tmp_path / "users.json"


async def refused(error, url, *login, **options):
    with pytest.raises(error):
        async with hmi_at(url, *login, **options):
            pass


@pytest.mark.parametrize("mode", [SIGN, ENCRYPT])
async def test_a_trusted_client_logs_in_with_each_policy(tmp_path, ours, users, mode):
    async with serving(tmp_path, security="sign") as memory:
        memory.security.pki.file(ours.identity.certificate, "trusted")
        for policy in POLICIES:
            async with hmi_at(memory.url, "ann", secure=secured(ours, policy, mode)) as hmi:
                await hmi.set("A.x", 5.0)
                await hmi.client.open_secure_channel(renew=True)
                assert await hmi.get("A.x") == 5


async def test_nothing_but_a_trusted_encrypted_login_gets_in(tmp_path, ours, users, caplog):
    async with serving(tmp_path, security="encrypt") as memory:
        url, pki = memory.url, memory.security.pki
        await refused(uaerrors.BadSecurityPolicyRejected, url, "ann")  # a None channel
        await refused(uaerrors.BadSecurityChecksFailed, url, "ann", secure=secured(ours))
        assert list(pki.listed("rejected").values()) == [ours.identity.certificate]
        pki.file(ours.identity.certificate, "trusted")
        secure = secured(ours)
        await refused(uaerrors.BadIdentityTokenRejected, url, secure=secure)
        await refused(uaerrors.BadUserAccessDenied, url, "admin", "made up", secure=secure)
        await refused(uaerrors.BadUserAccessDenied, url, "ann", "made up", secure=secure)
        await refused(
            uaerrors.BadCertificateUriInvalid, url, "ann", secure=secured(ours, uri="a:b")
        )

        for policy, mode in [
            (POLICIES[0], SIGN),
            (security_policies.SecurityPolicyBasic256, ENCRYPT),
        ]:
            client = Client(url)
            server = str(pki.files[0])
            await client.set_security(policy, *map(str, ours.files), None, server, mode)
            with pytest.raises(
                (uaerrors.BadSecurityModeRejected, uaerrors.BadSecurityPolicyRejected)
            ):
                await client.connect()

        async with hmi_at(url, "ann", secure=secure) as hmi:
            with pytest.raises(uaerrors.BadSecurityChecksFailed):  # not the channel's certificate
                await ask(hmi, "CreateSession", ClientCertificate=pki.identity.der)
            pki.file(ours.identity.certificate, "rejected")
            await until(lambda: not memory.server.shared.sessions)
    ours_alone = [r.getMessage() for r in caplog.records if r.name.startswith("plcsvc")]
    assert len(ours_alone) == 3
    assert not re.search("made up|correct horse|admin", str(ours_alone))


async def test_admin_gets_nowhere_on_an_open_server_either(tmp_path, monkeypatch):
    monkeypatch.setattr(Authenticator, "refusal_time", 0)
    async with serving(tmp_path) as memory:
        await refused(uaerrors.BadUserAccessDenied, memory.url, "admin", "anything")


async def test_a_change_of_users_acts_on_open_sessions(tmp_path, users):
    async with serving(tmp_path) as memory, hmi_at(memory.url, "ann") as hmi:
        with editing(users) as accounts:
            accounts["ann"] = accounts["ann"]._replace(role=Role.VIEWER)
        assert ua.AccessLevel.CurrentWrite not in await hmi.node("A.x").get_user_access_level()
        users.write_text("{")
        with pytest.raises((uaerrors.BadUserAccessDenied, uaerrors.BadSessionIdInvalid)):
            await hmi.get("A.x")
        await refused(uaerrors.BadIdentityTokenRejected, memory.url)  # damage opens no door
    authenticator = Authenticator(users, None, Role.ENGINEER)
    assert (authenticator.anonymous_role, "is damaged" in authenticator.health.problem) == (
        None,
        True,
    )


async def test_guessing_locks_only_that_name_on_that_host(users, monkeypatch):
    authenticator, tried = Authenticator(users, None, Role.ENGINEER), []
    check = Account.has_password
    monkeypatch.setattr(Account, "has_password", lambda *both: tried.append(1) or check(*both))
    assert not any(
        await asyncio.gather(*(authenticator.log_in("a", "ann", str(n)) for n in range(50)))
    )
    assert len(tried) == FREE_TRIES
    assert await authenticator.log_in("b", "ann", "correct horse")
    assert await authenticator.log_in("a", "bob", "correct horse")
    await until(lambda: authenticator.log_in("a", "ann", "correct horse"))


async def test_a_failing_login_does_not_stall_a_session(tmp_path, users, monkeypatch, caplog):
    monkeypatch.setattr(Authenticator, "refusal_time", 600)
    async with serving(tmp_path) as memory, hmi_at(memory.url, "ann") as hmi:
        guess = asyncio.create_task(refused(Exception, memory.url, "ann", "wrong"))
        await until(lambda: "as ann failed" in caplog.text)
        assert await hmi.get("A.x") == 1
        assert not guess.done()
    await guess


def test_the_certificate_is_private_named_and_stable(tmp_path, monkeypatch):
    first = Pki(tmp_path, "plcsvc", "", ["plc.example", "10.0.0.7"]).identity.certificate
    assert stat.S_IMODE((tmp_path / "key.pem").stat().st_mode) == 0o600
    assert certificates.uri(first) == f"urn:{socket.gethostname()}:plcsvc"
    assert all(certificates.names_host(first, h) for h in ("plc.example", "10.0.0.7", "localhost"))
    monkeypatch.setattr(socket, "gethostname", lambda: "another-container")
    assert Pki(tmp_path, "plcsvc", "").identity.certificate == first


async def test_the_users_own_certificate_is_served_and_a_wrong_key_explained(tmp_path, ours):
    own = dict(zip(("certificate", "private_key"), map(str, ours.files), strict=True))
    async with serving(tmp_path, security="encrypt", **own) as memory:
        offers = await Client(memory.url).connect_and_get_server_endpoints()
    assert {offer.ServerCertificate for offer in offers} == {ours.identity.der}
    Pki(tmp_path, "other", "").renew()
    with pytest.raises(BadInput, match="is not the RSA key of"):
        certificates.read_identity(ours.files[0], tmp_path / "key.pem")


async def test_every_role_against_every_tag(site):
    keys = 'alarms.high = 90\nprofile.segments = [{ to = 50, over = "1h" }]'
    plc = start(site, loop("A", "R1", keys))
    tags = list(csv.DictReader(run("plcsvc", "tags", site.folder / "plc.toml").stdout.splitlines()))
    assert {tag["writer"] for tag in tags} == {"", "operator", "engineer"}
    for role in Role:
        site.add_user(name := role.name.lower(), name)
        async with hmi_at(site.url, name) as hmi:
            await hmi.wait("A.ModeText", "Auto")
            for tag in tags:
                may = bool(tag["writer"]) and role >= Role[tag["writer"].upper()]
                rights = await hmi.node(tag["tag"]).get_user_access_level()
                assert (ua.AccessLevel.CurrentWrite in rights) == may, tag
                answer = await hmi.attempt(tag["tag"], await hmi.get(tag["tag"]), tag["type"])
                denial = "BadUserAccessDenied" if tag["writer"] else "BadNotWritable"
                assert answer in (("Good", "BadInvalidState") if may else (denial,)), tag
            with pytest.raises(
                uaerrors.BadEventIdUnknown if role else uaerrors.BadUserAccessDenied
            ):
                await hmi.node("A.Alarms.High").call_method(
                    "0:Acknowledge", b"x", ua.LocalizedText()
                )
            await hmi.attempt("A.SP", 41.0 + role)
    changes = run("plcsvc", "changes", site.folder / "plc.toml").stdout
    assert re.findall(r",(\w+),A.SP,", changes) == ["operator", "engineer"]
    assert "correct horse" not in plc.output + (site.folder / "state/users.json").read_text()


async def test_from_the_shell_through_a_secured_service_to_a_secured_device(site):
    """The steps of docs/how-to/secure-a-service.md."""
    site.write("plant.toml", 'emulator.security = "encrypt"' + PLANT)
    site.write("secret", "\ufeffcorrect horse\r\n")
    login = 'security = "encrypt"\nuser = "plc"\npassword_file = "secret"\n'
    head = HEAD.replace("[opcua]", '[opcua]\nsecurity = "encrypt"')
    site.write("plc.toml", head + login + loop("A", "R1"))
    site.add_user("plc", "operator", file="plant.toml")
    site.add_user("ann", "operator")
    plant, plc = site.start_both()
    shell = {**os.environ, "XDG_STATE_HOME": str(site.folder), "PLCSVC_PASSWORD": "correct horse"}

    def as_advised(text):
        command = re.search(r"run `(plcsvc cert trust [^`]+)`", text)[1]
        assert run(*command.split(), env=shell).returncode == 0

    def write():
        return run("plcsvc", "write", "A.SP=60", "--user", "ann", "--url", site.url, env=shell)

    as_advised(plc.wait_for("cert trust").output)
    as_advised(plant.wait_for("cert trust").output)
    as_advised(write().stderr)
    assert "must trust our certificate" in write().stderr
    as_advised(plc.wait_for("refused a client").output.partition("refused a client")[2])
    assert write().returncode == 0
    assert site.plcsvc("cert", "list").count("trusted") == 2
    secure = secured(Pki(site.folder / "plcsvc/pki", "", ""))
    async with hmi_at(site.url, "ann", secure=secure) as hmi:
        await hmi.wait("A.PV", near(60))
    assert "correct horse" not in plc.output + plant.output
