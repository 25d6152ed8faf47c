"""The costliest rules, in `stats` and in the metrics."""

import json
import shutil
import subprocess
import urllib.request

import pytest
from harness import TIMEOUT_S

ODD_ID = 'a "busy" \\ rule'
RULES = [
    {"id": "idle", "regex": "jukebox\\d+"},
    {"id": ODD_ID, "regex": "quartz\\w+z"},
    {"id": "seldom", "regex": "zebra\\w+z"},
]


@pytest.fixture
def busy(riffled, tmp_path):
    path = tmp_path / "rules.json"
    path.write_text(json.dumps(RULES))
    daemon = riffled("--http", "tcp:127.0.0.1:0", rules={"web": path})
    assert "costliest_rules" not in daemon.ask("stats")["sets"]["web"]
    assert daemon.ask("scan", b"zebraaz " + b"quartzaaaaaaz " * 500, set="web", count=True)["ok"]
    return daemon


def metrics(daemon):
    port = daemon.listening("tcp", "HTTP").rsplit(":", 1)[1]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics", timeout=TIMEOUT_S) as reply:
        return reply.read().decode()


def test_stats_rank_the_rules_by_their_work(busy):
    ranked = busy.ask("stats")["sets"]["web"]["costliest_rules"]
    assert [row["rule"] for row in ranked] == [ODD_ID, "seldom"]
    assert ranked[0]["cost_ns"] > ranked[1]["cost_ns"] > 0


def test_the_metric_escapes_ids(busy):
    cost = busy.ask("stats")["sets"]["web"]["costliest_rules"][0]["cost_ns"]
    labels = r'{set="web",rule="a \"busy\" \\ rule"}'
    assert f"riffle_set_rule_cost_seconds_total{labels} {cost / 1e9:.9f}\n" in metrics(busy)


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_metric(busy):
    subprocess.run(["promtool", "check", "metrics"], input=metrics(busy), text=True, check=True)
