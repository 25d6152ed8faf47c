"""The README's examples work when they are pasted into a shell as they stand."""

import os
import re
import signal
import socket
import subprocess

from harness import BUILD, ROOT, TIMEOUT_S


def without_times(text):
    return re.sub(r'"scan_us":\d+', "", text).strip()


def test_the_readmes_examples_run_as_one_script(tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    script = "".join(text for kind, text in blocks if kind == "sh" and "./dev " not in text)
    assert "build/riffled" in script
    with socket.create_server(("127.0.0.1", 0)) as free:
        script = script.replace("7433", str(free.getsockname()[1]))
    for entry in ROOT.iterdir():
        if entry.is_dir() and not entry.name.startswith(("build", ".")):
            (tmp_path / entry.name).symlink_to(entry)
    (tmp_path / "build").symlink_to(BUILD)

    environment = os.environ | {"RIFFLE_SOCKET": "riffle.sock"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        ["bash", "-c", script],
        cwd=tmp_path,
        env=environment,
        text=True,
        start_new_session=True,
        **pipes,
    ) as shell:
        try:
            # The pipes stay open for as long as a daemon is left running.
            out, err = shell.communicate(timeout=TIMEOUT_S)
        except subprocess.TimeoutExpired:
            os.killpg(shell.pid, signal.SIGKILL)
            raise
    assert not re.search(r"^(bash|riffle): |error|Sanitizer", err, re.M), err
    assert '"rule":' in out
    for kind, text in blocks:
        assert kind != "json" or without_times(text) in without_times(out)
