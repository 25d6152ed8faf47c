"""The table of the daemon's listeners, for tests that every one of them must pass. To add one,
write a row that can frame a scan and read its outcome, and list it in LISTENERS."""

import itertools
import json
import select
import struct
from dataclasses import dataclass

from harness import Client, line, wait_until

SECRET = b"secret"
IDS_RULES = (
    'alert http any any -> any any (msg:"m"; http.uri; content:"secret"; sid:1;)\n'
    'alert udp any any -> any any (msg:"m"; content:"secret"; sid:2;)\n'
)


@dataclass
class Outcome:
    kind: str  # "found", "clean", "error" or "closed".
    text: str = ""


class Listener:
    key: str  # Its addresses in the configuration.
    service: str  # Its name in the log.
    greeting = b""  # Sent once, before the first request.
    is_feed = False  # It gives no replies, and writes alerts to a file.
    has_requests = True  # The daemon can tell when one is unfinished.
    names_limits = True  # Its errors have room for a message.

    def request(self, payload, number):
        """A whole request to scan the payload. `number` is unique, and fits in 16 bits."""
        raise NotImplementedError

    def outcome(self, peer, number):
        """Waits for the outcome of that request."""
        raise NotImplementedError

    def __repr__(self):
        return self.service or "native"


class Native(Listener):
    key, service = "listen.address", ""

    def request(self, payload, number):
        return line("scan", payload, set="default", report="any")

    def outcome(self, peer, number):
        reply = peer.receive()
        return Outcome("closed") if reply is None else outcome_of(reply)


def outcome_of(reply):
    if not reply["ok"]:
        return Outcome("error", f"{reply['error']['code']}: {reply['error']['message']}")
    return Outcome("found" if reply["matches"] else "clean")


def read_head(reader):
    """The status and the header fields of an HTTP or ICAP response, or None at the end."""
    if not (first := reader.readline()):
        return None
    fields = {}
    while text := reader.readline().strip().decode():
        name, value = text.split(":", 1)
        fields[name.lower()] = value.strip()
    return int(first.split()[1]), fields


def read_http(reader):
    """The status, header fields and body of a response, or None at the end."""
    head = read_head(reader)
    return head and (*head, reader.read(int(head[1].get("content-length", 0))))


class Http(Listener):
    key, service = "listen.http", "HTTP"

    def request(self, payload, number):
        head = b"POST /v1/scan/default?report=any HTTP/1.1\r\nContent-Length: %d\r\n\r\n"
        return head % len(payload) + payload

    def outcome(self, peer, number):
        response = read_http(peer.reader)
        return outcome_of(json.loads(response[2])) if response else Outcome("closed")


class Clamd(Listener):
    key, service = "listen.clamd", "clamd"
    greeting = b"nIDSESSION\n"
    names_limits = False

    def request(self, payload, number):
        return b"nINSTREAM\n" + struct.pack(">I", len(payload)) + payload + bytes(4)

    def outcome(self, peer, number):
        text = peer.reader.readline().decode().rstrip("\n\0")
        kinds = {"": "closed", "FOUND": "found", "OK": "clean"}
        return Outcome(kinds.get(text.split(" ")[-1], "error"), text)


class Icap(Listener):
    key, service = "listen.icap", "ICAP"
    names_limits = False

    def request(self, payload, number):
        head = b"RESPMOD icap://a/default ICAP/1.0\r\nHost: a\r\nAllow: 204\r\n"
        head += b"Encapsulated: res-body=0\r\n\r\n"
        return head + b"%x\r\n%s\r\n0\r\n\r\n" % (len(payload), payload)

    def outcome(self, peer, number):
        if not (head := read_head(peer.reader)):
            return Outcome("closed")
        status, fields = head
        body = b""
        part, offset = fields.get("encapsulated", "null-body=0").split(",")[-1].split("=")
        peer.reader.read(int(offset))
        while part.strip() != "null-body":
            size = int(peer.reader.readline(), 16)
            body += peer.reader.read(size + 2)
            if not size:
                break
        if fields.get("x-virus-id") == "1":
            return Outcome("found")
        return Outcome("clean") if status == 204 else Outcome("error", f"{status} {fields} {body}")


class Feed(Listener):
    """A request's number is its source port, by which its alert is found."""

    is_feed = True
    names_limits = False
    alerts: str  # The name of its file.

    def outcome(self, peer, number):
        def look():
            closed = select.select([peer.socket], [], [], 0)[0] and peer.has_closed()
            if b'"src_port":%d,' % number in (peer.daemon.folder / self.alerts).read_bytes():
                return Outcome("found")
            return closed and Outcome("closed")

        return wait_until(look)


class Eve(Feed):
    key, service, alerts = "eve.address", "EVE", "eve.json"

    def request(self, payload, number):
        event = {"event_type": "http", "proto": "TCP", "src_ip": "10.0.0.1", "src_port": number}
        event |= {"dest_ip": "10.0.0.2", "dest_port": 80, "padding": payload[:-100].decode()}
        event["http"] = {"url": "/" + payload[-100:].decode()}
        return json.dumps(event).encode() + b"\n"


class Packets(Feed):
    key, service, alerts = "packets.address", "packets", "packets.json"
    greeting = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)  # pcap of raw IP.
    has_requests = False

    def request(self, payload, number):
        records = []
        for end in range(len(payload), 0, -60_000):
            data = payload[max(end - 60_000, 0) : end]
            packet = struct.pack(">BBHIBBH", 0x45, 0, 28 + len(data), 0, 64, 17, 0)
            packet += bytes([10, 0, 0, 1, 10, 0, 0, 2])
            packet += struct.pack(">HHHH", number, 9, 8 + len(data), 0) + data
            records.append(struct.pack("<IIII", 1, 0, len(packet), len(packet)) + packet)
        return b"".join(reversed(records))


LISTENERS = [Native(), Http(), Clamd(), Icap(), Eve(), Packets()]
REPLYING = [listener for listener in LISTENERS if not listener.is_feed]
NUMBERS = itertools.count(1)


class Peer(Client):
    """One connection to a listener, over "unix", "tcp" or "tls"."""

    def __init__(self, daemon, listener, transport="tcp", context=None):
        if transport == "unix":
            address = f"unix:{daemon.folder}/{listener}.sock"
        else:
            address = daemon.listening(transport, listener.service)
        super().__init__(address, context)
        self.daemon, self.listener = daemon, listener
        self.greeting = listener.greeting
        self.numbers = []

    def frame(self, payload):
        """The bytes of the next request, whose outcome can then be waited for."""
        self.numbers.append(next(NUMBERS) % 65535 + 1)
        greeting, self.greeting = self.greeting, b""
        return greeting + self.listener.request(payload, self.numbers[-1])

    def outcome(self):
        """The outcome of the oldest request, or with none the error that ends the connection."""
        return self.listener.outcome(self, self.numbers.pop(0) if self.numbers else 0)

    def scan(self, payload):
        self.write(self.frame(payload))
        return self.outcome()

    def has_closed(self):
        """Waits for the next byte, and says whether the end comes instead."""
        try:
            return not self.reader.read(1)
        except ConnectionError:
            return True


def start(riffled, folder, options=None, certificates=None, **popen):
    """A daemon with every listener on every transport. Its set `default` finds SECRET."""
    folder.chmod(0o755)
    (folder / "default.txt").write_bytes(SECRET + b"\n")
    (folder / "ids.rules").write_text(IDS_RULES)
    settings = [("daemon.workers", 2), ("packets.max_feeds", 100)]
    for listener in LISTENERS:
        places = [f"unix:{folder}/{listener}.sock", "tcp:127.0.0.1:0"]
        settings += [(listener.key, place) for place in places]
        if certificates:
            settings.append((listener.key, "tls:127.0.0.1:0"))
        if listener.is_feed:
            settings.append((listener.key.replace("address", "alerts"), folder / listener.alerts))
    if certificates:
        settings.append(("tls.certificate", certificates / "localhost.pem"))
        settings.append(("tls.key", certificates / "localhost.key"))
    flags = [word for key, value in settings for word in ("--option", f"{key}={value}")]
    rules = {"default": folder / "default.txt", "ids": folder / "ids.rules"}
    daemon = riffled(*flags, rules=rules, options=options, **popen)
    daemon.folder = folder
    return daemon
