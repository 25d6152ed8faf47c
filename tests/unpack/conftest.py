"""A daemon whose one rule finds the carriers' key."""

import pytest
from carriers import RULES


@pytest.fixture(scope="session")
def key_rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("rules") / "key.pat"
    path.write_text(RULES)
    return path


@pytest.fixture(scope="module")
def daemon(module_riffled, key_rules):
    return module_riffled("--workers", "3", "--http", "tcp:127.0.0.1:0", rules={"keys": key_rules})


@pytest.fixture(scope="module")
def unpack(daemon):
    """Scans bytes with unpacking, and gives the reply."""
    client = daemon.connect()

    def scan(data, **fields):
        reply = client.ask("scan", data, **{"unpack": True, **fields})
        assert reply["ok"], reply
        return reply

    return scan
