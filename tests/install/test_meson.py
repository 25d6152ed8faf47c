"""What `meson install` does with files that an operator edits. check.sh runs a whole install."""

import json
import os
import subprocess

from harness import BUILD, ROOT


def test_meson_itself_copies_no_configuration():
    installed = json.loads((BUILD / "meson-info/intro-installed.json").read_text())
    assert any(path.endswith("/riffled.service") for path in installed.values())
    assert not [path for path in installed.values() if "/etc/" in path]


def test_a_second_install_keeps_an_edited_configuration(tmp_path):
    source, target = ROOT / "config/riffled.conf", tmp_path / "etc/riffle/riffled.conf"
    command = [ROOT / "systemd/after-install.sh", "/users", source, "/etc/riffle/riffled.conf"]
    environment = os.environ | {"DESTDIR": str(tmp_path)}
    subprocess.run(command, env=environment, check=True)
    assert target.read_text() == source.read_text()
    target.write_text("# Edited.\n")
    assert "Keeping" in subprocess.check_output(command, env=environment, text=True)
    assert target.read_text() == "# Edited.\n"
