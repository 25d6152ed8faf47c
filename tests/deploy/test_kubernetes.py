"""The manifests against Kubernetes' own schema, and the IDS sidecar's settings in a real daemon."""

import json
import re
import subprocess
import sys
import textwrap

import pytest
from harness import BUILD, ROOT, Client, Daemon

MANIFESTS = sorted((ROOT / "deploy" / "kubernetes").glob("*.yaml"))


@pytest.fixture(scope="module")
def validate():
    """The schema comes with a package from PyPI, which is installed once in the build folder."""
    venv = BUILD / "kubernetes-validate"
    program = venv / "bin" / "kubernetes-validate"
    if not program.exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
        install = [
            venv / "bin" / "pip",
            "-q",
            "install",
            "--no-compile",
            "--retries=1",
            "kubernetes-validate==1.37.0",
        ]
        if subprocess.run(install, check=False).returncode:
            pytest.skip("kubernetes-validate could not be installed")

    def run(*paths):
        command = [program, "--strict", "--kubernetes-version", "1.29", *paths]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    return run


def test_every_resource_meets_the_schema(validate):
    result = validate(*MANIFESTS)
    resources = sum(len(re.findall("^kind:", path.read_text(), re.M)) for path in MANIFESTS)
    assert (result.returncode, result.stdout.count(" passed ")) == (0, resources), result.stdout


def test_the_schema_refuses_a_misspelt_field(validate, tmp_path):
    text = MANIFESTS[0].read_text().replace("volumeMounts", "volumeMount")
    (tmp_path / "wrong.yaml").write_text(text)
    assert validate(tmp_path / "wrong.yaml").returncode != 0


def test_the_ids_sidecar_writes_alerts_to_its_output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pod")
    text = (ROOT / "deploy" / "kubernetes" / "ids-sidecar.yaml").read_text()
    settings = textwrap.dedent(re.search(r"riffled\.conf: \|\n(.*?)^---", text, re.S | re.M)[1])
    feed = re.search(r"UNIX-CONNECT:/run/riffle/(\S+)", text)[1]
    (folder / "riffled.conf").write_text(re.sub("/(etc|run)/riffle/", f"{folder}/", settings))
    (folder / "rules").mkdir()
    (folder / "rules" / "a.rules").write_text(
        'alert http any any -> any any (http.uri; content:"/gate"; sid:5;)'
    )
    command = [BUILD / "riffled", "--config", folder / "riffled.conf"]
    daemon = Daemon(command, f"unix:{folder}/riffled.sock", stdout=subprocess.PIPE)
    with daemon.process.stdout as output:
        try:
            daemon.wait_for_log("ready: ")
            with Client(f"unix:{folder}/{feed}") as capture:
                capture.write((ROOT / "tests/fuzz/seeds/packets/http.pcapng").read_bytes())
        finally:
            daemon.stop()
        assert json.loads(output.read())["alert"]["signature_id"] == 5
