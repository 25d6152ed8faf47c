"""Small PE and ELF files with known tables and no code, for the modules' tests."""

import hashlib
import struct

SECTION_AT, SECTION_RVA = 0x200, 0x1000


# ---- Signatures ----


def der(tag, *parts):
    body = b"".join(parts)
    size = len(body).to_bytes(2, "big") if len(body) > 127 else b""
    return bytes([tag, 0x82 if size else len(body)]) + size + body


def oid(text):
    first, second, *rest = map(int, text.split("."))
    body = bytes([40 * first + second])
    for number in rest:
        groups = [number >> shift & 127 for shift in range(28, -1, -7) if number >> shift] or [0]
        body += bytes(group | 128 for group in groups[:-1]) + bytes(groups[-1:])
    return der(6, body)


def sequence(*parts):
    return der(0x30, *parts)


SHA256 = sequence(oid("2.16.840.1.101.3.4.2.1"), der(5))
RSA = sequence(oid("1.2.840.113549.1.1.1"), der(5))
INDIRECT_DATA = oid("1.3.6.1.4.1.311.2.1.4")


def name(common_name):
    return sequence(der(0x31, sequence(oid("2.5.4.3"), der(12, common_name))))


def signature(digest, subject, serial, sign=None, key=None, nested=None):
    """A message that is well formed. Without `sign` and its public `key` it does not verify."""
    algorithm = sequence(oid("1.2.840.113549.1.1.11"), der(5))
    key = key or sequence(RSA, der(3, b"\0", sequence(der(2, b"\x7f" * 64), der(2, b"\3"))))
    validity = sequence(der(23, b"200101000000Z"), der(23, b"400101000000Z"))
    head = der(0xA0, der(2, b"\2")) + der(2, serial) + algorithm + name(b"Test CA") + validity
    certificate = sequence(sequence(head, name(subject), key), algorithm, der(3, b"\0x"))
    content = sequence(oid("1.3.6.1.4.1.311.2.1.15")) + sequence(SHA256, der(4, digest))
    attribute = sequence(
        oid("1.2.840.113549.1.9.4"), der(0x31, der(4, hashlib.sha256(content).digest()))
    )
    value = sign(der(0x31, attribute)) if sign else b"x"
    more = nested and der(0xA1, sequence(oid("1.3.6.1.4.1.311.2.4.1"), der(0x31, nested)))
    issuer = sequence(name(b"Test CA"), der(2, serial))
    fields = [der(2, b"\1"), issuer, SHA256, der(0xA0, attribute), RSA, der(4, value), more or b""]
    signed = sequence(
        der(2, b"\1"),
        der(0x31, SHA256),
        sequence(INDIRECT_DATA, der(0xA0, sequence(content))),
        der(0xA0, certificate),
        der(0x31, sequence(*fields)),
    )
    return sequence(oid("1.2.840.113549.1.7.2"), der(0xA0, signed))


def signed(program, subject, serial, **options):
    """Appends a signature to a file that `pe` has made."""
    checksum, entry = 0x80 + 88, 0x80 + (168 if program[0x99] == 2 else 152)
    covered = program[:checksum] + program[checksum + 4 : entry] + program[entry + 8 :]
    message = signature(hashlib.sha256(covered).digest(), subject, serial, **options)
    table = struct.pack("<IHH", len(message) + 8, 0x200, 2) + message
    place = struct.pack("<II", len(program), len(table))
    return program[:entry] + place + program[entry + 8 :] + table


# ---- PE ----


class Section:
    def __init__(self):
        self.data = bytearray(b"ENTRY\0\0\0")

    def here(self):
        return SECTION_RVA + len(self.data)

    def add(self, data):
        """Returns its address."""
        address = self.here()
        self.data += data + bytes(-len(data) % 8)
        return address


def _thunks(section, functions, word):
    by_ordinal = 1 << (8 * word - 1)
    thunks = [
        by_ordinal | f if isinstance(f, int) else section.add(b"\0\0" + f + b"\0")
        for f in functions
    ]
    return section.add(b"".join(thunk.to_bytes(word, "little") for thunk in [*thunks, 0]))


def _imports(section, word):
    table = b""
    for library, functions in [
        (b"KERNEL32.dll", [b"Sleep", b"ExitProcess"]),
        (b"ws2_32.dll", [3, 999]),
    ]:
        thunks = _thunks(section, functions, word)
        table += struct.pack("<5I", thunks, 0, 0, section.add(library + b"\0"), thunks)
    return section.add(table + bytes(20)), len(table) + 20


def _delayed_imports(section, word):
    thunks = _thunks(section, [b"MessageBoxA"], word)
    table = struct.pack("<8I", 1, section.add(b"user32.dll\0"), 0, thunks, thunks, 0, 0, 0)
    return section.add(table + bytes(32)), 64


def _exports(section):
    names = section.add(struct.pack("<II", section.add(b"Alpha\0"), section.add(b"Beta\0")))
    ordinals, library = section.add(struct.pack("<HH", 0, 1)), section.add(b"sample.dll\0")
    addresses = section.add(struct.pack("<II", SECTION_RVA, section.here() + 8 + 40))
    table = struct.pack("<10I", 0, 77, 0, library, 1, 2, 2, addresses, names, ordinals)
    return section.add(table + b"other.Gamma\0"), 52


def _block(key, body, value_length=0):
    head = (key + "\0").encode("utf-16le")
    head += bytes(-(len(head) + 6) % 4)
    size = 6 + len(head) + len(body)
    return struct.pack("<3H", size, value_length, 1) + head + body + bytes(-size % 4)


def _resources(section):
    pairs = {"CompanyName": "Example Ltd", "ProductName": "Sample"}
    strings = b"".join(
        _block(k, (v + "\0").encode("utf-16le"), len(v) + 1) for k, v in pairs.items()
    )
    info = _block(
        "VS_VERSION_INFO", bytes(52) + _block("StringFileInfo", _block("040904b0", strings)), 52
    )
    leaf = struct.pack("<4I", section.add(info), len(info), 0, 0)
    entries = [(16, 1 << 31 | 24), (1, 1 << 31 | 48), (1033, 72)]
    tree = b"".join(struct.pack("<12x2H2I", 0, 1, *entry) for entry in entries)
    return section.add(tree + leaf), len(tree) + 16


def _debug(section):
    record = section.add(b"RSDS" + bytes(20) + b"C:\\build\\sample.pdb\0")
    return section.add(struct.pack("<7I", 0, 0, 0, 2, 44, record, 0)), 28


def pe(bits=32, overlay=b""):
    """A DLL with one section, whose entry point holds "ENTRY"."""
    section, word = Section(), bits // 8
    directories = {0: _exports(section), 1: _imports(section, word), 2: _resources(section)}
    directories |= {6: _debug(section), 13: _delayed_imports(section, word)}
    data = bytes(section.data) + bytes(-len(section.data) % 512)
    key = 0x11223344
    rich = [int.from_bytes(b"DanS", "little"), 0, 0, 0, 147 << 16 | 30729, 5]
    stub = struct.pack("<6I", *(value ^ key for value in rich)) + b"Rich" + struct.pack("<I", key)
    optional = bytearray(96 if bits == 32 else 112)
    struct.pack_into("<H2B12xI", optional, 0, 0x10B if bits == 32 else 0x20B, 14, 2, SECTION_RVA)
    struct.pack_into("<3I2H12x2I", optional, 28, 0x400000, 0x1000, 0x200, 6, 1, 0x3000, 0x200)
    struct.pack_into("<I", optional, len(optional) - 4, 16)
    optional += b"".join(struct.pack("<II", *directories.get(i, (0, 0))) for i in range(16))
    machine = 0x14C if bits == 32 else 0x8664
    header = (b"MZ".ljust(60, b"\0") + struct.pack("<I", 0x80) + stub).ljust(0x80, b"\0")
    header += b"PE\0\0" + struct.pack("<2H3I2H", machine, 1, 1234, 0, 0, len(optional), 0x2002)
    header += optional
    header += struct.pack(
        "<8s4I12xI", b".text", len(data), SECTION_RVA, len(data), SECTION_AT, 0x20
    )
    return header.ljust(SECTION_AT, b"\0") + data + overlay


# ---- ELF ----


def elf(bits=64, order="<"):
    """An executable with two segments, one undefined symbol, and "ENTRY" at its entry point."""
    wide, word = bits == 64, "Q" if bits == 64 else "I"

    def pack(form, *values):
        return struct.pack(order + form.replace("W", word), *values)

    def segment(kind, at, size):
        fields = (at, 0x400000 + at, 0, size, size)
        return pack("2I6W", kind, 5, *fields, 8) if wide else pack("8I", kind, *fields, 5, 8)

    def symbol(name_at, info):
        return (
            pack("I2BH2W", name_at, info, 0, 0, 0, 9)
            if wide
            else pack("3I2BH", name_at, 0, 9, info, 0, 0)
        )

    names = b"\0.dynsym\0.strtab\0Puts\0"
    parts = [b"ENTRY", names, symbol(0, 0) + symbol(17, 0x12), pack("4W", 1, 17, 0, 0)]
    body = b"".join(part.ljust(64, b"\0") for part in parts)
    segments = segment(1, 0, 512) + segment(2, 448, 32)
    rows = [(0, 0, 0, 0, 0), (1, 11, 384, len(parts[2]), 2), (9, 3, 320, len(names), 0)]
    sections = b"".join(
        pack("2I4W2I2W", n, kind, 0, 0, at, size, link, 0, 0, 0) for n, kind, at, size, link in rows
    )
    header = b"\x7fELF" + bytes([1 + wide, 1 + (order == ">"), 1]) + bytes(9)
    header += pack(
        "2HI3WI6H",
        2,
        62,
        1,
        0x400100,
        64,
        512,
        0,
        64,
        len(segments) // 2,
        2,
        len(sections) // 3,
        3,
        2,
    )
    return (header.ljust(64, b"\0") + segments).ljust(256, b"\0") + body + sections
