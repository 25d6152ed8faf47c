"""The runner counts each test once, under its true outcome."""

import run_all

SAMPLE = """
import pytest

@pytest.fixture
def broken():
    raise RuntimeError

@pytest.fixture
def breaks_later():
    yield
    raise RuntimeError

def test_passes(): pass
def test_skips(): pytest.skip("no reason")
def test_fails(): assert False
def test_fails_twice(breaks_later): assert False
def test_fails_afterwards(breaks_later): pass

@pytest.mark.parametrize("number", range(3))
def test_cannot_start(broken, number): pass
"""


def test_each_pytest_error_is_a_failure(tmp_path, monkeypatch):
    sample = tmp_path / "tests/sample/test_sample.py"
    sample.parent.mkdir(parents=True)
    sample.write_text(SAMPLE)
    monkeypatch.setattr(run_all, "ROOT", tmp_path)
    counts = run_all.run(run_all.pytest_job(tmp_path, [sample], False), [])
    assert counts == {"passed": 1, "failed": 6, "skipped": 1}


def test_a_check_program_that_crashes_or_runs_nothing_fails():
    def outcome(script):
        return +run_all.run(run_all.Job("job", ["sh", "-c", script], {}, run_all.count_check), [])

    assert outcome("echo 2 passed, 0 failed, 1 skipped") == {"passed": 2, "skipped": 1}
    assert outcome("echo 2 passed, 0 failed, 0 skipped; exit 1") == {"passed": 2, "failed": 1}
    assert outcome("echo 0 passed, 0 failed, 0 skipped") == {"failed": 1}
    assert outcome("true") == {"failed": 1}
