"""Joins OpenCL source files into the C array that kernels.h declares: embed.py OUT IN..."""

import sys
from pathlib import Path

source = b"".join(Path(name).read_bytes() for name in sys.argv[2:]) + b"\0"
rows = (",".join(map(str, source[at : at + 24])) for at in range(0, len(source), 24))
Path(sys.argv[1]).write_text(
    '#include "core/opencl/kernels.h"\nconst unsigned char opencl_source[] = {\n'
    + ",\n".join(rows)
    + "};\n"
)
