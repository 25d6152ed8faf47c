"""What analysts keep beside their rules: threshold.config, data sets, iprep and suricata.yaml."""

import base64
import hashlib
import json
import subprocess

import pytest
from harness import BUILD, TIMEOUT_S
from traffic import dns_query, ethernet, ip, pcap, udp

QUERIES = [("10.0.0.1", b"a.test"), ("10.0.0.1", b"b.test"), ("10.0.1.2", b"a.test")]
CAPTURE = pcap(
    ethernet(ip(src, "192.0.2.1", 17, udp(dns_query(name), 40000 + number)))
    for number, (src, name) in enumerate(QUERIES)
)
A = base64.b64encode(b"a.test").decode()
IPREP = {
    "categories.txt": "1,Bad,Bad hosts\n2,Good,\n",
    "reputation.list": "# By hand.\n10.0.0.0/16,1,50\n10.0.1.2,1,120\n192.0.2.1,2,9\n",
}


def rule(options="", header="dns any any -> any any"):
    return f"alert {header} ({options} sid:1;)\n"


def run(folder, files, *flags):
    """The numbers of the queries that alert, and the command's result."""
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    command = [BUILD / "riffle", "pcap", "--rules", folder / "a.rules", *flags]
    result = subprocess.run(
        command, input=CAPTURE, capture_output=True, cwd=folder, timeout=TIMEOUT_S
    )
    return [json.loads(line)["src_port"] - 40000 for line in result.stdout.splitlines()], result


LIMIT = "type limit, track by_src, count 1, seconds 60"
EVERY_THIRD = "threshold:type threshold, track by_dst, count 3, seconds 60;"
CASES = {
    "threshold": (rule(), {"threshold.config": f"threshold gen_id 1, sig_id 1, {LIMIT}"}, [0, 2]),
    "it replaces the rule's": (
        rule(EVERY_THIRD),
        {"threshold.config": f"event_filter gen_id 1, sig_id 1, \\\n  {LIMIT} # Noisy.\n"},
        [0, 2],
    ),
    "for all": (rule(), {"threshold.config": f"threshold gen_id 0, sig_id 0, {LIMIT}"}, [0, 2]),
    "for all but its own": (
        rule(EVERY_THIRD),
        {"threshold.config": f"threshold gen_id 1, sig_id 0, {LIMIT}"},
        [2],
    ),
    "suppress": (rule(), {"threshold.config": "suppress gen_id 1, sig_id 1"}, []),
    "suppress another": (rule(), {"threshold.config": "suppress gen_id 1, sig_id 2"}, [0, 1, 2]),
    "suppress a source": (
        rule(),
        {"threshold.config": "suppress gen_id 1, sig_id 1, track by_src, ip [10.0.0.0/24,::1]"},
        [2],
    ),
    "suppress a destination": (
        rule(),
        {"threshold.config": "suppress gen_id 1, sig_id 0, track by_dst, ip $HOME_NET"},
        [0, 1, 2],
    ),
    "isset": (rule("dns.query; dataset:isset,d,type string,load d.lst;"), {"d.lst": A}, [0, 2]),
    "isnotset": (rule("dns.query; dataset:isnotset,d,type string,load d.lst;"), {"d.lst": A}, [1]),
    "set": (rule("dns.query; dataset:set,d,type string;"), {}, [0, 1]),
    "unset": (rule("dns.query; dataset:unset,d,type string,load d.lst;"), {"d.lst": A}, [0]),
    "sha256": (
        rule("dns.query; to_sha256; dataset:isset,d,type sha256,load d.lst;"),
        {"d.lst": hashlib.sha256(b"b.test").hexdigest()},
        [1],
    ),
    "addresses": (
        rule("ip.src; dataset:isset,d,type ip,load d.lst;"),
        {"d.lst": "::1\n10.0.1.2"},
        [2],
    ),
    "datarep": (
        rule("dns.query; datarep:d,>,100,load d.lst,type string;"),
        {"d.lst": f"{A},100\n{base64.b64encode(b'b.test').decode()},101\n"},
        [1],
    ),
    "iprep": (rule("iprep:src,Bad,>,100;"), IPREP, [2]),
    "iprep of a network": (rule("iprep:any,Bad,=,50;"), IPREP, [0, 1]),
    "iprep of both": (rule("iprep:both,Good,>,0;"), IPREP, []),
}


@pytest.mark.parametrize("name", CASES)
def test_files_beside_the_rules(tmp_path, name):
    text, files, expected = CASES[name]
    found, result = run(tmp_path, {"a.rules": text, **files})
    assert (found, result.returncode) == (expected, 0), result.stderr
    assert b"warning" not in result.stderr


YAML = """%YAML 1.1
---
vars:
  address-groups:
    HOME_NET: "[10.0.0.0/24]"
  port-groups: !include ports.yaml
threshold-file: other.config
reputation-categories-file: lists/categories.txt
default-reputation-path: lists
reputation-files:
  - reputation.list
datasets:
  defaults: {memcap: 1mb}
  names: {type: string, load: lists/names.lst}
"""


def test_suricata_yaml(tmp_path):
    options = "iprep:src,Bad,>,1; dns.query; dataset:isset,names;"
    files = {"a.rules": rule(options, "dns $HOME_NET any -> any $DNS_PORTS"), "s.yaml": YAML}
    files |= {f"lists/{name}": text for name, text in IPREP.items()}
    files |= {"lists/names.lst": A, "ports.yaml": "DNS_PORTS: 53", "other.config": ""}
    assert run(tmp_path, files, "--suricata-yaml", "s.yaml")[0] == [0]
    assert run(tmp_path, {}, "--suricata-yaml", "s.yaml", "--var", "HOME_NET=any")[0] == [0, 2]
    files = {"other.config": "suppress gen_id 1, sig_id 1"}
    assert run(tmp_path, files, "--suricata-yaml", "s.yaml")[0] == []


@pytest.mark.parametrize(
    ("flag", "text", "words"),
    [
        ("--threshold-file", "\nsuppress gen_id 1", "named:2:1: suppress: expected sig_id"),
        ("--suricata-yaml", "vars: [", "named:2:1: invalid YAML"),
        ("--suricata-yaml", "include: named", "does one include itself"),
        ("--suricata-yaml", "vars: {port-groups: {A: [1]}}", "quote a value"),
    ],
)
def test_a_named_file_must_be_sound(tmp_path, flag, text, words):
    _, result = run(tmp_path, {"a.rules": rule(), "named": text}, flag, "named")
    assert result.returncode == 2 and words in result.stderr.decode()


def test_what_cannot_be_used_is_listed_and_the_rest_loads(tmp_path):
    others = [
        "dataset:isset,d,type md5,load d.lst;",
        "dataset:isset,e,type md5,load e.lst;",
        "iprep:src,X,>,1;",
    ]
    text = rule() + "".join(rule(f"dns.query; {other}") for other in others)
    lines = "rate_filter gen_id 1, sig_id 1\nnonsense\n"
    found, result = run(tmp_path, {"a.rules": text, "threshold.config": lines, "d.lst": "private"})
    assert (
        found == [0, 1, 2]
        and b"3 rules skipped" in result.stderr
        and b"2 warnings" in result.stderr
    )
    listed = subprocess.run([BUILD / "riffle", "check", tmp_path], capture_output=True, text=True)
    report = listed.stdout + listed.stderr
    for words in [
        "d.lst:1: expected 32 hex",
        "e.lst: No such file",
        "category 'X'",
        "threshold.config:2",
    ]:
        assert words in report
    assert "private" not in report


def test_rules_in_a_request_name_no_file(riffled, tmp_path):
    (tmp_path / "d.lst").write_text(A)
    text = rule(f"dns.query; dataset:isset,d,type string,load {tmp_path}/d.lst;")
    reply = riffled().ask("load", text.encode(), set="ids", format="ids")
    assert "may name no file" in json.dumps(reply)


def test_caseless(tmp_path):
    files = {"a.rules": rule('dns.query; content:"A."; pcre:"/TEST/";')}
    assert run(tmp_path, files)[0] == []
    command = [BUILD / "riffle", "scan", "--rules", tmp_path / "a.rules", "--caseless", "-"]
    assert subprocess.run(command, input=CAPTURE, capture_output=True).returncode == 1
