"""rspamd and PyPI's clamd. clamdscan runs in CI, from tests/proto/clamd."""

import io
import json
import os
import subprocess

import clamd
import pytest
from unpack.carriers import ONE, TEXT, bsdtar, docx, mail, zipped

# Only the antivirus module is loaded, so nothing is looked up beyond loopback.
RSPAMD_CONF = """
options {{ filters = ""; dns {{ nameserver = ["127.0.0.1:9"]; }} tempdir = "{folder}";
          hs_cache_dir = "{folder}"; disable_hyperscan = true; disable_monitoring = true;
          url_tld = "/usr/share/rspamd/effective_tld_names.dat"; }}
logging {{ type = "console"; level = "notice"; }}
actions {{ reject = 15; }}
worker "normal" {{ bind_socket = "127.0.0.1:{port}"; count = 1; }}
modules {{ path = "/usr/share/rspamd/plugins/antivirus.lua"; }}
antivirus {{
  riffle {{
    type = "clamav";
    servers = "{server}";
    symbol = "RIFFLE";
    action = "reject";
    scan_mime_parts = {parts};
  }}
}}
"""


@pytest.fixture(scope="module")
def server(daemon):
    return daemon.listening("tcp", "clamd").removeprefix("tcp:")


@pytest.fixture(scope="module")
def rspamd(server, folder, port, run_peer):
    config = folder / "rspamd.conf"
    config.write_text(RSPAMD_CONF.format(folder=folder, port=port, server=server, parts="false"))
    user = ["-u", "nobody", "-g", "nogroup"] if os.geteuid() == 0 else []
    run_peer("rspamd", "-f", "-c", config, f"--var=DBDIR={folder}", f"--var=RUNDIR={folder}", *user)

    def check(message):
        command = ["rspamc", "-h", f"127.0.0.1:{port}", "-t", "60", "--json"]
        reply = json.loads(subprocess.run(command, input=message, capture_output=True).stdout)
        found = {name: symbol.get("options") for name, symbol in reply["symbols"].items()}
        return reply["action"], found

    return check


def test_rspamd_rejects_a_zipped_word_file(rspamd):
    assert rspamd(mail({"a.zip": zipped({"a.docx": docx()})})) == ("reject", {"RIFFLE": ["key"]})
    assert rspamd(mail({"a.zip": zipped({"a.docx": docx("<w:p/>")})})) == ("no action", {})


def test_rspamd_tells_incomplete_scans_from_findings(rspamd):
    locked = bsdtar(ONE, "--format=zip", "--options=encryption=aes256", "--passphrase=x")
    assert list(rspamd(mail({"a.zip": locked}))[1]) == ["RIFFLE_ENCRYPTED"]
    action, symbols = rspamd(mail({"a.pdf": b"%PDF-1.7\n"}))
    assert (action, list(symbols)) == ("no action", ["RIFFLE_FAIL"])


def test_python_client(server, folder):
    host, port = server.split(":")
    client = clamd.ClamdNetworkSocket(host, int(port))
    assert client.ping() == "PONG" and "riffle" in client.version()
    assert "THREADS" in client.stats()
    assert client.instream(io.BytesIO(docx())) == {"stream": ("FOUND", "key")}
    assert client.instream(io.BytesIO(b"nothing")) == {"stream": ("OK", None)}
    path = folder / "a.txt"
    path.write_bytes(TEXT)
    for scan in [client.scan, client.contscan, client.multiscan]:
        assert scan(str(path)) == {str(path): ("FOUND", "key")}
    assert client.scan(str(folder.parent))[str(folder.parent)][0] == "ERROR"
    with pytest.raises(clamd.BufferTooLongError):
        client.instream(io.BytesIO(bytes(129 << 20)))
