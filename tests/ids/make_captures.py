#!/usr/bin/python3
"""Makes captures for compare_suricata.py, since public ones raise few alerts.

make_captures.py rules FILE.rules OUT.pcap     a flow for each rule, that holds its contents
make_captures.py large COPIES OUT.pcap IN...   the captures many times over, with new addresses
make_captures.py browsing FLOWS OUT.pcap TEXT  DNS, TLS and HTTP with downloads of every size
make_captures.py probes OUT.rules              rules that measure every buffer and protocol
make_captures.py cases FOLDER                  the cases of the tests, and their rules
"""

import gzip
import random
import re
import sys
from pathlib import Path

import packet_cases
import traffic

OPTION = re.compile(r"\s*([\w.-]+)\s*(?::\s*((?:[^;\\]|\\.)*))?;")
MODIFIERS = {"http_uri", "http_header", "http_method", "http_client_body", "http_stat_code"}
SPELLINGS = {
    "file_data": "file.data",
    "http.response_body": "file.data",
    "http.uri.raw": "http.uri",
    "http_uri": "http.uri",
    "dns_query": "dns.query",
    "tls_sni": "tls.sni",
    "pkt_data": "",
}
FIELDS = {
    "http.host": b"Host",
    "http.user_agent": b"User-Agent",
    "http.referer": b"Referer",
    "http.accept": b"Accept",
    "http.accept_enc": b"Accept-Encoding",
    "http.accept_lang": b"Accept-Language",
    "http.connection": b"Connection",
    "http.content_type": b"Content-Type",
    "http.server": b"Server",
    "http.location": b"Location",
}


def unquote(text):
    parts = text.strip()[1:-1].split("|")
    plain = [re.sub(r"\\(.)", r"\1", part).encode("latin-1") for part in parts]
    return b"".join(bytes.fromhex(part) if i % 2 else plain[i] for i, part in enumerate(parts))


def buffers_of(options):
    """Lays out the rule's positive contents in each buffer. Regexes are left to chance."""
    contents, current = [], ""
    for name, value in options:
        if name == "content":
            contents.append(
                {"buffer": current, "bytes": None if value[0] == "!" else unquote(value)}
            )
        elif name in ("offset", "distance") and contents and re.fullmatch(r"\d{1,3}", value):
            contents[-1][name] = int(value)
        elif name in MODIFIERS and contents:
            contents[-1]["buffer"] = SPELLINGS.get(name, name.replace("_", ".", 1))
        elif not value and ("." in name or name in SPELLINGS):
            current = SPELLINGS.get(name, name)
    buffers = {}
    for content in filter(lambda content: content["bytes"], contents):
        before = buffers.get(content["buffer"], b"").ljust(content.get("offset", 0), b"a")
        buffers[content["buffer"]] = before + b"a" * content.get("distance", 0) + content["bytes"]
    return buffers


def http_message(line, buffers, body, chance, cookie):
    fields = [FIELDS[name] + b": " + buffers[name] for name in buffers if name in FIELDS]
    fields += [cookie + buffers["http.cookie"]] if "http.cookie" in buffers else []
    fields += [buffers["http.header"].strip(b"\r\n")] if "http.header" in buffers else []
    for name in buffers.get("http.header_names", b"").split():
        if name + b":" not in b"".join(fields) and name != b"Content-Length":
            fields.append(name + b": a")
    if body and chance.random() < 0.2:
        body = gzip.compress(body)
        fields.append(b"Content-Encoding: gzip")
    if body and chance.random() < 0.2:
        pieces = [body[at : at + 50] for at in range(0, len(body), 50)] + [b""]
        body = b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)
        fields.append(b"Transfer-Encoding: chunked")
    elif body or line.startswith(b"HTTP"):
        fields.append(b"Content-Length: %d" % len(body))
    return b"\r\n".join([line, *fields, b"", body])


def http_turns(buffers, to_client, chance):
    asked, answered = ({}, buffers) if to_client else (buffers, {})
    asked.setdefault("http.host", b"www.example.com")
    body = asked.get("http.request_body", asked.get("file.data", b"")) + asked.get("", b"")
    target = asked.get("http.uri", b"/").replace(b"%", b"%25").replace(b" ", b"%20")
    method = asked.get("http.method", b"POST" if body else b"GET")
    line = b"%s /%s HTTP/1.1" % (method, target.removeprefix(b"/"))
    request = http_message(asked.get("http.request_line", line), asked, body, chance, b"Cookie: ")
    status = b"HTTP/1.1 %s OK" % answered.get("http.stat_code", b"200")
    body = answered.get("file.data", b"hello") + answered.get("", b"")
    body += b" " * chance.choice([0, 0, 0, 3000, 20000]) * to_client
    return request, http_message(status, answered, body, chance, b"Set-Cookie: ")


def tls_turns(buffers):
    def part(name, default):
        return buffers.get(name, default)

    hello = traffic.client_hello(part("tls.sni", b"example.com"))
    names = part("tls.cert_subject", b"CN=example.com"), part("tls.cert_issuer", b"CN=example.com")
    return hello, traffic.server_hello(traffic.certificate(*names))


def flow_for(rule, number, chance):
    head, _, rest = rule.partition("(")
    _, protocol, _, src_ports, _, _, dest_ports = head.split()[:7]
    options = OPTION.findall(rest)
    buffers = buffers_of(options)
    to_client = bool(re.search("to_client|from_server", dict(options).get("flow", "")))
    named = re.match(r"\[?(\d+)", src_ports if to_client else dest_ports)
    port = int(named[1]) if named else {"tls": 443, "smtp": 25, "ftp": 21}.get(protocol, 80)
    client = f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"
    ends = client, "172" + client[2:]
    payload = buffers.get("", b"")
    if protocol in ("dns", "udp"):
        if "dns.query" in buffers:
            payload, port = traffic.dns_query(buffers["dns.query"].lstrip(b".")), 53
        return [traffic.ip(*ends, 17, traffic.udp(payload, 40000, port or 53))]
    if protocol == "http":
        turns = http_turns(buffers, to_client, chance)
    elif protocol == "tls" and not payload:
        turns = tls_turns(buffers)
    else:
        greeting = {"smtp": b"EHLO a\r\n", "ftp": b"USER a\r\n"}.get(protocol, b"")
        turns = (greeting or b"?", payload) if to_client else (greeting, b"200\r\n", payload, b"?")
    size = chance.choice([1460, 1460, 1460, 100, 20 if len(b"".join(turns)) < 1000 else 536])
    return traffic.Tcp(port or 80, ends=ends).talk(*turns, size=size).packets


def from_rules(rules, out):
    chance, packets = random.Random(1), []
    for number, rule in enumerate(Path(rules).read_text("latin-1").splitlines()):
        if rule.startswith("alert") and "[" not in rule.split()[2] + rule.split()[5]:
            packets += flow_for(rule, number, chance)
    Path(out).write_bytes(traffic.pcap(map(traffic.ethernet, packets)))


def large(copies, out, *inputs):
    """Each copy has all its captures' packets in turn, so hundreds of flows are open at once."""
    captures = [list(traffic.ipv4_frames(Path(path).read_bytes())) for path in inputs]
    order = sorted((at, which) for which, own in enumerate(captures) for at in range(len(own)))

    def frames():
        for copy in range(int(copies)):
            for at, which in order:
                frame, prefix = captures[which][at], (copy * len(inputs) + which).to_bytes(3, "big")
                yield frame[:26] + prefix + frame[29:30] + prefix + frame[33:]

    Path(out).write_bytes(traffic.pcap(frames()))


def browsing(flows, out, text):
    """Each client looks a name up, and then reads pages of the text, over TLS or in the clear."""
    chance, text = random.Random(1), Path(text).read_bytes()

    def visit(number):
        ends = f"10.1.{number >> 8 & 255}.{number & 255}", f"192.0.2.{number % 250}"
        host, size = (
            b"www.site%d.test" % number,
            min(int(2000 * chance.paretovariate(0.7)), 3 << 20),
        )
        yield traffic.ip(*ends, 17, traffic.udp(traffic.dns_query(host)))
        if number % 2:
            data = [
                b"\x17\3\3" + traffic.counted(2, chance.randbytes(4000))
                for _ in range(2 + size // 4000)
            ]
            turns = [*tls_turns({"tls.sni": host}), data[0], b"".join(data[1:])]
        else:
            turns = []
            for page in range(3):
                at = chance.randrange(len(text))
                body = chance.randbytes(size) if page else text[at : at + size]
                fields = (
                    b"Host: %s\r\nUser-Agent: Mozilla/5.0 (X11; Linux x86_64)\r\nAccept: */*" % host
                )
                turns += [
                    b"GET /page/%d?id=%d HTTP/1.1\r\n%s\r\n\r\n" % (page, at, fields),
                    packet_cases.answer(body),
                ]
        yield from traffic.Tcp(443 if number % 2 else 80, ends=ends).talk(*turns).packets

    packets = (packet for number in range(int(flows)) for packet in visit(number))
    Path(out).write_bytes(traffic.pcap(map(traffic.ethernet, packets)))


def probes(out):
    """A rule for each length of each buffer, so that any difference in a buffer shows."""
    buffers = {
        "http": "method uri uri.raw request_line host host.raw user_agent referer cookie header "
        "header.raw header_names start protocol stat_code stat_msg response_line content_type "
        "request_body",
        "tls": "sni cert_subject cert_issuer cert_serial",
        "ssh": "proto software hassh.string hassh.server.string",
        "dns": "query",
    }
    names = [(app, f"{app}.{name}") for app, own in buffers.items() for name in own.split()]
    names += [
        ("http", "file.name"),
        ("http", "file.data"),
        ("tls", "ja3.string"),
        ("tls", "ja3s.string"),
    ]
    rules = [(app, f"{name}; bsize:{size};") for app, name in names for size in range(1, 400)]
    apps = "http http2 tls ssh dns smb dcerpc ftp smtp krb5 sip snmp rdp rfb mqtt dhcp"
    for app in apps.split():
        for way in ["to_server", "to_client"]:
            rules += [(app, f'flow:established,{way}; content:"|00|";')]
            rules += [(app, f'flow:established,{way}; content:"e"; isdataat:300,relative;')]
    rules += [("tls", f"tls.version:1.{minor};") for minor in range(4)]
    rules += [("tcp", f'flow:established; content:"|{byte:02x}|"; depth:1;') for byte in range(256)]
    lines = []
    for sid, (app, text) in enumerate(rules, 1):
        message = re.sub('[;|:"]', " ", text)
        lines += [f'alert {app} any any -> any any (msg:"{app} {message}"; {text} sid:{sid};)\n']
    Path(out).write_text("".join(lines))


def cases(folder):
    Path(folder, "cases.rules").write_text(packet_cases.RULES)
    for name, (packets, _) in packet_cases.CASES.items():
        Path(folder, name + ".pcap").write_bytes(traffic.pcap(map(traffic.ethernet, packets)))


if __name__ == "__main__":
    commands = {
        "rules": from_rules,
        "large": large,
        "browsing": browsing,
        "probes": probes,
        "cases": cases,
    }
    if len(sys.argv) < 3 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
