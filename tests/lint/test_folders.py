"""The check of the folders' order finds each kind of wrong include."""

import pytest
from folders import faults, read_ranks

RANKS = read_ranks("# A comment.\ncore\ncore/left core/right\napp\n")


@pytest.mark.parametrize(
    ("file", "header", "fault"),
    [
        ("app/a.c", "core/left/b.h", None),
        ("core/left/a.c", "core/left/b.h", None),
        ("core/a.h", "core/left/b.h", "core/a.h:2: core may not include core/left/b.h"),
        ("core/left/a.c", "core/right/b.h", "core/left may not include core/right/b.h"),
        ("app/a.c", "tests/b.h", "app may not include tests/b.h"),
        ("core/new/a.c", "core/b.h", "the folder core/new is not in folders.txt"),
    ],
)
def test_an_include(tmp_path, file, header, fault):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f'#include <stdio.h>\n#include "{header}"\n')
    found = list(faults(tmp_path, RANKS))
    assert [fault in text for text in found] == ([True] if fault else [])
