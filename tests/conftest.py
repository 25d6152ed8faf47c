"""Fixtures for the tests that run riffled."""

import contextlib
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import BUILD, Daemon


def pytest_configure(config):
    config.addinivalue_line("markers", "threads: also runs under ThreadSanitizer")


@contextlib.contextmanager
def daemons():
    with contextlib.ExitStack() as stack:
        # pytest's own folders can be too long for a socket's path.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="riffle-")))
        folder.chmod(0o755)
        started = []

        def start(*flags, rules=None, options=None, wait=True, **popen):
            address = f"unix:{folder}/{len(started)}.sock"
            command = [BUILD / "riffled", "--listen", address, *flags]
            for name, path in (rules or {}).items():
                command += ["--rules", f"{name}={path}"]
            for key, value in (options or {}).items():
                command += ["--option", f"{key}={value}"]
            started.append(Daemon(command, address, **popen))
            stack.callback(started[-1].stop)
            if wait:
                started[-1].wait_for_log("ready: ")
            return started[-1]

        yield start


@pytest.fixture
def riffled():
    """Starts daemons that stop with the test:
    riffled("--workers", "2", rules={"words": path}, options={"limits.max_payload": "1K"})"""
    with daemons() as start:
        yield start


@pytest.fixture(scope="module")
def module_riffled():
    """The same, for daemons that the tests of a file share."""
    with daemons() as start:
        yield start


@pytest.fixture
def words(tmp_path):
    """A list that matches "ushers" at 4, 4 and 6."""
    path = tmp_path / "words.txt"
    path.write_text("he\nshe\nhis\nhers\n")
    return path


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with NAME.pem and NAME.key for `ca`, for `localhost`, `renewed` (also localhost),
    `admin` and `scanner`, which it has signed, and for `stranger`, which claims to be admin."""
    folder = tmp_path_factory.mktemp("certificates")

    def make(name, subject, signed=True):
        command = ["openssl", "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={subject}"]
        command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        if signed:
            command += ["-CA", "ca.pem", "-CAkey", "ca.key"]
            command += ["-addext", "basicConstraints=CA:FALSE"]
            command += ["-addext", f"subjectAltName=DNS:{subject}"]
        else:  # Python 3.13 trusts no authority without it.
            command += ["-addext", "keyUsage=critical,keyCertSign,digitalSignature"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    make("ca", "authority", signed=False)
    make("stranger", "admin", signed=False)
    make("renewed", "localhost")
    for name in ["localhost", "admin", "scanner"]:
        make(name, name)
    return folder
