#!/usr/bin/env python3
"""Compares riffle with yara-python, which must be installed. It is no part of ./dev test.

    compare.py files RULES INPUT...    the verdicts and strings for files and folders
    compare.py built RULES             the same for inputs that are built from the rules' strings
    compare.py fields INPUT...         every field of pe and elf, also in damaged copies
    compare.py random                  seeded random rules on random inputs

It prints each difference, and exits with 1 if a verdict or a field differs.
"""

import argparse
import contextlib
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import yara
import yara_invent
import yara_programs
import yara_samples

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from harness import BUILD, Daemon

EXTERNALS = dict.fromkeys(["filename", "filepath", "extension", "filetype", "owner"], "")
SHOWN_MATCHES = 10  # riffle's replies have so many for each string.
YARA_REACH = 1024  # YARA follows a pattern for so many bytes from its atom.
LONGEST_TEXT = 2000
LEFT_OUT = ("countersignatures", "telfhash")
totals = Counter()


def differ(kind, *details):
    totals[f"different {kind}"] += 1
    if totals[f"different {kind}"] <= 25:
        print(f"{kind}:", *details, flush=True)


@contextlib.contextmanager
def riffled(rules=None):
    with tempfile.TemporaryDirectory() as folder:
        address = f"unix:{folder}/riffled.sock"
        command = [BUILD / "riffled", "--listen", address]
        daemon = Daemon(command + (["--rules", f"default={rules}"] if rules else []), address)
        try:
            daemon.wait_for_log("ready: ")
            yield daemon.connect()
        finally:
            daemon.stop()


def ask(client, op, payload, **fields):
    reply = client.ask(op, payload, **fields)
    assert reply["ok"], reply
    return reply


def files_under(paths):
    for path in paths:
        yield from sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]


def compile_rules(path):
    if path.is_file():
        return yara.compile(str(path), externals=EXTERNALS)
    files = {str(file.relative_to(path)): str(file) for file in sorted(path.rglob("*.yar*"))}
    return yara.compile(filepaths=files, externals=EXTERNALS)


def compare_input(client, rules, data, name, describe=lambda rule: rule):
    """Returns the rules that hold."""
    path = Path(name)
    externals = {"filename": path.name, "filepath": name, "extension": path.suffix}
    theirs = {(m.namespace, m.rule): m for m in rules.match(data=data, externals=externals)}
    reply = ask(client, "scan", data, name=name)
    ours = {(m["namespace"], m["rule"]): m for m in reply["matches"]}
    totals.update({"inputs": 1, "bytes": len(data), "verdicts": len(theirs)})
    label = name or repr(data[:400])
    for entry in reply.get("incomplete", []):
        differ("verdict", "incomplete", describe(entry["rule"]), label)
    for key in sorted(theirs.keys() ^ ours.keys()):
        if key in ours and any(s["length"] > YARA_REACH for s in ours[key]["strings"]):
            totals["verdicts from matches that are too long for YARA"] += 1
            continue
        differ("verdict", "only YARA" if key in theirs else "only riffle", describe(key[1]), label)
    for key in theirs.keys() & ours.keys():
        expected = [
            (string.identifier, found.offset, found.matched_length)
            for string in theirs[key].strings
            for found in string.instances[:SHOWN_MATCHES]
        ][:1000]
        actual = [(s["id"], s["start"], s["length"]) for s in ours[key]["strings"]]
        totals["string matches"] += len(expected)
        if actual != expected:
            same_starts = [m[:2] for m in actual] == [m[:2] for m in expected]
            apart = [
                sorted(set(a) - set(b))[:3] for a, b in [(expected, actual), (actual, expected)]
            ]
            differ("length" if same_starts else "start", describe(key[1]), *apart, label)
    return set(theirs)


def compare_collection(rules_path, inputs):
    rules, fired = compile_rules(rules_path), set()
    with riffled(rules_path) as client:
        for name, data in inputs:
            fired |= compare_input(client, rules, data, name)
    totals["rules that fired"] = len(fired)


def literal(value):
    if isinstance(value, bytes):
        return '"' + "".join(f"\\x{byte:02x}" for byte in value[:LONGEST_TEXT]) + '"'
    return str(value) if value > -(1 << 63) else f"({value + 1} - 1)"


def claims(path, value):
    """A condition for each leaf of a module's values, which holds if riffle has the same."""
    if isinstance(value, dict):
        for key, member in value.items():
            if path.endswith(".version_info"):
                yield from claims(f"{path}[{literal(key.encode())}]", member)
            elif not key.endswith(LEFT_OUT):
                yield from claims(f"{path}.{key}", member)
    elif isinstance(value, list):
        for index in {*range(min(len(value), 40)), len(value) - 1} - {-1}:
            yield from claims(f"{path}[{index}]", value[index])
        if value:
            yield f"for {len(value)} item in {path} : (true)"
        yield f"not for {len(value) + 1} item in {path} : (true)"
    else:
        is_cut = isinstance(value, bytes) and len(value) > LONGEST_TEXT
        yield f"{path} {'startswith' if is_cut else '=='} {literal(value)}"


CALLS = [
    *["entrypoint", "pe.is_dll()", "pe.is_64bit()", "pe.calculate_checksum()", "pe.imphash()"],
    *[
        'pe.imports("KERNEL32.dll")',
        'pe.imports("kernel32.dll", "getlasterror")',
        "pe.locale(1033)",
    ],
    *["pe.imports(/^api/i, /e$/)", 'pe.imports("ws2_32.dll", 3)', "pe.imports(3, /./, /Get/)"],
    *['pe.import_rva("kernel32.dll", "Sleep")', "pe.exports(2)", "pe.exports_index(/^Py/)"],
    *['pe.section_index(".rdata")', "pe.section_index(pe.entry_point)", "pe.language(9)"],
    *["pe.rva_to_offset(8200)", "pe.rich_signature.toolid(1)", "pe.rich_signature.version(0, 1)"],
    *["pe.signatures[0].valid_on(1700000000)", "elf.import_md5()", "pe.pdb_path", "pe.dll_name"],
    *["pe.signatures[1].serial", "pe.resources[0].id", "elf.entry_point", "elf.symtab_entries"],
    *["hash.crc32(5, 999)", "hash.sha256(0, filesize)", "math.mode(0, 4000)", "pe.overlay.size"],
]
IMPORTS = 'import "pe" import "elf" import "hash" import "math" import "console"\n'


def compare_fields(client, probe, data, name):
    modules, logged = {}, {}
    probe.match(
        data=data,
        modules_callback=lambda values: modules.update({values.pop("module"): values}),
        console_callback=lambda line: logged.update([line.split("=", 1)]),
    )
    conditions = [claim for module in ["pe", "elf"] for claim in claims(module, modules[module])]
    for index, call in enumerate(CALLS):
        value = logged.get(str(index))
        is_text = call.endswith(("hash()", "md5()", "filesize)", "path", "name", "serial"))
        if value is None or (is_text and "\\" in value):
            conditions.append(("not " if value is None else "") + f"defined {call}")
        else:
            conditions.append(f"{call} == {literal(value.encode()) if is_text else value}")
    text = "\n".join(
        f"rule r{i} {{ condition: not ({c}) or not defined ({c}) }}"
        for i, c in enumerate(conditions)
    )
    ask(client, "load", (IMPORTS + text).encode(), set="fields", format="yara")
    reply = ask(client, "scan", data, set="fields")
    totals.update({"inputs": 1, "fields": len(conditions)})
    for entry in (reply["matches"] + reply.get("incomplete", []))[:3]:
        differ("field", name, conditions[int(entry["rule"][1:])][:200])


def damage(rng, data):
    """Changes a few bytes, mostly of the headers, or cuts the file short."""
    if rng.random() < 0.2:
        return data[: rng.randrange(len(data))]
    copy = bytearray(data)
    for _ in range(rng.randrange(1, 9)):
        at = rng.choice([rng.randrange(min(len(data), 700))] * 3 + [rng.randrange(len(data))])
        copy[at] = rng.choice([0, 1, 0xFF, rng.randrange(256)])
    return bytes(copy)


def run_fields(args, rng):
    logs = (f'rule r{i} {{ condition: console.log("{i}=", {c}) }}' for i, c in enumerate(CALLS))
    probe = yara.compile(source=IMPORTS + "\n".join(logs))
    with riffled() as client:
        for path in files_under(args.paths):
            data = path.read_bytes()
            for copy in range(1 + args.rounds):
                try:
                    compare_fields(
                        client, probe, damage(rng, data) if copy else data, f"{path}#{copy}"
                    )
                except (UnicodeDecodeError, SystemError):
                    totals["inputs whose fields yara-python cannot give"] += 1


def run_random(args, rng):
    with riffled() as client:
        for _ in range(args.rounds):
            texts = {}
            while len(texts) < 12:
                name = f"r{len(texts)}"
                text = yara_invent.invent_rule(rng, name, list(texts))
                with contextlib.suppress(yara.SyntaxError):
                    stubs = "".join(f"rule {other} {{ condition: true }}" for other in texts)
                    yara.compile(source=stubs + text)
                    texts[name] = text
            source = "\n".join(texts.values())
            rules = yara.compile(source=source, externals=EXTERNALS)
            ask(client, "load", source.encode(), set="default", format="yara")
            totals["rules"] += len(texts)
            for _ in range(10):
                compare_input(client, rules, yara_invent.invent_input(rng), "", texts.get)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["files", "built", "fields", "random"])
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, help="damaged copies (3), or sets of rules (300)")
    args = parser.parse_intermixed_args()
    if not args.paths and args.what != "random":
        parser.error(f"{args.what} needs paths")
    if args.rounds is None:
        args.rounds = 300 if args.what == "random" else 3
    rng = random.Random(args.seed)
    if args.what == "files":
        files = files_under(args.paths[1:])
        compare_collection(args.paths[0], ((str(path), path.read_bytes()) for path in files))
    elif args.what == "built":
        carrier = yara_programs.pe()
        samples = yara_samples.from_rules(args.paths[0], rng, carrier)
        compare_collection(args.paths[0], ((f"built{i}", data) for i, data in enumerate(samples)))
    else:
        (run_fields if args.what == "fields" else run_random)(args, rng)
    print(", ".join(f"{count:,} {name}" for name, count in totals.items()))
    return int(bool(totals["different verdict"] or totals["different field"]))


if __name__ == "__main__":
    sys.exit(main())
