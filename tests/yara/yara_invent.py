"""Seeded random YARA rules, over an alphabet so small that their strings often match."""

import random

LETTERS = "abcA1 "
BYTES = [0x00, 0x20, 0x31, 0x41, 0x61, 0x62, 0x63, 0x0A]


def invent_input(rng: random.Random) -> bytes:
    """Plain, wide and xored stretches of the alphabet."""
    out = b""
    for _ in range(rng.randrange(6)):
        text = "".join(rng.choices("aaabbbccA1 \n", k=rng.randrange(1, 30)))
        part = text.encode(rng.choice(["ascii", "ascii", "utf-16le"]))
        key = rng.choice([0, 0, 0, 0, 1, 3])
        out += bytes(byte ^ key for byte in part)
    return out


def _hex(rng, depth=0):
    def byte():
        digits = f"{rng.choice(BYTES[2:] + BYTES[4:7] * 2 + [0]):02x}"
        forms = [digits] * 8 + ["??", "?" + digits[1], digits[0] + "?", "~" + digits]
        return rng.choice(forms)

    items = [byte()]
    for _ in range(rng.randrange(3 if depth else 6)):
        roll, low = rng.random(), rng.randrange(3)
        if roll < 0.25:
            jumps = [f"[{low + 1}]", f"[{low}-{low + rng.randrange(1, 9)}]"]
            items.append(rng.choice(jumps))
        elif roll < 0.4 and depth < 2:
            items.append("(" + " | ".join(_hex(rng, depth + 1) for _ in range(2)) + ")")
        items.append(byte())
    return " ".join(items)


def _regex(rng, lazy, depth=0):
    def piece():
        roll, low = rng.random(), rng.randrange(3)
        if roll < 0.15 and depth < 2:
            single = "(" + "|".join(_regex(rng, lazy, depth + 1) for _ in range(low + 1)) + ")"
        elif roll < 0.4:
            single = rng.choice([".", "[ab]", "[^a]", "\\w", "\\s", "\\d", "[a-c]", "\\W"])
        else:
            single = rng.choice("aabbcA1 ")
        if rng.random() < 0.7:
            return single
        counts = [f"{{{low + 1}}}", f"{{{low},{low + 3}}}", f"{{{low + 1},}}"]
        return single + rng.choice(["*", "+", "?", *counts]) + "?" * lazy

    pieces = [piece() for _ in range(rng.randrange(3 if depth else 5))]
    pieces.insert(rng.randrange(len(pieces) + 1), rng.choice("abc"))
    if not depth and rng.random() < 0.2:
        pieces.insert(0, rng.choice(["^", "\\b", "\\B"]))
    if not depth and rng.random() < 0.2:
        pieces.append(rng.choice(["$", "\\b", "\\B"]))
    return "".join(pieces)


def invent_string(rng: random.Random) -> str:
    roll = rng.random()
    if roll < 0.3:
        return "{ " + _hex(rng) + " }"
    words = rng.choice(["", "", "wide", "ascii wide"]) + " fullword" * (rng.random() < 0.15)
    if roll < 0.65:
        flags = rng.choice(["", "", "i", "s"])
        return f"/{_regex(rng, rng.random() < 0.3)}/{flags} {words}"
    text = "".join(rng.choices("aabbc" + LETTERS, k=rng.randrange(1, 6)))
    return f'"{text}" {words} {rng.choice(["", "", "nocase", "xor", "xor(1-2)"])}'


class Conditions:
    """Conditions over the strings $a, $b and $c, and over earlier rules."""

    def __init__(self, rng, rules):
        self.rng, self.rules, self.variables, self.in_strings = rng, rules, [], False

    def name(self):
        return self.rng.choice(["a", "b", "c"] + [""] * 6 * self.in_strings)

    def range(self, depth):
        low = self.rng.randrange(8)
        if self.rng.random() < 0.6:
            return f"({low}..{low + self.rng.randrange(40)})"
        return f"({self.integer(depth)}..#{self.name()} + {low})"

    def integer(self, depth):
        pick, deeper = self.rng.choice, depth - 1
        leaves = [str(self.rng.randrange(6)), str(self.rng.randrange(100)), "filesize"]
        leaves += [sign + self.name() for sign in "#@"] + self.variables * 2
        if depth <= 0:
            return pick(leaves)
        operator = pick(["+", "-", "*", "\\", "%", "&", "|", "^"])
        reader = pick(["uint8", "int8", "uint16", "int16be", "uint32be", "int32"])
        return pick(
            [
                lambda: pick(leaves),
                lambda: f"@{self.name()}[{self.integer(deeper)}]",
                lambda: f"#{self.name()} in {self.range(deeper)}",
                lambda: f"{reader}({self.integer(deeper)})",
                lambda: f"({self.integer(deeper)} {operator} ({self.integer(deeper)} + filesize))",
                lambda: f"({self.integer(deeper)} {pick(['<<', '>>'])} (#a - 1))",
                lambda: f"{pick('-~')}{self.integer(deeper)}",
            ]
        )()

    def quantifier(self):
        return self.rng.choice(["any", "all", "none", "1", "2", "0", f"#{self.name()}"])

    def loop(self, depth):
        head = f"for {self.quantifier()}"
        if not self.in_strings and self.rng.random() < 0.4:
            self.in_strings = True
            text = f"{head} of {self.strings()} : ({self.boolean(depth)})"
            self.in_strings = False
            return text
        values = f"({self.integer(0)}, {self.integer(1)})"
        over = self.rng.choice([f"(1..#{self.name()})", "(0..5)", values])
        self.variables.append(f"i{len(self.variables)}")
        text = f"{head} {self.variables[-1]} in {over} : ({self.boolean(depth)})"
        self.variables.pop()
        return text

    def strings(self):
        return self.rng.choice(["them", "($a, $b)", "($c)", "($*, $a)"])

    def boolean(self, depth):
        pick, deeper = self.rng.choice, depth - 1
        test = pick(["==", "!=", "<", "<=", ">", ">="])
        place = pick(["", "", f" at {self.integer(1)}", f" in {self.range(0)}"])
        leaves = [
            lambda: f"${self.name()}{place}",
            lambda: f"{self.integer(2)} {test} {self.integer(1)}",
            lambda: f"#{self.name()} {test} {self.rng.randrange(4)}",
            lambda: f"{self.integer(1)} * 0.5 {test} 2.5",
            lambda: f"{self.quantifier()} of {self.strings()}{place}",
            lambda: f"{self.rng.randrange(1, 101)}% of {self.strings()}",
        ]
        if self.rules:
            leaves.append(lambda: pick(self.rules))
            leaves.append(lambda: f"{self.quantifier()} of ({pick(self.rules)}, {self.rules[0]})")
        if depth <= 0:
            return pick(leaves)()
        return pick(
            [
                pick(leaves),
                lambda: f"({self.boolean(deeper)} and {self.boolean(deeper)})",
                lambda: f"({self.boolean(deeper)} or {self.boolean(deeper)})",
                lambda: f"{pick(['not', 'not', 'defined'])} {self.boolean(deeper)}",
                lambda: self.loop(deeper),
            ]
        )()


def invent_rule(rng: random.Random, name: str, earlier: list[str]) -> str:
    """The last part of the condition is false, and is there so that every string is used."""
    strings = " ".join(f"${letter} = {invent_string(rng)}" for letter in "abc")
    condition = Conditions(rng, earlier).boolean(3)
    kind = "private " * (rng.random() < 0.1)
    return f"{kind}rule {name} {{ strings: {strings} condition: {condition} or 9 of them }}"
