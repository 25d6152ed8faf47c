"""Each format gives up what it holds, and whatever cannot be read is named."""

import base64
import bz2
import lzma
import quopri
import random
import re
import zipfile

import carriers
import pytest
from carriers import (
    CARRIERS,
    KEY,
    KEY_END,
    ONE,
    TEXT,
    bsdtar,
    gaps,
    gzipped,
    mail,
    paths,
    tarred,
    zipped,
)
from harness import ROUNDS


@pytest.mark.parametrize("name", CARRIERS)
def test_the_key_is_found_with_its_path(unpack, name):
    make, path = CARRIERS[name]
    reply = unpack(make())
    assert paths(reply)[-1:] == [path] and not gaps(reply) and "packed" not in reply, reply


def test_every_layer_is_scanned_as_it_is_with_offsets_of_its_own(unpack):
    reply = unpack(tarred({"a": TEXT, "b.gz": gzipped(TEXT)}), start=True)
    found = [(m.get("path"), m["start"], m["end"]) for m in reply["matches"]]
    start = KEY_END - len(KEY)
    assert found == [
        (None, 512 + start, 512 + KEY_END),
        (["a"], start, KEY_END),
        (["b.gz", "b"], start, KEY_END),
    ]


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("gzip", "gzip"),
        ("docx", "zip"),
        ("7z", "7z"),
        ("iso", "iso"),
        ("attachment", "mime"),
        ("UTF-16", "utf-16"),
        ("Kubernetes secret", None),
    ],
)
def test_without_unpacking_there_is_only_a_hint(daemon, name, hint):
    reply = daemon.ask("scan", CARRIERS[name][0]())
    assert reply.get("packed") == hint and "incomplete" not in reply
    assert not any(paths(reply))


@pytest.mark.parametrize(
    "text",
    [
        b"",
        b"BZh is how bzip2 begins\n",
        b"begin with this\n",
        b"070701" + b"0" * 200 + b"\n",
        b"A file that begins with %PDF-1.7 is a PDF.\n",
        b"Subject: plain\nContent-Type: text/plain\n\nNothing is encoded here.\n",
        b"-- a comment\nselect 1;\n",
        b"<?xml version='1.0'?><html><p>text</p></html>",
        bytes(5000),
    ],
)
def test_plain_input_is_not_taken_for_packed(daemon, unpack, text):
    assert "packed" not in daemon.ask("scan", text)
    assert not gaps(unpack(text))


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at:][1:]


def with_method(data, method):
    """Changes the compression method in both headers of a zip's only member."""
    data = bytearray(data)
    data[8] = data[data.index(b"PK\1\2") + 10] = method
    return bytes(data)


FILLER = random.Random(1).randbytes(3000)
SMIME = b"Content-Type: application/pkcs7-mime; smime-type=enveloped-data; name=smime.p7m\n\nxx"
UNREADABLE = {
    "gzip cut short": (lambda: gzipped(FILLER)[:-20], ["gzip"], "damaged"),
    "gzip without its trailer": (lambda: gzipped(FILLER)[:-1], ["gzip"], "damaged"),
    "gzip's checksum": (lambda: flipped(gzipped(FILLER), -6), ["gzip"], "damaged"),
    "data after gzip": (lambda: gzipped(FILLER) + bz2.compress(TEXT), [], "damaged"),
    "bzip2 cut short": (lambda: bz2.compress(FILLER)[:-20], None, "damaged"),
    "xz cut short": (lambda: lzma.compress(FILLER)[:-20], None, "damaged"),
    "zstd cut short": (lambda: carriers.filtered(FILLER, "--zstd")[:2000], None, "damaged"),
    "tar cut short": (lambda: tarred({"a": FILLER})[:2000], ["a"], "damaged"),
    "tar's header": (lambda: flipped(tarred({"a": b"", "b": FILLER}), 515), [], "damaged"),
    "zip cut short": (lambda: zipped({"a": FILLER})[:2000], ["a"], "damaged"),
    "zip's checksum": (lambda: flipped(zipped({"a": FILLER}), 500), ["a"], "damaged"),
    "7z cut short": (lambda: bsdtar({"a": FILLER}, "--format=7zip")[:2000], [], "damaged"),
    "zip's folder with data": (lambda: zipped({"d/": TEXT}), ["d/"], "damaged"),
    "zip's method": (lambda: with_method(zipped(ONE), 9), ["a.env"], "unsupported"),
    "zip with a password": (
        lambda: bsdtar(ONE, "--format=zip", "--options=encryption=zipcrypt", "--passphrase=x"),
        ["a.env"],
        "encrypted",
    ),
    "zip with AES": (
        lambda: bsdtar(ONE, "--format=zip", "--options=encryption=aes256", "--passphrase=x"),
        ["a.env"],
        "encrypted",
    ),
    "S/MIME": (lambda: SMIME, ["smime.p7m"], "encrypted"),
    "PGP": (lambda: mail({"a.asc": b"-----BEGIN PGP MESSAGE-----\n"}), ["a.asc"], "encrypted"),
    "PDF": (lambda: b"%PDF-1.7\n", [], "unsupported"),
    "PDF in a zip": (lambda: zipped({"a.pdf": "\n%PDF-1.4\n"}), ["a.pdf"], "unsupported"),
    "old Office": (lambda: bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600), [], "unsupported"),
    "transfer encoding": (lambda: carriers.encoded_mail("x-rot", b"x"), ["body"], "unsupported"),
}


@pytest.mark.parametrize("name", UNREADABLE)
def test_what_is_not_read_is_incomplete(unpack, name):
    make, path, reason = UNREADABLE[name]
    found = gaps(unpack(make()))
    assert found and found[0][1] == reason and path in (None, found[0][0]), found


@pytest.mark.parametrize("flag", ["-z", "-j", "-J", "--lzma", "--lzip", "--zstd", "--lz4"])
def test_compressed_data_is_never_clean_when_it_is_cut_or_extended(unpack, flag):
    data = carriers.filtered(random.Random(2).randbytes(200) * 9 + bytes(1 << 20) + FILLER, flag)
    assert not gaps(unpack(data))
    assert gaps(unpack(data + zipped(ONE) + b"."))
    for size in (20, len(data) // 2, len(data) - 300, len(data) - 9):
        assert gaps(unpack(data[:size])), size


def test_the_rest_is_scanned_around_a_gap(unpack):
    reply = unpack(zipped({"a.pdf": "%PDF-1.4", "b.gz": gzipped(TEXT + FILLER)[:-99], "c": TEXT}))
    assert paths(reply) == [["b.gz", "b"], ["c"]]
    assert gaps(reply) == [(["a.pdf"], "unsupported"), (["b.gz", "b"], "damaged")]


@pytest.mark.parametrize("name", ["../../up", "/etc/x", 'a"b\\c\n\x1b[2J', "é" * 300])
def test_names_stay_text(unpack, name):
    assert paths(unpack(tarred({name: TEXT})))[-1] == [name]
    assert paths(unpack(zipped({name: TEXT})))[-1] in ([name], [name.replace("\\", "/")])


def test_a_name_need_not_be_utf8_or_short(unpack):
    assert paths(unpack(tarred({"caf\udce9": TEXT}, 1)))[-1] == ["café"]
    assert len(paths(unpack(tarred({"x" * 50000: TEXT})))[-1][0]) == 1024


@pytest.fixture(scope="module")
def content(daemon, unpack):
    """Gives the bytes of each layer, by a rule whose one match is the whole layer."""
    assert daemon.ask("load", b"1:/\\A.+\\z/s\n", set="whole", format="pat")["ok"]

    def layers(data):
        reply = unpack(data, set="whole", start=True, excerpts=True)
        assert not gaps(reply)
        return {
            "!".join(m.get("path", [])): base64.b64decode(m["excerpt"]) for m in reply["matches"]
        }

    return layers


DELETED = "<w:del><w:r><w:delText>old</w:delText></w:r></w:del>"
STOPS = '<w:pPr><w:tabs><w:tab w:val="left" w:pos="9"/></w:tabs></w:pPr>'


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (f"<w:p>{carriers.runs('a')}{DELETED}{carriers.runs('b')}</w:p>", "ab\nold\n"),
        ("<w:p>\n <w:r>\n  <w:t>a </w:t>\n </w:r>\n <w:r><w:t>b</w:t></w:r>\n</w:p>", "a b\n"),
        (f"<w:p>{STOPS}<w:r><w:t>a</w:t><w:tab/><w:t>b</w:t><w:br/></w:r></w:p>", "a\tb\n"),
        ("<w:p><w:t>&lt;&amp;&#65;&#xe9;&own; & x</w:t></w:p>", "<&Aé&own; & x\n"),
        ("<w:p><w:t a='>'>a<!-- <b> -->b<![CDATA[<]]]>c</w:t></w:p>", "ab<]c\n"),
    ],
)
def test_the_text_of_word(content, body, text):
    assert content(carriers.word_xml(body))["text"].decode() == text


def test_the_text_of_opendocument(content):
    note = "<office:annotation><text:p>why</text:p></office:annotation>"
    body = f'<text:h>a<text:s text:c="3"/>b</text:h>\n <text:p>c{note}d<text:tab/>e</text:p>'
    assert content(carriers.odf_xml(body))["text"] == b"a   b\ncd\te\nwhy\n"


def test_parts_are_named_and_decoded(content):
    message = (
        b'Subject: x\r\nContent-type: Multipart/Mixed;\r\n\tBoundary="a;b"\r\n\r\nbefore\r\n'
        b"--a;b \r\nContent-Type: multipart/alternative; boundary=a;\r\n\r\n"
        b"--a\r\n\r\none\r\n--ax\r\n--a\r\n"
        b"Content-Transfer-Encoding: Quoted-Printable\r\n\r\nt= \r\nw=6f=zz\r\n--a--\r\n"
        b"--a;b\r\nContent-Disposition: attachment; filename*0*=utf-8''%C3%A9; filename*1=x\r\n"
        b"Content-Transfer-Encoding: base64\r\n\r\ndGg=\r\ncm*Vl\r\n"
        b'--a;b\r\nContent-Type: text/plain; name="=?utf-8?b?w6k=?= =?utf-8?q?_y?="\r\n\r\nfour'
    )
    found = content(message)
    del found[""], found["header 3"]
    assert found == {
        "part 1.1": b"one\r\n--ax",
        "part 1.2": b"two=zz",
        "éx": b"three",
        "é y": b"four",
    }


@pytest.mark.parametrize("seed", range(5 * ROUNDS))
def test_decoders_agree_with_pythons_encoders(content, seed):
    chance = random.Random(seed)
    data = b"\x80" + chance.randbytes(chance.randrange(60, 900))
    text = "".join(chance.choices("ab \n=é日😀", k=chance.randrange(20, 300)))
    assert content(mail({"a": data}))["a"] == data
    assert content(b": " + base64.encodebytes(data) + b"end.")["base64@2"] == data
    assert content(b": " + base64.urlsafe_b64encode(data))["base64@2"] == data
    quoted = carriers.encoded_mail("quoted-printable", quopri.encodestring(text.encode()))
    assert content(quoted)["body"] == text.encode()
    for encoding in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        assert content(("\ufeff" + text).encode(encoding))[encoding[:6]] == text.encode()


@pytest.mark.parametrize(
    "wrap",
    [
        lambda lines: b"  data: |\n    " + b"\n    ".join(lines) + b"\n  next: 1\n",
        lambda lines: b"-----BEGIN X-----\r\n" + b"\r\n".join(lines) + b"\r\n-----END X-----",
        lambda lines: b'{"a":"\\n' + b"\\n".join(lines).replace(b"/", b"\\/") + b'"}',
    ],
)
def test_base64_is_followed_across_lines(unpack, wrap):
    for offset in range(40, 60):
        lines = re.findall(b".{1,64}", base64.b64encode(b"??>" * 9 + b"." * offset + KEY + b" ??"))
        assert len(unpack(wrap(lines))["matches"]) == 1, offset


def test_each_run_is_found_once_wherever_it_lies(unpack):
    """The search works on windows within pieces of 64 KiB: as bytes arrive, and in a stream."""
    run, text, starts = base64.b64encode(KEY), bytearray(b"some words. " * 200000), []
    for block in range(1, 36):
        for at in (block * 65536 - block, block * 65536 + 3072 + 8 - 3 * block):
            text[at - 1 : at + len(run) + 1] = b" " + run + b" "
            starts.append(f"base64@{at}")
    assert paths(unpack(bytes(text))) == [[name] for name in starts]
    assert paths(unpack(bytes(text), start=True)) == [[name] for name in starts]
    assert paths(unpack(gzipped(text))) == [["gzip", name] for name in starts]


BIG = b"a line of a log that says nothing\n" * 70000  # More than is held in memory.


@pytest.mark.parametrize(
    ("make", "path"),
    [
        (lambda data: gzipped(tarred({"a": b"", "b": data})), ["gzip", "b"]),
        (lambda data: gzipped(mail({"a": data, "b": b"b"})), ["gzip", "a"]),
        (lambda data: gzipped(data.decode().encode("utf-16")), ["gzip", "utf-16"]),
        (lambda data: gzipped(base64.encodebytes(data)), ["gzip", "base64@0"]),
        (lambda data: gzipped(carriers.form("a", data)), ["gzip", "a"]),
        (lambda data: gzipped(zipped({"a": bytes(7 << 20), "b": data}, 0)), ["gzip", "b"]),
        (lambda data: zipped({"a": data}, zipfile.ZIP_DEFLATED), ["a"]),
    ],
)
@pytest.mark.parametrize("threads", [2, 3])
def test_large_layers_are_streamed(unpack, make, path, threads):
    data = BIG[: (1 << 20) - 10] + b" " + KEY + b" " + BIG[1 << 20 :] + KEY
    reply = unpack(make(data), threads=threads)
    found = [match["end"] for match in reply["matches"] if match.get("path") == path]
    assert found == [m.end() for m in re.finditer(KEY, data)] and not gaps(reply)


def test_a_streamed_layer_has_starts_and_lines(unpack):
    data = BIG * 4 + b"key " + KEY + b" here\n" + BIG
    (match,) = unpack(gzipped(data), threads=2, start=True, excerpts=True)["matches"]
    start, excerpt = data.index(KEY), base64.b64decode(match["excerpt"])
    assert (match["start"], match["line"], match["column"]) == (start, 280001, 5)
    assert KEY in excerpt and data[match["excerpt_start"] :].startswith(excerpt)


@pytest.mark.parametrize("pack", [gzipped, bz2.compress, lzma.compress])
def test_compressed_data_may_be_empty(unpack, pack):
    assert not gaps(unpack(pack(b"")))
