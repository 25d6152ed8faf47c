"""Small captures, each with the sids that RULES raise on it. Suricata raises the same, except for
the cases in BEYOND_SURICATA. `make_captures.py cases FOLDER` writes them out to check that."""

import base64
import gzip
import hashlib
import struct

from traffic import (
    ACK,
    CLIENT,
    FIN,
    RST,
    SERVER,
    SYN,
    Tcp,
    certificate,
    client_hello,
    counted,
    dns_query,
    ethernet,
    ip,
    server_hello,
    udp,
)

JA3 = hashlib.md5(b"771,47-53,0-10-11,23,0").hexdigest()
CERTIFICATE = certificate(b"C=NL, O=Evil", b"CN=Issuer")
FINGERPRINT = hashlib.sha1(CERTIFICATE).digest().hex(":")
OPTIONS = {
    1: ("tcp", 'flow:established,to_server; content:"attack";'),
    2: ("tcp", 'content:"loose";'),
    3: ("tcp", 'dsize:5; content:"exact";'),
    4: ("udp", 'content:"datagram";'),
    5: ("icmp", 'itype:8; icmp_id:7; content:"ping";'),
    6: ("tcp", "flags:S; window:1024;"),
    10: ("http", 'http.uri; content:"/gate.php"; flowbits:set,gate;'),
    11: ("http", 'flowbits:isset,gate; http.stat_code; content:"200";'),
    12: ("http", 'flow:to_client; file.data; content:"MZ"; depth:2; content:"payload";'),
    13: ("http", 'http.request_body; content:"secret";'),
    14: ("http", 'file.name; content:".exe"; endswith;'),
    15: ("http", 'http.method; content:"ODD";'),
    16: ("http", 'http.host; content:"evil.test"; bsize:9;'),
    20: ("dns", 'dns.query; content:"evil.test"; endswith;'),
    21: ("tls", 'tls.sni; content:"evil.test";'),
    22: ("tls", f'ja3.hash; content:"{JA3}";'),
    23: ("tls", 'tls.cert_subject; content:"C=NL, O=Evil"; tls.cert_serial; content:"01:AB";'),
    24: ("tls", f'tls.cert_fingerprint; content:"{FINGERPRINT}";'),
    25: ("ssh", 'ssh.software; content:"dropbear"; startswith;'),
    26: ("smtp", 'file.data; content:"payload";'),
}
RULES = "".join(
    f"alert {app} any any -> any any ({text} sid:{sid};)\n" for sid, (app, text) in OPTIONS.items()
)
RULES += "alert ip any any -> 203.0.113.9 any (sid:7;)\n"

GET = b"GET /gate.php HTTP/1.1\r\nHost: a\r\n\r\n"
CHUNKED = b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
DATAGRAM = udp(b"a datagram" * 4, dest_port=9)
V6 = "2001:db8::1", "2001:db8::2"
HANDSHAKE = client_hello(b"evil.test"), server_hello(CERTIFICATE)
TLS_SIDS = [21, 22, 23, 24]


def answer(body, field=b"Server: s"):
    return b"HTTP/1.1 200 OK\r\n%s\r\nContent-Length: %d\r\n\r\n%s" % (field, len(body), body)


def segments(*pieces, handshake=True):
    """The client's segments as (position, bytes), which the server acknowledges at the end."""
    tcp = Tcp(9, handshake=handshake)
    for at, data in pieces:
        tcp.segment(0, data, at)
    return tcp.segment(1).close().packets


def fragments(ends, *cuts):
    return [
        ip(*ends, 17, DATAGRAM[start:end], (1, start, end < len(DATAGRAM))) for start, end in cuts
    ]


def tunnel(proto, header, packets, port=None):
    outer = "198.51.100.1", "198.51.100.2"
    wrapped = [header(packet) + packet for packet in packets]
    return [ip(*outer, proto, udp(one, dest_port=port) if port else one) for one in wrapped]


def frame(kind, flags, body, stream=1):
    return len(body).to_bytes(3, "big") + struct.pack("!BBI", kind, flags, stream) + body


def http2():
    fields = b"\x82\x86" + b"\x04" + counted(1, b"/gate.php") + b"\x01" + counted(1, b"evil.test")
    settings = frame(4, 0, b"", 0)
    request = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + settings + frame(1, 5, fields)
    return request, settings + frame(1, 4, b"\x88") + frame(0, 1, b"MZ payload")


def mail():
    head = b"Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n"
    head += b'Content-Disposition: attachment; filename="a.bin"\r\n'
    head += b"Content-Transfer-Encoding: base64\r\n\r\n"
    text = head + base64.b64encode(b"a payload") + b"\r\n--b--\r\n.\r\n"
    asked = [b"EHLO a\r\n", b"MAIL FROM:<a@a>\r\n", b"RCPT TO:<b@b>\r\n", b"DATA\r\n", text]
    answers = [b"250 ok\r\n"] * 3 + [b"354 go\r\n", b"250 ok\r\n"]
    return (
        b"",
        b"220 a ESMTP\r\n",
        *(turn for pair in zip(asked, answers, strict=True) for turn in pair),
    )


def reused_ports():
    first, second = Tcp().talk(GET, OK), Tcp(handshake=False)
    second.first = 77, 88
    second.segment(0, at=-1, flags=SYN).segment(1, at=-1, flags=SYN | ACK).segment(0)
    return first.packets + second.talk(GET.replace(b"gate", b"else"), OK).packets


def fast_open():
    tcp = Tcp(handshake=False).segment(0, GET, at=-1, flags=SYN)
    tcp.sent[0] = len(GET)
    return tcp.segment(1, at=-1, flags=SYN | ACK).segment(0).send(1, OK).close().packets


def lost_in_a_body():
    tcp = Tcp().send(0, b"GET / HTTP/1.1\r\n\r\n").send(1, answer(bytes(3000)), 1000)
    del tcp.packets[6]
    return tcp.talk(GET, OK).packets


def forged(flags, at):
    tcp = Tcp(9).send(0, b"att").segment(0, at=at, flags=flags)
    tcp.sent[0] = 3
    return tcp.send(0, b"ack").close().packets


CASES = {
    "one segment": (segments((0, b"an attack")), [1]),
    "across segments": (Tcp(9).talk(b"x" * 30 + b"attack", size=1).packets, [1]),
    "out of order": (segments((4, b"ck"), (2, b"ta"), (0, b"at")), [1]),
    "retransmitted": (segments((0, b"attack"), (0, b"attack"), (2, b"tack!")), [1]),
    "the older overlap wins": (segments((0, b"atXack"), (0, b"attack")), []),
    "an overlap that starts first wins": (segments((3, b"Xck"), (1, b"tta"), (0, b"a")), [1]),
    "no match across a gap": (segments((0, b"att"), (9, b"ack")), []),
    "after a gap": (segments((0, b"x"), (9, b"att"), (12, b"ack")), [1]),
    "no handshake, not established": (segments((0, b"attack loose"), handshake=False), [2]),
    "no handshake, across segments": (segments((0, b"lo"), (2, b"ose"), handshake=False), [2]),
    "across two chunks": (Tcp(9).talk(b"x" * 2917 + b"attack" + b"x" * 99).packets, [1]),
    "never acknowledged": (Tcp(9).segment(0, b"att").segment(0, b"ack").packets, [1]),
    "a forged reset": (forged(RST, 9999), [1]),
    "a forged SYN": (forged(SYN, 9999), [1]),
    "a forged FIN": (forged(FIN, 9999), [1]),
    "dsize is of one packet": (segments((0, b"exact"), (5, b"exa"), (8, b"ct")), [3]),
    "flags": ([ip(CLIENT, SERVER, 6, struct.pack("!HHIIBBHI", 1, 2, 0, 0, 80, SYN, 1024, 0))], [6]),
    "addresses, once a flow": (Tcp(9, ends=(CLIENT, "203.0.113.9")).talk(b"a").packets, [7]),
    "ports used again": (reused_ports(), [10, 11]),
    "fast open": (fast_open(), [10, 11]),
    "udp": ([ip(CLIENT, SERVER, 17, DATAGRAM)], [4]),
    "icmp": ([ip(CLIENT, SERVER, 1, b"\x08\0\0\0\0\7\0\1ping")], [5]),
    "ipv6": (Tcp(ends=V6).talk(GET, OK).packets, [10, 11]),
    "fragments": (fragments((CLIENT, SERVER), (16, 48), (8, 16), (8, 24), (0, 8)), [4]),
    "fragments of ipv6": (fragments(V6, (0, 16), (32, 48), (16, 32)), [4]),
    "a fragment is missing": (fragments(V6, (0, 16), (32, 48)), []),
    "gre": (tunnel(47, lambda _: b"\x20\0\x08\0\0\0\0\1", Tcp().talk(GET, OK).packets), [10, 11]),
    "vxlan": (
        tunnel(
            17,
            lambda one: b"\x08" + bytes(7) + ethernet(one)[:14],
            Tcp().talk(GET, OK).packets,
            4789,
        ),
        [10, 11],
    ),
    "http on any port": (Tcp(443).talk(GET, OK, size=3).packets, [10, 11]),
    "pipelined": (Tcp().talk(GET + GET, OK + OK).packets, [10, 10, 11, 11]),
    "an odd method": (Tcp().talk(b"ODD / HTTP/1.1\r\nHost: a\r\n\r\n", OK).packets, [15]),
    "a gap in a body": (lost_in_a_body(), [10, 11]),
    "a download": (
        Tcp()
        .talk(b"GET /a.exe HTTP/1.1\r\n\r\n", answer(b"MZ" + bytes(9000) + b"payload"))
        .packets,
        [12, 14],
    ),
    "gzip": (
        Tcp().talk(GET, answer(gzip.compress(b"MZ payload"), b"Content-Encoding: gzip")).packets,
        [10, 11, 12],
    ),
    "chunks": (
        Tcp().talk(CHUNKED + b"3\r\nsec\r\n3\r\nret\r\n0\r\n\r\n", OK).packets,
        [13],
    ),
    "http2": (Tcp().talk(*http2(), size=7).packets, [10, 11, 12, 16]),
    "dns": ([ip(CLIENT, SERVER, 17, udp(dns_query(b"a.evil.test")))], [20]),
    "dns on any port": ([ip(CLIENT, SERVER, 17, udp(dns_query(b"evil.test"), 9, 8053))], [20]),
    "mdns is not dns": ([ip(CLIENT, SERVER, 17, udp(dns_query(b"evil.test"), 5353, 5353))], []),
    "dns over tcp": (
        Tcp(53).talk(counted(2, dns_query(b"evil.test")) * 2, size=40).packets,
        [20, 20],
    ),
    "tls on any port": (Tcp(80).talk(*HANDSHAKE, size=50).packets, TLS_SIDS),
    "tls data is not inspected": (
        Tcp(443)
        .talk(*HANDSHAKE, b"\x17\3\3\0\1a", b"\x17\3\3\0\1a", b"\x17\3\3\0\6attack")
        .packets,
        TLS_SIDS,
    ),
    "tls through a proxy": (
        Tcp()
        .talk(b"CONNECT a:443 HTTP/1.1\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n", *HANDSHAKE)
        .packets,
        TLS_SIDS,
    ),
    "starttls": (
        Tcp(25).talk(*mail()[:4], b"STARTTLS\r\n", b"220 go\r\n", *HANDSHAKE).packets,
        TLS_SIDS,
    ),
    "ssh": (Tcp(80).talk(b"SSH-2.0-a\r\n", b"SSH-2.0-dropbear_1\r\n", size=5).packets, [25]),
    "an attachment": (Tcp(25).talk(*mail()).packets, [26]),
}
BEYOND_SURICATA = [
    "no handshake, across segments",
    "across two chunks",
    "a forged FIN",
    "fast open",  # Suricata also wants the TCP option.
    "dns on any port",
]
