"""The opencl engine through riffled and riffle, and both programs without OpenCL."""

import json
import os
import random
import re
import signal
import subprocess
from pathlib import Path

import pytest
from harness import BUILD, code, ends

HERE = Path(__file__).resolve().parent
ENVIRONMENT = {
    "POCL_CACHE_DIR": str(BUILD / "pocl-cache"),
    **os.environ,
    "LSAN_OPTIONS": f"suppressions={HERE / 'leaks.supp'}:print_suppressions=0",
}
USHERS = b"ushers".ljust(100_000, b".")


def devices(**environment):
    command = [BUILD / "riffle", "devices", "--json"]
    return json.loads(subprocess.check_output(command, env=ENVIRONMENT | environment))


@pytest.fixture(scope="module")
def shim(tmp_path_factory):
    """The environment in which riffled uses shim.c."""
    if reason := devices()["reason"]:
        pytest.skip(reason)
    library = tmp_path_factory.mktemp("shim") / "libshim.so"
    command = ["cc", "-shared", "-fPIC", "-o", library, HERE / "shim.c"]
    subprocess.run([*command, "-Wl,--no-as-needed", "-lOpenCL"], check=True)
    return ENVIRONMENT | {"RIFFLE_OPENCL_LIBRARY": str(library)}


@pytest.fixture(scope="module")
def daemon(module_riffled, shim, tmp_path_factory):
    return module_riffled("--workers", "3", env=shim, cwd=tmp_path_factory.mktemp("daemon"))


@pytest.fixture
def steered(riffled, shim, words, tmp_path):
    """Serves `words` on the device, with tmp_path steering the shim."""
    options = {"set.words.engine": "opencl"}
    return riffled(rules={"words": words}, options=options, env=shim, cwd=tmp_path)


def search(regexes, text):
    """Every end of fixed-length regexes, whose ids count from 1, in riffle's order."""
    found = [
        (match.end(1), rule)
        for rule, regex in enumerate(regexes, 1)
        for match in re.finditer(b"(?=(%s))" % regex, text)
    ]
    return [(str(rule), end) for end, rule in sorted(found)]


def test_devices_names_the_one_in_use(shim):
    chosen = [device for device in devices()["devices"] if device["chosen"]]
    assert len(chosen) == 1 and chosen[0]["memory_bytes"] > 0
    text = subprocess.check_output([BUILD / "riffle", "devices"], env=ENVIRONMENT, text=True)
    assert f"{chosen[0]['name']} ({chosen[0]['type']}), used by engine opencl" in text
    assert "numbered 0 to" in devices(RIFFLE_OPENCL_DEVICE="99")["reason"]


def test_whole_inputs_batches_and_streams(daemon):
    rng = random.Random(7)
    text = bytes(rng.choices(b"abcAB", k=60_000))
    starts = [rng.randrange(50_000) for _ in range(20)]
    rules = [(text[at : at + 6 + at % 30], at % 2) for at in starts]
    source = b"".join(b"%d:/%s/%s\n" % (n, w, b"i" * i) for n, (w, i) in enumerate(rules, 1))
    regexes = [b"(?i:%s)" % word if caseless else word for word, caseless in rules]
    client = daemon.connect()
    assert client.ask("load", source, set="mixed", format="pat", engine="opencl")["ok"]

    expected = search(regexes, text)
    for cut in [{}, {"threads": 1}, {"chunk_size": 7}, {"chunk_size": 5000}]:
        assert ends(client.ask("scan", text, set="mixed", **cut)) == expected
    assert ends(client.ask("scan", text, set="mixed", report="any")) == expected[:1]

    cuts = [0, starts[0] + 3, starts[0] + 4, len(text)]
    items = [text[a:b] for a, b in zip(cuts, cuts[1:], strict=False)]
    batch = client.ask("scan", text, set="mixed", sizes=[len(item) for item in items])
    assert ends(batch) == [match for item in items for match in search(regexes, item)]

    stream = client.ask("open", set="mixed")["stream"]
    fed = [match for item in items for match in ends(client.ask("feed", item, stream=stream))]
    assert fed + ends(client.ask("close", stream=stream)) == expected
    assert client.ask("stats")["device_errors"] == 0


def test_workers_share_a_long_input(daemon):
    assert daemon.ask("load", b"abcdefgh\nha\n", set="long", format="list", engine="opencl")["ok"]
    reply = daemon.ask("scan", b"abcdefghabcdefgh".ljust(61) * 70_000, set="long", count=True)
    assert reply["counts"] == {"1": 140_000, "2": 70_000}


@pytest.mark.parametrize("engine", ["auto", "ac", "spac", "opencl"])
@pytest.mark.parametrize("caseless", [False, True])
def test_iupac_codes(daemon, engine, caseless):
    text = bytes(random.Random(3).choices(b"ACGTACGTacgtN", k=20_000))
    rules = b"GATNNC\nRYSWKM\nACGU\nBDHVAA\n"
    regexes = [b"GAT[ACGT]{2}C", b"[AG][CT][CG][AT][GT][AC]", b"ACGT", b"[CGT][AGT][ACT][ACG]AA"]
    fields = {"set": "dna", "format": "list", "iupac": True, "caseless": caseless}
    assert daemon.ask("load", rules, engine=engine, **fields)["rules"] == 4
    expected = search(regexes, text.upper() if caseless else text)
    assert ends(daemon.ask("scan", text, set="dna")) == expected


def test_too_many_iupac_codes_for_a_trie(daemon):
    fields = {"set": "wide", "format": "list", "iupac": True, "data": "A\nA" + "N" * 40}
    reply = daemon.ask("load", engine="opencl", **fields)
    assert code(reply) == "too_large" and "rule 2 stands for" in reply["error"]["message"]
    assert daemon.ask("load", **fields)["ok"]


def test_a_device_error_is_logged_counted_and_finished_on_the_cpu(steered, tmp_path):
    expected = ends(steered.ask("scan", USHERS, set="words"))
    assert expected == [("1", 4), ("2", 4), ("4", 6)]
    (tmp_path / "fail").touch()
    assert ends(steered.ask("scan", USHERS, set="words")) == expected
    steered.wait_for_log("OpenCL error -5 while starting a kernel")
    assert steered.ask("stats")["device_errors"] == 1
    assert not steered.ask("reload", set="words")["ok"]

    (tmp_path / "fail").unlink()
    assert ends(steered.ask("scan", USHERS, set="words")) == expected
    assert steered.ask("stats")["device_errors"] == 1


def test_reload_during_a_scan(steered, words, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    os.link(tmp_path / "pipe", tmp_path / "hold")
    client = steered.connect()
    client.send("scan", USHERS, set="words")
    with open(tmp_path / "pipe", "wb"):  # Opens once the scan is inside the driver.
        words.write_text("us\n")
        assert steered.ask("reload", set="words")["generation"] == 2
        assert ends(steered.ask("scan", USHERS, set="words")) == [("1", 2)]
    reply = client.receive()
    assert (reply["generation"], ends(reply)) == (1, [("1", 4), ("2", 4), ("4", 6)])
    steered.signal(signal.SIGHUP)
    steered.wait_for_log("generation 3")


def test_auto_starts_the_driver_only_for_a_large_set(riffled, shim, words):
    daemon = riffled(rules={"words": words}, env=shim | {"RIFFLE_OPENCL_DEVICE": "0"})
    maps = Path(f"/proc/{daemon.process.pid}/maps")
    assert "libOpenCL" not in maps.read_text()
    rules = b"".join(b"<%d>\n" % number for number in range(1, 50_001))
    assert daemon.ask("load", rules, set="large", format="list")["ok"]
    assert "libOpenCL" in maps.read_text()
    assert ends(daemon.ask("scan", b"<77>".rjust(2 << 20), set="large")) == [("77", 2 << 20)]


@pytest.mark.parametrize(
    "without",
    [
        {"RIFFLE_OPENCL_LIBRARY": "libmissing.so"},
        {"RIFFLE_OPENCL_DEVICE": "none"},
        {"OCL_ICD_VENDORS": "/nonexistent"},
    ],
)
def test_without_a_device(riffled, words, without):
    listed = devices(**without)
    assert listed["devices"] == [] and listed["reason"].startswith("no OpenCL device: ")
    daemon = riffled(rules={"words": words}, env=ENVIRONMENT | without)
    reply = daemon.ask("load", set="words2", format="list", data="he\n", engine="opencl")
    assert not reply["ok"] and listed["reason"] in reply["error"]["message"]
    assert len(ends(daemon.ask("scan", USHERS, set="words"))) == 3
