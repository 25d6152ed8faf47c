"""Writes the manual pages from the programs' --help and the shipped configuration.

Usage: generate.py RIFFLE RIFFLED RIFFLED_CONF VERSION OUTPUT_FOLDER
"""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

ENTRY = re.compile(r" +((?:-\w, )?--[\w-]+(?:, --[\w-]+)?(?: [A-Z][A-Z0-9_=.:|-]*)?)(?: +(.*))?")
ENVIRONMENT = {
    "RIFFLE_SOCKET": "The daemon's Unix socket, where no flag or setting names one.",
    "RIFFLE_ISA": "scalar, avx2 or avx512: the widest instructions to use. No result changes.",
}
PAGES = {"riffle": 1, "riffled": 8, "riffled.conf": 5}


def escape(text: str) -> str:
    text = text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq").replace("`", "\\(ga")
    return "\\&" + text if text.startswith(".") else text


def help_of(*command: str) -> str:
    return subprocess.run([*command, "--help"], check=True, capture_output=True, text=True).stdout


def entry(term: str, meaning: str) -> list[str]:
    return [".TP", f"\\fB{escape(term)}\\fR", escape(meaning) or "\\&"]


def body(text: str) -> list[str]:
    """Sets help text: flags as a list, other indented lines as they are, the rest as prose."""
    out: list[str] = []
    for paragraph in text.strip("\n").split("\n\n"):
        out.append(".PP")
        in_flags = False
        for line in paragraph.splitlines():
            if flag := ENTRY.fullmatch(line):
                out += entry(flag[1], flag[2] or "")
                in_flags = True
            elif line.startswith(" ") and not in_flags:
                out += [".nf", escape(line), ".fi"]
            elif line.startswith("Usage:"):
                out += [f"\\fB{escape(line.removeprefix('Usage:').strip())}\\fR", ".br"]
            else:
                out.append(escape(line.strip()))
    return out


def environment() -> list[str]:
    return [".SH ENVIRONMENT", *(line for item in ENVIRONMENT.items() for line in entry(*item))]


def riffle_page(program: str) -> list[str]:
    overview = help_of(program)
    listed = overview.partition("Commands:\n")[2].partition("\n\n")[0]
    out = [".SH DESCRIPTION", *body(overview), ".SH COMMANDS"]
    for command in re.findall(r"^  (\w+)", listed, re.MULTILINE):
        out += [f".SS {command}", *body(help_of(program, command))]
    return out + environment()


def config_page(text: str) -> list[str]:
    return [
        ".SH DESCRIPTION",
        "riffled reads the INI file that \\-\\-config names. The one that it ships with follows.",
        ".PP",
        ".nf",
        *map(escape, text.splitlines()),
        ".fi",
    ]


def main() -> None:
    riffle, riffled, config, version, folder = sys.argv[1:]
    built = time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time())))
    date = time.strftime("%Y-%m-%d", built)
    pages = {
        "riffle": ("find literals, regexes, indicators, IDS and YARA rules", riffle_page(riffle)),
        "riffled": (
            "content inspection daemon",
            [".SH DESCRIPTION", *body(help_of(riffled)), *environment()],
        ),
        "riffled.conf": ("settings of riffled", config_page(Path(config).read_text("utf-8"))),
    }
    for name, (purpose, content) in pages.items():
        lines = [
            f'.TH {name.upper()} {PAGES[name]} {date} "riffle {version}"',
            ".ad l",
            ".SH NAME",
            f"{name} \\- {purpose}",
            *content,
            ".SH SEE ALSO",
            ", ".join(f"\\fB{other}\\fR({PAGES[other]})" for other in PAGES if other != name),
        ]
        Path(folder, f"{name}.{PAGES[name]}").write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
