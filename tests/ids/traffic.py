"""Builds packets and captures for tests. Checksums are left as 0."""

import ipaddress
import struct

FIN, SYN, RST, PSH, ACK = 1, 2, 4, 8, 16
CLIENT, SERVER = "10.0.0.1", "192.0.2.1"


def ip(src, dest, proto, payload, fragment=None):
    """`fragment` is (id, offset, more)."""
    src, dest = ipaddress.ip_address(src).packed, ipaddress.ip_address(dest).packed
    number, offset, more = fragment or (0, 0, False)
    if len(src) == 4:
        fields = 0x45, 0, 20 + len(payload), number, offset // 8 | more << 13, 64, proto, 0
        return struct.pack("!BBHHHBBH", *fields) + src + dest + payload
    if fragment:
        proto, payload = 44, struct.pack("!BxHI", proto, offset | more, number) + payload
    return struct.pack("!IHBB", 6 << 28, len(payload), proto, 64) + src + dest + payload


def ether_type(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


def ethernet(packet, vlans=()):
    tags = b"".join(struct.pack("!HH", 0x8100, vlan) for vlan in vlans)
    return b"\x02" * 12 + tags + ether_type(packet) + packet


def udp(payload, src_port=40000, dest_port=53):
    return struct.pack("!HHHH", src_port, dest_port, 8 + len(payload), 0) + payload


def counted(width, data):
    return len(data).to_bytes(width, "big") + data


def dns_query(name):
    labels = b"".join(counted(1, label[:63]) for label in name.split(b".") if label)
    return struct.pack("!6H", 7, 0x100, 1, 0, 0, 0) + labels + b"\0\0\1\0\1"


def handshake(kind, body):
    return b"\x16\3\3" + counted(2, bytes([kind]) + counted(3, body))


def client_hello(name):
    """Its JA3 string is 771,47-53,0-10-11,23,0."""
    extensions = b"\0\0" + counted(2, counted(2, b"\0" + counted(2, name)))
    extensions += b"\x1a\x1a\0\0" + b"\0\x0a\0\4\0\2\0\x17" + b"\0\x0b\0\2\1\0"
    ciphers = counted(2, b"\x2a\x2a\0\x2f\0\x35")
    return handshake(1, b"\3\3" + bytes(33) + ciphers + b"\1\0" + counted(2, extensions))


def server_hello(certificate):
    hello = handshake(2, b"\3\3" + bytes(33) + b"\0\x2f\0\0\5\xff\1\0\1\0")
    return hello + handshake(11, counted(3, counted(3, certificate))) + handshake(14, b"")


def der(tag, *parts):
    body = b"".join(parts)
    width = 1 if len(body) < 256 else 2
    return bytes([tag, 0x80 + width][: 1 + (len(body) > 127)]) + counted(width, body)


def certificate(subject, issuer):
    """Names are as in b"O=Example, CN=example.com". Nothing is truly signed."""

    def name(text):
        numbers = {b"CN": 3, b"C": 6, b"L": 7, b"ST": 8, b"O": 10, b"OU": 11}
        sets = []
        for key, _, value in (part.partition(b"=") for part in text.split(b", ")):
            oid = der(6, bytes([0x55, 4, numbers.get(key, 3)]))
            sets.append(der(0x31, der(0x30, oid, der(12, value or key))))
        return der(0x30, *sets)

    algorithm = der(0x30, der(6, bytes.fromhex("2a864886f70d01010b")), der(5))
    validity = der(0x30, der(23, b"240101000000Z") * 2)
    key = der(0x30, algorithm, der(3, b"\0\1"))
    fields = der(2, b"\1\xab"), algorithm, name(issuer), validity, name(subject), key
    return der(0x30, der(0x30, *fields), algorithm, der(3, b"\0\1"))


def pcap(frames, link=1, start=1_700_000_000, order="<", header=True):
    """Frames are a tenth of a millisecond apart."""
    parts = [struct.pack(order + "IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 262144, link) * header]
    for number, frame in enumerate(frames):
        time = start + number // 10000, number % 10000 * 100
        parts += [struct.pack(order + "IIII", *time, len(frame), len(frame)), frame]
    return b"".join(parts)


def pcapng(frames, link=1):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack("<HHI", link, 0, 262144))]
    for number, frame in enumerate(frames):
        time = divmod(1_700_000_000_000_000 + number, 1 << 32)
        blocks += [block(6, struct.pack("<IIIII", 0, *time, len(frame), len(frame)) + frame)]
    return b"".join(blocks) + block(5, bytes(12))


class Tcp:
    """One connection. Side 0 is the client. `packets` collects its IP packets."""

    def __init__(self, port=80, client_port=40000, ends=(CLIENT, SERVER), handshake=True):
        self.ends, self.ports = ends, (client_port, port)
        # The client's sequence numbers wrap early in the stream.
        self.first, self.sent = (2**32 - 20, 5000), [0, 0]
        self.packets = []
        if handshake:
            self.segment(0, at=-1, flags=SYN).segment(1, at=-1, flags=SYN | ACK).segment(0)

    def segment(self, side, data=b"", at=None, flags=ACK):
        """One segment, at a position of its side's stream or else at its end."""
        at = self.sent[side] if at is None else at
        self.sent[side] = max(self.sent[side], at + len(data) + bool(flags & FIN))
        seq = (self.first[side] + at) % 2**32
        ack = (self.first[1 - side] + self.sent[1 - side]) % 2**32 if flags & ACK else 0
        ports = self.ports[side], self.ports[1 - side]
        header = struct.pack("!HHIIBBHI", *ports, seq, ack, 5 << 4, flags, 65535, 0)
        self.packets.append(ip(self.ends[side], self.ends[1 - side], 6, header + data))
        return self

    def send(self, side, data, size=1460):
        """Segments of this size, with an acknowledgement after every second and the last."""
        for number, at in enumerate(range(0, len(data), size)):
            self.segment(side, data[at : at + size], flags=PSH | ACK)
            if number % 2 or at + size >= len(data):
                self.segment(1 - side)
        return self

    def talk(self, *turns, size=1460):
        """The client and the server speak in turn, and then close."""
        for number, data in enumerate(turns):
            self.send(number % 2, data, size)
        return self.close()

    def close(self):
        return self.segment(0, flags=FIN | ACK).segment(1, flags=FIN | ACK).segment(0)

    def frames(self):
        return [ethernet(packet) for packet in self.packets]


def ipv4_frames(capture):
    """Those of a little-endian pcap of Ethernet."""
    at = 24
    while at + 16 <= len(capture):
        (length,) = struct.unpack_from("<I", capture, at + 8)
        frame, at = capture[at + 16 : at + 16 + length], at + 16 + length
        if frame[12:14] == b"\x08\x00" and length >= 34:
            yield frame


def connections(capture):
    """Each TCP connection's ends, and as (side, bytes) the segments that continue its streams."""
    found, sides = [], {}
    for frame in ipv4_frames(capture):
        tcp = frame[14 + (frame[14] & 15) * 4 : 14 + int.from_bytes(frame[16:18], "big")]
        if frame[23] != 6 or len(tcp) < 20:
            continue
        src_port, dest_port, seq = struct.unpack_from("!HHI", tcp)
        src, dest = (str(ipaddress.ip_address(frame[at : at + 4])) for at in [26, 30])
        key, back = (src, src_port, dest, dest_port), (dest, dest_port, src, src_port)
        data = tcp[(tcp[12] >> 4) * 4 :]
        if tcp[13] & (SYN | ACK) == SYN:
            found.append(
                (dict(zip(["src_ip", "src_port", "dest_ip", "dest_port"], key, strict=True)), [])
            )
            sides[key] = [0, found[-1][1], seq + 1]
        elif tcp[13] & SYN and back in sides:
            sides[key] = [1, sides[back][1], seq + 1]
        seq += bool(tcp[13] & SYN)
        if data and key in sides and (seq - sides[key][2]) % 2**32 == 0:
            sides[key][1].append((sides[key][0], data))
            sides[key][2] += len(data)
    return found
