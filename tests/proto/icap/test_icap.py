"""ICAP, with requests in the shapes that Squid, c-icap-client and Nextcloud send."""

import gzip
import socket
import zlib
from dataclasses import dataclass

import pytest
from unpack.carriers import RULES, TEXT, docx, form, zipped

REQUEST = b"POST /upload HTTP/1.1\r\nHost: example.org\r\n\r\n"
LAST = b"0\r\n\r\n"


def chunks(data, size=50000):
    parts = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in parts)


def response_head(*fields):
    return "\r\n".join(["HTTP/1.1 200 OK", *fields, "", ""]).encode()


def head(method, *fields, http=None, body=True, service="keys"):
    """The ICAP head, and the HTTP heads. `http` is that of the message to be inspected."""
    if method == "REQMOD":
        heads = http or REQUEST
        parts = f"req-hdr=0, {'req' if body else 'null'}-body={len(heads)}"
    else:
        heads = REQUEST + (http or response_head())
        parts = f"req-hdr=0, res-hdr={len(REQUEST)}, {'res' if body else 'null'}-body={len(heads)}"
    lines = [f"{method} icap://localhost/{service} ICAP/1.0", *fields, f"Encapsulated: {parts}"]
    return "\r\n".join([*lines, "", ""]).encode() + heads


@dataclass
class Reply:
    status: int
    fields: dict[str, str]
    http: bytes
    has_body: bool
    body: bytes = b""

    @property
    def threat(self):
        assert self.status == 200 and self.http.startswith(b"HTTP/1.1 403 ")
        assert f"Content-Length: {len(self.body)}\r\n".encode() in self.http
        name = self.fields["X-Virus-ID"]
        assert self.fields["X-Infection-Found"] == f"Type=0; Resolution=2; Threat={name};"
        return name


def read_head(client):
    status = int(client.reader.readline().split()[1])
    lines = iter(client.reader.readline, b"\r\n")
    fields = dict(line.decode("ascii").rstrip().split(": ", 1) for line in lines)
    part, _, size = fields.get("Encapsulated", "null-body=0").split(", ")[-1].partition("=")
    return Reply(status, fields, client.reader.read(int(size)), part != "null-body")


def read_chunk(client):
    data = client.reader.read(int(client.reader.readline(), 16))
    assert client.reader.readline() == b"\r\n"
    return data


def ask(client, sent):
    client.write(sent)
    reply = read_head(client)
    assert reply.status == 100 or len(reply.fields["ISTag"]) <= 34
    if reply.has_body:
        reply.body = b"".join(iter(lambda: read_chunk(client), b""))
    return reply


@pytest.fixture(scope="module")
def start(module_riffled, tmp_path_factory):
    rules = tmp_path_factory.mktemp("rules") / "key.pat"
    rules.write_text(RULES)
    return lambda **options: module_riffled(
        "--icap", "tcp:127.0.0.1:0", rules={"keys": rules}, options=options
    )


@pytest.fixture(scope="module")
def daemon(start):
    return start(**{"limits.max_payload": "1M"})


def connect(daemon):
    return daemon.connect(daemon.listening("tcp", "ICAP"))


@pytest.fixture
def client(daemon):
    return connect(daemon)


def test_options_and_an_istag_that_follows_the_generation(daemon, client):
    options = b"OPTIONS icap://localhost:1344/keys?x=1 ICAP/1.0\r\nHost: localhost\r\n\r\n"
    reply = ask(client, options)
    assert reply.status == 200 and reply.fields["Methods"] == "RESPMOD, REQMOD"
    assert reply.fields["Allow"] == "204" and int(reply.fields["Preview"]) > 0
    tag = reply.fields["ISTag"]
    assert ask(client, head("REQMOD", "Allow: 204", body=False)).fields["ISTag"] == tag
    assert daemon.ask("reload")["ok"]
    assert ask(client, options).fields["ISTag"] != tag


@pytest.mark.parametrize("method", ["REQMOD", "RESPMOD"])
def test_verdicts_on_one_connection(client, method):
    allowing = head(method, "Allow: trailers, 204")
    assert ask(client, allowing + chunks(b"nothing") + LAST).status == 204
    assert ask(client, allowing + chunks(TEXT, 3) + LAST).threat == "key"
    upload = form("a.zip", zipped({"report.docx": docx()}))
    assert ask(client, head(method) + chunks(upload) + LAST).threat == "key"
    assert ask(client, allowing + chunks(b"%PDF-1.7\n") + LAST).threat.startswith("Heuristics.")
    assert ask(client, head(method, "Allow: 204", service="") + LAST).status == 204
    assert ask(client, head(method, "Connection: close") + LAST).fields["Connection"] == "close"
    assert client.reader.read() == b""


@pytest.mark.parametrize(("method", "http"), [("REQMOD", REQUEST), ("RESPMOD", response_head())])
@pytest.mark.parametrize("size", [None, 0, 1, 60000, 1 << 20])
def test_without_204_the_message_comes_back(client, method, http, size):
    body = (b"0123456789 \r\n" * 90000)[: size or 0]
    sent = head(method, body=size is not None) + (b"" if size is None else chunks(body) + LAST)
    reply = ask(client, sent)
    assert (reply.status, reply.http, reply.body) == (200, http, body)
    assert reply.has_body == (size is not None)


@pytest.mark.parametrize("method", ["REQMOD", "RESPMOD"])
def test_previews(client, method):
    begin = head(method, "Preview: 10")
    assert ask(client, begin + chunks(b"nothing") + b"0; ieof\r\n\r\n").status == 204
    assert ask(client, head(method, "Preview: 0", body=False)).status == 204
    cut = TEXT.index(b"AKIA") + 5
    assert ask(client, begin + chunks(TEXT[:cut]) + LAST).status == 100
    assert ask(client, chunks(TEXT[cut:]) + LAST).threat == "key"
    # After the preview, 204 is no longer allowed.
    assert ask(client, begin + chunks(b"0; ieof") + LAST).status == 100
    assert ask(client, chunks(b" more") + LAST).body == b"0; ieof more"


@pytest.mark.parametrize(
    ("fields", "encode"),
    [
        (["Content-Encoding: gzip"], gzip.compress),
        (["content-encoding:\r\n deflate"], lambda data: zlib.compress(data)[2:-4]),
        (
            ["Transfer-Encoding: gzip, chunked", "Content-Encoding: deflate"],
            lambda data: gzip.compress(zlib.compress(data)),
        ),
    ],
)
def test_encoded_bodies(client, fields, encode):
    begin = head("RESPMOD", http=response_head(*fields))
    assert ask(client, begin + chunks(encode(TEXT)) + LAST).threat == "key"
    clean = encode(b"nothing" * 9)
    assert ask(client, begin + chunks(clean) + LAST).body == clean


@pytest.mark.parametrize(
    ("coding", "body"),
    [
        ("compress", b"x"),
        ("br", b"not brotli"),
        ("deflate", zlib.compress(TEXT)[:20]),
        ("deflate", zlib.compress(bytes(2 << 20))),
        ("identity", bytes((1 << 20) + 1)),
    ],
    ids=["unknown", "wrong", "cut", "bomb", "long"],
)
def test_a_body_that_cannot_be_inspected_is_blocked(client, coding, body):
    begin = head("RESPMOD", "Allow: 204", http=response_head(f"Content-Encoding: {coding}"))
    assert ask(client, begin + chunks(body) + LAST).threat == "Heuristics.Limits.Exceeded"


def test_allow_incomplete(start):
    client = connect(start(**{"icap.allow_incomplete": "yes"}))
    begin = head("RESPMOD", "Allow: 204")
    reply = ask(client, begin + chunks(b"%PDF-1.7\n") + LAST)
    assert reply.status == 204 and reply.fields["X-Incomplete"].endswith(".Unsupported")
    assert ask(client, begin + chunks(b"%PDF-1.7\n" + TEXT) + LAST).threat == "key"


@pytest.mark.parametrize("has_length", [False, True])
@pytest.mark.parametrize("tail", [b"nothing", TEXT], ids=["clean", "match"])
def test_a_client_that_waits_for_the_response_to_begin(client, has_length, tail):
    """As Squid does. Each read below ends only because the daemon has noticed the silence."""
    piece = b"abc\n" * (16 << 10)
    body = piece * 2 + tail
    http = response_head(*[f"Content-Length: {len(body)}"] * has_length)
    client.write(head("RESPMOD", http=http) + chunks(piece))
    assert read_head(client).http == http
    client.write(chunks(piece))
    sent = read_chunk(client)
    assert sent == b"a"
    client.write(chunks(tail) + LAST)
    if tail == TEXT and not has_length:
        with pytest.raises(ConnectionResetError):
            assert len(client.reader.read()) < 20
        return
    sent += b"".join(iter(lambda: read_chunk(client), b""))
    assert len(sent) < 4 if tail == TEXT else sent == body


def with_parts(parts, rest=b""):
    return b"RESPMOD icap://x/keys ICAP/1.0\r\nEncapsulated: " + parts + b"\r\n\r\n" + rest


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", 400),
        (b"OPTIONS icap://x/keys ICAP/2.0\r\n\r\n", 505),
        (b"LOGMOD icap://x/keys ICAP/1.0\r\n\r\n", 501),
        (b"OPTIONS icap://x/absent ICAP/1.0\r\n\r\n", 404),
        (b"OPTIONS icap://x/keys\0\x1b ICAP/1.0\r\n\r\n", 404),
        (b"OPTIONS icap://x/keys ICAP/1.0\r\nX: " + b"a" * 70000, 400),
        (b"REQMOD icap://x/keys ICAP/1.0\r\n\r\n", 400),
        (with_parts(b""), 400),
        (with_parts(b"res-hdr=0"), 400),
        (with_parts(b"req-body=0"), 400),
        (with_parts(b"res-body=5"), 400),
        (with_parts(b"res-hdr=0, req-hdr=5, res-body=9"), 400),
        (with_parts(b"res-hdr=0, res-body=0, null-body=0"), 400),
        (with_parts(b"res-hdr=0, res-body=99999999"), 400),
        (with_parts(b"null-body=0\r\nEncapsulated: res-body=0"), 400),
        (with_parts(b"res-hdr=0, null-body=22", response_head() + b"key"), 400),
        (with_parts(b"res-body=0", b"zz\r\n"), 400),
        (with_parts(b"res-body=0", b"1\r\nab\r\n"), 400),
    ],
    ids=lambda value: repr(value)[-40:],
)
def test_bad_requests(client, sent, status):
    reply = ask(client, sent)
    assert reply.status == status and reply.fields["X-Error"].isprintable()


def test_a_request_that_is_cut_off_is_not_clean(daemon):
    whole = head("RESPMOD", "Allow: 204") + chunks(b"harmless") + LAST
    for cut in [*range(1, len(whole), 11), len(whole) - 1]:
        with connect(daemon) as client:
            client.write(whole[:cut])
            client.socket.shutdown(socket.SHUT_WR)
            assert read_head(client).status == 400, cut
