"""Harmless inputs for YARA rules: files that hold a rule's own strings, and no working code."""

import base64
import random
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import yara_programs

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    import sre_parse

RULE = re.compile(r"^\s*(?:private |global )*rule\s+\w+", re.MULTILINE)
STRING = re.compile(
    r'^\s*\$\w*\s*=\s*("(?:\\.|[^"\\\n])*"|/(?:\\.|[^/\\\n])+/|\{[^}]*\})(.*)', re.MULTILINE
)
SIGNER = re.compile(r'subject contains "((?:\\.|[^"\\])*)".*?serial == "([0-9a-f:]+)"', re.DOTALL)
MAGIC = re.compile(r"uint(8|16|32)(be)?\(\s*(0x[0-9a-fA-F]+|\d+)\s*\)\s*==\s*(0x[0-9a-fA-F]+)")


def _from_hex(rng, text):
    text = re.sub(r"//.*|/\*.*?\*/", "", text, flags=re.MULTILINE)
    while choice := re.search(r"\(([^()]*)\)", text):
        text = text.replace(choice[0], rng.choice(choice[1].split("|")), 1)

    def jump(match):
        low, _, high = match[1].replace(" ", "").partition("-")
        low = int(low or 0)
        return "??" * rng.randint(low, min(int(high or low), low + 40))

    text = re.sub(r"~..", "??", re.sub(r"\[([^]]*)\]", jump, text))
    digits = re.sub(r"\?", lambda _: rng.choice("0123456789abcdef"), text)
    return bytes.fromhex(re.sub(r"[^0-9a-fA-F]", "", digits))


def _from_class(rng, items):
    names = {"CATEGORY_DIGIT": "7", "CATEGORY_SPACE": " ", "CATEGORY_NOT_WORD": "-"}
    kind, value = rng.choice(items)
    if str(items[0][0]) == "NEGATE":
        return rng.choice("q7_%")
    if str(kind) == "CATEGORY":
        return names.get(str(value), "w")
    return chr(value if str(kind) == "LITERAL" else rng.randint(*value))


def _from_regex(rng, tree):
    out = ""
    for kind, value in tree:
        match str(kind):
            case "LITERAL":
                out += chr(value)
            case "ANY" | "NOT_LITERAL":
                out += "q"
            case "IN":
                out += _from_class(rng, value)
            case "BRANCH":
                out += _from_regex(rng, rng.choice(value[1]))
            case "SUBPATTERN":
                out += _from_regex(rng, value[3])
            case "MAX_REPEAT" | "MIN_REPEAT":
                times = rng.randint(value[0], min(value[1], value[0] + 3))
                out += "".join(_from_regex(rng, value[2]) for _ in range(times))
    return out


def _instance(rng, body, modifiers):
    """Bytes that the string is likely to match. Being wrong only makes the input less telling."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if body[0] == "{":
            return _from_hex(rng, body)
        if body[0] == "/":
            data = _from_regex(rng, sre_parse.parse(body[1:-1])).encode("latin-1")
        else:
            data = body[1:-1].encode("latin-1").decode("unicode_escape").encode("latin-1")
    words = modifiers.split("//")[0].split("/*")[0]
    if "nocase" in words and rng.random() < 0.5:
        data = data.swapcase()
    if "wide" in words.split() and ("ascii" not in words or rng.random() < 0.5):
        data = data.decode("latin-1").encode("utf-16le")
    if "xor" in words:
        key = rng.randrange(256)
        data = bytes(byte ^ key for byte in data)
    if "base64" in words:
        data = base64.b64encode(rng.randbytes(rng.randrange(3)) + data + b"tail")
    return data


def from_rules(folder: Path, rng: random.Random, carrier: bytes) -> Iterator[bytes]:
    """For each rule: its magic numbers, then all or most of its strings. A rule for Windows
    programs gets them after the carrier, which is a harmless one. A rule for a certificate gets a
    file with a made-up one, whose signature is not valid."""
    for path in sorted(folder.rglob("*.yar*")):
        for rule in RULE.split(path.read_text("latin-1"))[1:]:
            if signer := SIGNER.search(rule):
                subject = re.sub(r"\\\\x(..)", lambda escape: chr(int(escape[1], 16)), signer[1])
                serial = bytes.fromhex(signer[2].replace(":", ""))
                yield yara_programs.signed(yara_programs.pe(), subject.encode("latin-1"), serial)
            head = bytearray(64)
            for bits, big, at, value in reversed(MAGIC.findall(rule)):
                size, at = int(bits) // 8, int(at, 0) if at.startswith("0x") else int(at)
                if at < 60 and int(value, 16) < 1 << int(bits):
                    head[at : at + size] = int(value, 16).to_bytes(size, "big" if big else "little")
            parts = [carrier if head.startswith(b"MZ") else bytes(head) if any(head) else b""]
            share = rng.choice([1, 1, 1, 0.6])
            for body, modifiers in STRING.findall(rule):
                if rng.random() < share:
                    try:
                        parts.append(_instance(rng, body, modifiers))
                    except (ValueError, re.error):
                        continue
                    parts.append(rng.choice([b"\0\0", b"\0\0", b" \0", b"\n\n", b"\xff\xff"]))
            yield b"".join(parts)
