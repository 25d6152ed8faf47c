"""c-icap-client, and Squid between a web server and a client of our own."""

import gzip
import http.client
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from harness import TIMEOUT_S
from unpack.carriers import KEY, TEXT, docx, form, zipped

SIZES = [0, 1, 4095, 4096, 4097, 65535, 65536, 70000, 3 << 20, 100 << 20]
REPORT = zipped({"report.docx": docx()})

SQUID_CONF = """
http_port 127.0.0.1:{port}
dns_nameservers 127.0.0.1
visible_hostname localhost
pid_filename none
access_log none
cache_log {folder}/cache.log
cache deny all
pinger_enable off
shutdown_lifetime 0 seconds
http_access allow localhost

icap_enable on
icap_service riffle_up   reqmod_precache  bypass=0 icap://{server}/secrets
icap_service riffle_down respmod_precache bypass=0 icap://{server}/secrets
adaptation_access riffle_up   allow all
adaptation_access riffle_down allow all
"""


def filler(size):
    return (b"Some harmless words.\n" * (size // 21 + 1))[:size]


class Origin(BaseHTTPRequestHandler):
    """Sends the server's `body` and `fields`, and keeps in `body` what is posted."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        body = self.server.body
        self.send_response(200)
        for name, value in self.server.fields.items():
            self.send_header(name, value)
        if self.path == "/chunked":
            self.send_header("Transfer-Encoding", "chunked")
            body = (b"%x\r\n%s\r\n" % (len(body), body) if body else b"") + b"0\r\n\r\n"
        else:
            self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        self.server.body = self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *details):
        pass


@pytest.fixture(scope="module")
def server(daemon):
    return daemon.listening("tcp", "ICAP").removeprefix("tcp:")


@pytest.fixture(scope="module")
def origin():
    with ThreadingHTTPServer(("127.0.0.1", 0), Origin) as origin:
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        yield origin
        origin.shutdown()


@pytest.fixture(scope="module")
def squid(server, origin, folder, port, run_peer):
    config = folder / "squid.conf"
    config.write_text(SQUID_CONF.format(port=port, folder=folder, server=server))
    run_peer("squid", "-N", "-n", f"riffle{port}", "-f", config)

    def fetch(path, body, fields=None):
        """Returns the status, the bytes that arrived, and whether they seemed to be all."""
        upload = path == "upload"
        origin.body, origin.fields = None if upload else body, fields or {}
        proxy = http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_S)
        url = f"http://127.0.0.1:{origin.server_port}/{path}"
        proxy.request("POST" if upload else "GET", url, body if upload else None)
        response = proxy.getresponse()
        try:
            return response.status, response.read(), True
        except http.client.IncompleteRead as cut:
            return response.status, cut.partial, False
        finally:
            proxy.close()

    return fetch


@pytest.mark.parametrize("size", SIZES)
def test_squid_passes_clean_bodies(squid, origin, size):
    body = filler(size)
    for path in ["sized", "chunked"]:
        status, got, whole = squid(path, body)
        assert (status, len(got), whole, got == body) == (200, size, True, True)
    assert squid("upload", body)[0] == 204
    assert (origin.body == body) is True


def test_squid_stops_a_zipped_word_file(squid, origin):
    for path in ["sized", "chunked"]:
        assert squid(path, REPORT)[0] == 403
        assert squid(path, gzip.compress(REPORT), {"Content-Encoding": "gzip"})[0] == 403
    for body in [REPORT, form("a.zip", REPORT), filler(3 << 20) + TEXT]:
        assert squid("upload", body)[0] == 403 and origin.body is None


@pytest.mark.parametrize("path", ["sized", "chunked"])
def test_squid_stops_large_downloads_and_goes_on(squid, path):
    for body in [TEXT + filler(200000), filler(3 << 20) + TEXT] * 8:
        status, got, whole = squid(path, body)
        assert status == 403 or (not whole and len(got) < 100)
        assert KEY not in got
    assert squid(path, b"nothing") == (200, b"nothing", True)


@pytest.mark.parametrize("flags", ["", "-no204", "-nopreview", "-no204 -nopreview"])
@pytest.mark.parametrize("method", ["-req", "-resp"])
def test_c_icap_client(server, folder, method, flags):
    def send(body):
        (folder / "in").write_bytes(body)
        (folder / "out").unlink(missing_ok=True)
        host, port = server.split(":")
        command = ["c-icap-client", "-i", host, "-p", port, "-s", "secrets", "-v", *flags.split()]
        command += [method, "http://127.0.0.1/a", "-f", folder / "in", "-o", folder / "out"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert "Threat=key;" in send(REPORT)
    assert "Threat=key;" in send(filler(3 << 20) + TEXT)
    for size in SIZES:
        body = filler(size)
        assert "ICAP/1.0 204" in send(body) or ((folder / "out").read_bytes() == body) is True
