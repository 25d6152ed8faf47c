"""Joins files into a terminated C array that a header declares: embed.py HEADER NAME OUT IN..."""

import sys
from pathlib import Path

header, name, out, *inputs = sys.argv[1:]
source = b"".join(Path(path).read_bytes() for path in inputs) + b"\0"
rows = (",".join(map(str, source[at : at + 24])) for at in range(0, len(source), 24))
Path(out).write_text(
    f'#include "{header}"\nconst unsigned char {name}[] = {{\n' + ",\n".join(rows) + "};\n"
)
