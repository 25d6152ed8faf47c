"""Makes inputs that carry some content, with Python's own libraries and with bsdtar."""

import base64
import bz2
import gzip
import io
import lzma
import quopri
import subprocess
import tarfile
import tempfile
import zipfile
from email.message import EmailMessage
from pathlib import Path

KEY = b"AKIAQ7TESTKEY0EXAMPL"
RULES = "key:/\\bAKIA[A-Z0-9]{16}\\b/\n"
# Enough that every compressor does compress it, and so hides the key.
TEXT = b"# settings\n" * 30 + b"aws_key = " + KEY + b"\n" + b"# no more\n" * 30
KEY_END = TEXT.index(KEY) + len(KEY)

WORD = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
ODF = (
    'xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0" '
    'xmlns:text="urn:oasis:names:tc:opendocument:xmlns:text:1.0"'
)


def gzipped(data, name=""):
    out = io.BytesIO()
    with gzip.GzipFile(name, "wb", 1, out, 0) as file:
        file.write(data)
    return out.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(members, style=tarfile.PAX_FORMAT):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w", format=style) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return out.getvalue()


def bsdtar(members, *flags):
    with tempfile.TemporaryDirectory() as folder:
        for name, data in members.items():
            Path(folder, name).write_bytes(data)
        command = ["bsdtar", "-cf", "out", *flags, *members]
        subprocess.run(
            command, cwd=folder, check=True, env={"LC_ALL": "C.UTF-8", "PATH": "/usr/bin"}
        )
        return Path(folder, "out").read_bytes()


def filtered(data, flag):
    return bsdtar({"data": data}, "--format=raw", flag)


def mail(attachments, text="Hello.\n", subject="Report"):
    message = EmailMessage()
    message["From"], message["Subject"] = "a@example.org", subject
    message.set_content(text)
    for name, data in attachments.items():
        message.add_attachment(data, "application", "octet-stream", filename=name)
    return message.as_bytes()


def encoded_mail(encoding, body):
    head = f"Subject: x\r\nContent-Transfer-Encoding: {encoding}\r\n\r\n"
    return head.encode() + body


def form(name, data):
    head = f'--XX\r\nContent-Disposition: form-data; name="f"; filename="{name}"\r\n\r\n'
    return head.encode() + data + b"\r\n--XX--\r\n"


def word_xml(body):
    return (
        f'<?xml version="1.0"?>\n<w:document {WORD}><w:body>{body}</w:body></w:document>'.encode()
    )


def runs(*texts):
    return "".join(f"<w:r><w:rPr><w:b/></w:rPr><w:t>{text}</w:t></w:r>" for text in texts)


def docx(body=None):
    body = (
        body or f"<w:p>{runs('key: AKIAQ7', 'TESTKEY0', 'EXAMPL')}</w:p><w:p>{runs('Next')}</w:p>"
    )
    return zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": word_xml(body)})


def odf_xml(body):
    return f"<office:document-content {ODF}>{body}</office:document-content>".encode()


SHEET = (
    '<sst xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><si><t>name</t></si>'
    "<si><r><t>AKIAQ7TEST</t></r><r><t>KEY0EXAMPL</t></r></si><si><t>more</t></si></sst>"
)
SLIDE = (
    '<p:sld xmlns:p="http://schemas.openxmlformats.org/presentationml/2006/main"><a:p>'
    "<a:r><a:t>AKIAQ7TEST</a:t></a:r><a:r><a:t>KEY0EXAMPL</a:t></a:r></a:p></p:sld>"
)
WRITER = odf_xml("<text:p>AKIAQ7<text:span>TESTKEY0</text:span>EXAMPL</text:p><text:p>x</text:p>")
SECRET = (
    b"apiVersion: v1\nkind: Secret\ndata:\n  key: " + base64.b64encode(KEY) + b"\n  user: YQ==\n"
)
ONE = {"a.env": TEXT}

# A function that makes the input, and the path of the innermost layer that holds the key.
CARRIERS = {
    "gzip": (lambda: gzipped(TEXT), ["gzip"]),
    "gzip with a name": (lambda: gzipped(TEXT, "app.log"), ["app.log"]),
    "gzip in two pieces": (
        lambda: gzipped(TEXT[: KEY_END - 9]) + gzipped(TEXT[KEY_END - 9 :]) + bytes(99),
        ["gzip"],
    ),
    "bzip2": (lambda: bz2.compress(TEXT), ["bzip2"]),
    "xz": (lambda: lzma.compress(TEXT), ["xz"]),
    "xz twice": (lambda: lzma.compress(lzma.compress(TEXT)), ["xz", "xz"]),
    "lzma": (lambda: lzma.compress(TEXT, lzma.FORMAT_ALONE), ["lzma"]),
    "zstd": (lambda: filtered(TEXT, "--zstd"), ["zstd"]),
    "lz4": (lambda: filtered(TEXT, "--lz4"), ["lz4"]),
    "lzip": (lambda: filtered(TEXT, "--lzip"), ["lzip"]),
    "compress": (lambda: filtered(TEXT, "-Z"), ["compress"]),
    "uuencode": (lambda: filtered(TEXT, "--uuencode"), ["uuencode"]),
    "tar.gz": (lambda: gzipped(tarred({"app/a.env": TEXT}), "logs.tar"), ["logs.tar", "app/a.env"]),
    "v7 tar": (lambda: bsdtar(ONE, "--format=v7"), ["a.env"]),
    "two tars": (lambda: tarred({"x": b"x"}) + tarred(ONE), ["a.env"]),
    "zip": (lambda: zipped(ONE), ["a.env"]),
    "zip with bzip2": (lambda: zipped(ONE, zipfile.ZIP_BZIP2), ["a.env"]),
    "zip with lzma": (lambda: zipped(ONE, zipfile.ZIP_LZMA), ["a.env"]),
    "zip after a program": (lambda: b"MZ" + bytes(999) + zipped(ONE), ["a.env"]),
    "first of two zips": (lambda: zipped(ONE) + zipped({"b": "b"}), ["a.env"]),
    "second of two zips": (lambda: zipped({"b": "b"}) + zipped(ONE), ["a.env"]),
    "zip's __MACOSX": (lambda: zipped({"a": "a", "__MACOSX/._a": TEXT}), ["__MACOSX/._a"]),
    "zip with a name in UTF-8": (lambda: zipped({"größe 日本.txt": TEXT}), ["größe 日本.txt"]),
    "7z": (lambda: bsdtar({"größe.txt": TEXT}, "--format=7zip"), ["größe.txt"]),
    "cpio": (lambda: bsdtar(ONE, "--format=newc"), ["a.env"]),
    "odc cpio": (lambda: bsdtar(ONE, "--format=odc"), ["a.env"]),
    "ar": (lambda: bsdtar(ONE, "--format=ar"), ["a.env"]),
    "iso": (lambda: bsdtar(ONE, "--format=iso9660"), ["a.env"]),
    "xar": (lambda: bsdtar(ONE, "--format=xar"), ["a.env"]),
    "warc": (lambda: bsdtar(ONE, "--format=warc"), ["a.env"]),
    "tgz in a zip": (
        lambda: zipped({"d/b.tgz": gzipped(tarred(ONE))}),
        ["d/b.tgz", "b.tar", "a.env"],
    ),
    "docx": (docx, ["word/document.xml", "text"]),
    "xlsx": (lambda: zipped({"xl/s.xml": SHEET}), ["xl/s.xml", "text"]),
    "pptx": (lambda: zipped({"ppt/1.xml": SLIDE}), ["ppt/1.xml", "text"]),
    "odt": (lambda: zipped({"content.xml": WRITER}), ["content.xml", "text"]),
    "attachment": (lambda: mail({"größe.env": TEXT}), ["größe.env"]),
    "zipped docx in mail": (
        lambda: mail({"r.zip": zipped({"r.docx": docx()})}),
        ["r.zip", "r.docx", "word/document.xml", "text"],
    ),
    "mail saved with a mark": (lambda: b"\xef\xbb\xbf" + mail(ONE), ["a.env"]),
    "base64 body": (lambda: encoded_mail("base64", base64.encodebytes(TEXT)), ["body"]),
    "quoted-printable": (
        lambda: encoded_mail("quoted-printable", quopri.encodestring(b"x " * 33 + KEY + b"\n")),
        ["body"],
    ),
    "subject": (lambda: mail({}, subject="clé " * 9 + KEY.decode()), ["header"]),
    "mbox": (
        lambda: b"From a\n" + mail({}) + b"\nFrom b\n" + mail(ONE),
        ["message 2", "a.env"],
    ),
    "form": (lambda: form("a.gz", gzipped(TEXT)), ["a.gz", "a"]),
    "HTTP response": (
        lambda: b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n" + gzipped(TEXT),
        ["body", "gzip"],
    ),
    "Kubernetes secret": (lambda: SECRET, ["base64@41"]),
    "wrapped base64": (lambda: b"x\n" + base64.encodebytes(TEXT), ["base64@2"]),
    "base64 twice": (lambda: base64.b64encode(base64.b64encode(KEY)), ["base64@0", "base64@0"]),
    "base64 in a URL": (lambda: b"GET /v1/x/" + base64.urlsafe_b64encode(b" " + KEY), ["base64@6"]),
    "gzip in base64": (
        lambda: b'{"a":"' + base64.b64encode(gzipped(TEXT)) + b'"}',
        ["base64@6", "gzip"],
    ),
    "UTF-16": (lambda: TEXT.decode().encode("utf-16"), ["utf-16"]),
    "UTF-16BE without a mark": (lambda: TEXT.decode().encode("utf-16-be"), ["utf-16"]),
    "UTF-32": (lambda: TEXT.decode().encode("utf-32"), ["utf-32"]),
    "PowerShell's encoded command": (
        lambda: b"pwsh -e " + base64.b64encode(f"$k='{KEY.decode()}'".encode("utf-16-le")),
        ["base64@8", "utf-16"],
    ),
}


def paths(reply):
    return [match.get("path", []) for match in reply["matches"]]


def gaps(reply):
    """What was not read, as paths with the first words of their reasons."""
    return [(gap["path"], gap["reason"].split(":")[0]) for gap in reply.get("incomplete", [])]
