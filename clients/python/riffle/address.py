"""Finding the daemon and opening a socket to it, by the same rules as the riffle command."""

import os
import socket
import ssl
import stat

SYSTEM_SOCKET = "/run/riffle/riffled.sock"


def _own_socket() -> str | None:
    runtime = os.environ.get("XDG_RUNTIME_DIR", "")
    if runtime.startswith("/") and os.access(runtime, os.W_OK):
        folder = f"{runtime}/riffle"
    else:
        folder = f"/tmp/riffle-{os.geteuid()}"
    path = f"{folder}/riffled.sock"
    if not os.path.exists(path):
        return None
    # Anyone can make a folder in /tmp, and would then receive the bytes that this user scans.
    status = os.lstat(folder)
    return path if stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() else None


def default_address() -> str:
    """RIFFLE_SOCKET, else the socket of this user's own daemon, else the system's."""
    if chosen := os.environ.get("RIFFLE_SOCKET"):
        return chosen if chosen.startswith(("unix:", "tcp:", "tls:")) else f"unix:{chosen}"
    return f"unix:{(os.geteuid() != 0 and _own_socket()) or SYSTEM_SOCKET}"


def open_socket(address: str, timeout: float | None, tls: ssl.SSLContext | None) -> socket.socket:
    scheme, _, rest = address.partition(":")
    host, _, port = rest.rpartition(":")
    if tls is not None and scheme != "tls":
        raise ValueError(f"a TLS context needs an address tls:HOST:PORT, found {address!r}")
    if scheme == "unix" and rest:
        local = socket.socket(socket.AF_UNIX)
        try:
            local.settimeout(timeout)
            local.connect(rest)
        except OSError:
            local.close()
            raise
        return local
    if scheme not in ("tcp", "tls") or not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"expected unix:PATH, tcp:HOST:PORT or tls:HOST:PORT, found {address!r}")

    host = host.removeprefix("[").removesuffix("]")
    remote = socket.create_connection((host, int(port)), timeout)
    remote.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if scheme == "tcp":
        return remote
    with remote:  # The wrapper takes over the descriptor, unless it fails first.
        return (tls or ssl.create_default_context()).wrap_socket(remote, server_hostname=host)
