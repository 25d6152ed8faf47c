"""What an operator does with the package, step by step, under a real systemd.

systemd.sh runs this as root inside its container. It installs and purges packages, so it refuses
to run anywhere else. The steps build on one another, and run in the order in which they stand.
"""

import contextlib
import gzip
import json
import os
import signal
import socket
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

RULES = Path("/etc/riffle/own.pat")
ALERTS = Path("/var/log/riffle/alerts.json")
EARLIER = Path("/srv/earlier.deb")
GOOD_RULES = "1:/apple/\n2:/(\\w{3,})=\\1/\n"
BROKEN_RULES = GOOD_RULES + "3:/[/\n"
CONFIGURATION = f"""
[set own]
path = {RULES}
[set ids]
path = /etc/riffle/own.rules
[eve]
address = unix:/run/riffled/eve.sock
set = ids
alerts = {ALERTS}
"""
NOBODY = {"user": "nobody", "group": "nogroup", "extra_groups": []}
SHIPPER = {**NOBODY, "extra_groups": ["adm"]}
STEPS = []


def step(function):
    STEPS.append(function)


def run(command, data=b"", **identity):
    return subprocess.run(command.split(), input=data, capture_output=True, check=False, **identity)


def must(command, **identity):
    done = run(command, **identity)
    assert done.returncode == 0, f"{command}: {done.stderr.decode()}"
    return done.stdout.decode().strip()


def unit(key, name="riffled.service"):
    return must(f"systemctl show --value --property {key} {name}")


def finds(data, flags="", **identity):
    done = run(f"riffle scan --quiet --set own --timeout 30 {flags} -", data, **identity)
    assert done.returncode in (0, 1) and not done.stderr, done.stderr
    return done.returncode == 1


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.1)


def raise_alert(port):
    """Sends an event that the IDS rule matches, and waits for its alert."""
    event = {"event_type": "http", "proto": "TCP", "http": {"url": "/trap"}, "dest_port": 80}
    event |= {"src_ip": "10.0.0.1", "src_port": port, "dest_ip": "192.0.2.1"}
    with socket.socket(socket.AF_UNIX) as peer:
        peer.connect("/run/riffled/eve.sock")
        peer.sendall(json.dumps(event).encode() + b"\n")
        eventually(lambda: f":{port}" in ALERTS.read_text())


@contextlib.contextmanager
def drop_in(name, text):
    """Changes a unit for a while. Both units are restarted before and after."""
    path = Path(f"/etc/systemd/system/{name}.d/trial.conf")
    path.parent.mkdir(exist_ok=True)

    def apply():
        must("systemctl daemon-reload")
        must("systemctl restart riffled.socket riffled.service")

    path.write_text(text)
    try:
        apply()
        yield
    finally:
        path.unlink()
        apply()


@step
def the_package_installs_and_starts():
    must(f"dpkg --install {EARLIER if EARLIER.exists() else '/srv/new.deb'}")
    must("systemctl enable --now riffled.socket riffled.service")
    assert run("riffle scan --quiet /usr/share/riffle/sample.txt").returncode == 1
    RULES.write_text(GOOD_RULES)
    Path("/etc/riffle/own.rules").write_text(
        'alert http any any -> any any (msg:"Trap"; http.uri; content:"/trap"; sid:1;)\n'
    )
    Path("/etc/riffle/riffled.conf").write_text(CONFIGURATION)
    must("systemctl restart riffled")
    raise_alert(4001)


@step
def an_upgrade_restarts_it_and_keeps_the_configuration_and_the_alerts():
    before = unit("MainPID")
    must("dpkg --install --force-confold /srv/new.deb")
    assert finds(b"apple") and unit("MainPID") != before
    assert ":4001" in must(f"cat {ALERTS}", **SHIPPER)


@step
def the_units_are_valid_and_bounded():
    done = run("systemd-analyze verify riffled.service riffled.socket")
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b""), done
    assert unit("MemoryMax").isdigit()


@step
def the_sandbox_holds():
    status = Path(f"/proc/{unit('MainPID')}/status").read_text()
    assert "Seccomp:\t2" in status and "CapEff:\t0000000000000000" in status
    assert "\nUid:\t0\t" not in status
    assert run(f"nsenter --target {unit('MainPID')} --mount touch /etc/written").returncode != 0


@step
def any_user_scans_but_only_root_reloads():
    assert finds(b"abc=abc", **NOBODY) and not finds(b"abc=abd", **NOBODY)
    assert run("riffle reload", **NOBODY).returncode == 2


@step
def the_confined_helper_unpacks():
    assert finds(gzip.compress(b"an apple a day " * 9), "--unpack")


@step
def a_client_starts_it():
    must("systemctl stop riffled.service")
    assert finds(b"apple")


@step
def a_reload_says_whether_the_rules_are_good():
    RULES.write_text(BROKEN_RULES)
    assert run("systemctl reload riffled").returncode != 0 and finds(b"apple")
    eventually(lambda: "own.pat:3" in must("journalctl --unit riffled --priority warning"))
    RULES.write_text(GOOD_RULES + "3:/pear/\n")
    must("systemctl reload riffled")
    assert finds(b"pear")


@step
def a_reload_works_on_a_narrowed_socket():
    with drop_in("riffled.socket", "[Socket]\nSocketMode=0660\nSocketGroup=adm\n"):
        must("systemctl reload riffled")
        assert finds(b"apple", **SHIPPER)
        assert run("riffle stats", **NOBODY).returncode == 2


@step
def only_group_adm_reads_the_alerts_also_after_a_rotation():
    must("logrotate --force /etc/logrotate.d/riffle")
    eventually(ALERTS.exists)
    raise_alert(4002)
    assert ":4002" in must(f"cat {ALERTS}", **SHIPPER)
    assert ":4001" in must(f"cat {ALERTS}.1", **SHIPPER)
    assert run(f"cat {ALERTS}", **NOBODY).returncode != 0


@step
def restarts_lose_no_scan():
    def scan_until(future):
        results = [finds(b"apple")]
        while not future.done():
            results.append(finds(b"apple"))
        return all(results)

    with ThreadPoolExecutor(4) as pool:
        restarts = pool.submit(lambda: [must("systemctl restart riffled") for _ in range(8)])
        assert all(pool.map(scan_until, [restarts] * 3)) and restarts.result()


@step
def a_scan_of_a_pipe_goes_on_through_a_restart():
    command = ["riffle", "scan", "--json", "--set", "own", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as scan:
        scan.stdin.write(b"apple app")
        scan.stdin.flush()
        assert json.loads(scan.stdout.readline())["end"] == 5
        must("systemctl restart riffled")
        assert json.loads(scan.communicate(b"le")[0])["end"] == 11


@step
def repairing_a_rule_brings_it_back_and_answers_the_client_that_waited():
    RULES.write_text(BROKEN_RULES)
    assert run("systemctl restart riffled").returncode != 0
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(finds, b"apple")
        time.sleep(15)  # This is longer than systemd's default limits on starts would allow.
        assert unit("ActiveState", "riffled.socket") == "active"
        starts = must("journalctl --unit riffled --since -10s").count("own.pat:3")
        RULES.write_text(GOOD_RULES)
        assert waiting.result() and 1 <= starts <= 12, starts


@step
def the_watchdog_replaces_only_a_frozen_daemon():
    with drop_in("riffled.service", "[Service]\nWatchdogSec=3s\nTimeoutAbortSec=1s\n"):
        before = unit("MainPID")
        time.sleep(7)
        assert unit("MainPID") == before
        os.kill(int(before), signal.SIGSTOP)
        eventually(lambda: unit("MainPID") not in (before, "0"))
        assert finds(b"apple")


@step
def a_purge_stops_it():
    pid = unit("MainPID")
    must("dpkg --purge riffle")
    assert not Path(f"/proc/{pid}").exists()


def main():
    if not (Path("/run/systemd/container").exists() and Path("/srv/new.deb").exists()):
        sys.exit("This runs only in the container that systemd.sh boots.")
    run("systemctl is-system-running --wait")
    print(must("systemctl --version").splitlines()[0])
    failed = 0
    for function in STEPS:
        try:
            function()
            print("ok    ", function.__name__.replace("_", " "))
        except (AssertionError, OSError, ValueError):
            failed += 1
            print("FAILED", function.__name__.replace("_", " "))
            print(traceback.format_exc(), must("journalctl --unit riffled --lines 8"), sep="")
    print(f"{len(STEPS) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
