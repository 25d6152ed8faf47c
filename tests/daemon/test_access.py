"""Rights, on Unix sockets, TCP and TLS."""

import os
import shutil
import ssl
import subprocess

import pytest
from harness import code, ends, line, tls_context

NOBODY = 65534


def rights(client):
    """Whether it may scan, and whether it may administer."""
    assert client.ask("ping")["ok"]
    load = client.ask("load", set="x", format="list", data="x\n")
    codes = [code(client.ask("scan", data="x")), code(client.ask("reload")), code(load)]
    assert set(codes) <= {"ok", "forbidden"} and codes[1] == codes[2]
    return codes[0] == "ok", codes[1] == "ok"


def test_tcp_peers_are_not_admins(riffled):
    daemon = riffled("--listen", "tcp:127.0.0.1:0", options={"access.admin_user": os.geteuid()})
    assert rights(daemon.connect(daemon.listening("tcp"))) == (True, False)
    assert rights(daemon.connect()) == (True, True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can connect as another user")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (True, False)),
        ({"access.admin_user": "nobody"}, (True, True)),
        ({"access.admin_group": 4321}, (True, True)),
        ({"access.scan_user": 1234}, (False, False)),
        ({"access.scan_user": 1234, "access.admin_user": NOBODY}, (False, True)),
        ({"access.scan_group": 4321}, (True, False)),
    ],
)
def test_peer_credentials(riffled, options, expected):
    daemon, groups = riffled(options=options), os.getgroups()
    os.setgroups([4321])
    os.seteuid(NOBODY)
    try:
        client = daemon.connect()
    finally:
        os.seteuid(0)
        os.setgroups(groups)
    assert rights(client) == expected


@pytest.fixture
def secure(riffled, certificates, tmp_path):
    def start(**options):
        for kind in ["pem", "key"]:
            shutil.copy(certificates / f"localhost.{kind}", tmp_path / f"server.{kind}")
        options |= {"tls.certificate": tmp_path / "server.pem", "tls.key": tmp_path / "server.key"}
        daemon = riffled("--listen", "tls:127.0.0.1:0", options=options)
        return daemon, lambda context: daemon.connect(daemon.listening("tls"), context)

    return start


@pytest.mark.threads
@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_large_and_pipelined_requests_over_tls(secure, certificates, version):
    daemon, connect = secure()
    daemon.ask("load", set="a", format="list", data="a\n")
    context = tls_context(certificates)
    context.minimum_version = context.maximum_version = version
    client = connect(context)
    client.write(line("scan", b"." * 500_000 + b"a" * 30_000, set="a") + line("ping") * 20)
    assert ends(client.receive()) == [("1", end) for end in range(500_001, 530_001)]
    assert all(client.receive()["ok"] for _ in range(20))
    assert rights(client) == (True, False)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_old_versions_and_plain_text_are_refused(secure, certificates):
    daemon, connect = secure()
    context = tls_context(certificates)
    context.set_ciphers("ALL:@SECLEVEL=0")
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_1
    with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"):
        connect(context)
    assert is_turned_away(lambda: connect(None))


def is_turned_away(connect):
    try:
        return connect().ask("ping") is None
    except (ssl.SSLError, ConnectionError, ValueError):
        return True


@pytest.mark.parametrize("required", ["yes", "no"])
def test_client_certificates(secure, certificates, required):
    options = {
        "tls.client_ca": certificates / "ca.pem",
        "tls.require_client_certificate": required,
        "access.admin_name": "admin",
        "access.scan_name": "scanner",
    }
    _, connect = secure(**options)
    assert rights(connect(tls_context(certificates, "admin"))) == (False, True)
    assert rights(connect(tls_context(certificates, "scanner"))) == (True, False)
    assert is_turned_away(lambda: connect(tls_context(certificates, "stranger")))
    if required == "yes":
        assert is_turned_away(lambda: connect(tls_context(certificates)))
    else:
        assert rights(connect(tls_context(certificates))) == (False, False)


@pytest.mark.threads
def test_certificates_are_reloaded_with_the_rules(secure, certificates, tmp_path):
    daemon, connect = secure()

    def shown():
        return ssl.DER_cert_to_PEM_cert(connect(tls_context(certificates)).socket.getpeercert(True))

    early = connect(tls_context(certificates))
    shutil.copy(certificates / "renewed.pem", tmp_path / "server.pem")
    assert "server.key" in daemon.ask("reload")["error"]["message"]
    assert daemon.ask("stats")["certificates_stale"] == 1
    assert shown() == (certificates / "localhost.pem").read_text()
    shutil.copy(certificates / "renewed.key", tmp_path / "server.key")
    assert daemon.ask("reload")["ok"]
    assert shown() == (certificates / "renewed.pem").read_text()
    assert early.ask("ping")["ok"]


def test_scanned_bytes_are_never_logged(riffled):
    daemon = riffled(options={"log.level": "debug"})
    client = daemon.connect()
    client.write(
        b'CANARY\n{"op":"CANARY"}\n' + line("scan", b"CANARY ${jndi:") + line("ping", b"CANARY")
    )
    assert [client.receive()["ok"] for _ in range(4)] == [False, False, True, False]
    daemon.wait_for_log("ping failed")
    assert not any("CANARY" in text for text in daemon.log)


def test_an_issuing_authority_is_enough_and_a_leading_dot_is_no_wildcard(
    riffled, certificates, tmp_path
):
    def issue(name, issuer, *extensions):
        command = ["openssl", "req", "-x509", "-nodes", "-subj", f"/CN={name}", "-newkey", "ec"]
        command += ["-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key"]
        command += ["-out", f"{name}.pem", "-CA", f"{issuer}.pem", "-CAkey", f"{issuer}.key"]
        subprocess.run([*command, *extensions], cwd=tmp_path, check=True, capture_output=True)

    issue("issuer", certificates / "ca")
    issue("a.example.org", "issuer", "-addext", "subjectAltName=DNS:a.example.org")
    options = {
        "tls.certificate": certificates / "localhost.pem",
        "tls.key": certificates / "localhost.key",
        "tls.client_ca": tmp_path / "issuer.pem",
        "access.scan_name": "a.example.org",
        "access.admin_name": ".example.org",
    }
    daemon = riffled("--listen", "tls:127.0.0.1:0", options=options)
    daemon.wait_for_log("'.example.org' grants nothing")
    context = tls_context(certificates)
    context.load_cert_chain(tmp_path / "a.example.org.pem", tmp_path / "a.example.org.key")
    client = daemon.connect(daemon.listening("tls"), context)
    assert [code(client.ask("scan", b"x")), code(client.ask("reload"))] == ["ok", "forbidden"]

    # The root's other clients are not trusted, and learn why although they have sent much.
    other = daemon.connect(daemon.listening("tls"), tls_context(certificates, "admin"))
    other.send("scan", b"x" * 3_000_000)
    with pytest.raises(ssl.SSLError, match="UNKNOWN_CA"):
        other.receive()
