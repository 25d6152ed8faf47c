"""Runs a real Suricata on capture files, and keeps its EVE logs.

Loading ET Open takes Suricata far longer than reading a small capture. So one process reads all the
files through its command socket, which forgets flows and hosts between files as `-r FILE` would.
It opens no network interface.
"""

import hashlib
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import yaml

# The `types` that docs/ids.md recommends for a sidecar.
EVE_TYPES = [
    {"http": {"extended": True, "dump-all-headers": "both"}},
    "http2",
    "dns",
    {"tls": {"extended": True}},
    "ssh",
    "smtp",
    {"files": {"force-magic": True}},
    "flow",
    {"alert": {"payload": True, "metadata": True, "http-body": True}},
]


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Suricata:
    """`root` is a Debian root that has the suricata package, or / for this machine's own."""

    def __init__(self, root, rules, settings=()):
        self.root, self.rules, self.settings = Path(root), Path(rules), list(settings)
        self.program = ["suricata"] if self.root == Path("/") else ["chroot", root, "suricata"]

    def version(self):
        return subprocess.check_output([*self.program, "-V"], text=True).split()[4]

    def inside(self, path):
        return "/" + str(path.relative_to(self.root))

    def folder(self):
        return tempfile.TemporaryDirectory(dir=self.root / "tmp", prefix="riffle-")

    def command(self, folder, types):
        """Debian's configuration with any address as home, and EVE as the only output."""
        config = yaml.safe_load((self.root / "etc/suricata/suricata.yaml").read_text())
        config["vars"]["address-groups"].update(HOME_NET="any", EXTERNAL_NET="any")
        config["packet-alert-max"] = 255
        config["outputs"] = [{"eve-log": {"enabled": True, "filename": "eve.json", "types": types}}]
        config["stats"]["enabled"] = config["unix-command"]["enabled"] = False
        config["flow"]["prealloc"] = config["stream"]["prealloc-sessions"] = 100
        config["defrag"]["prealloc"] = False
        (folder / "suricata.yaml").write_text("%YAML 1.1\n---\n" + yaml.safe_dump(config))
        shutil.copyfile(self.rules, folder / "all.rules")
        for beside in self.rules.parent.glob(self.rules.stem + "-*"):
            shutil.copyfile(beside, folder / beside.name)
        here = self.inside(folder)
        command = [*self.program, "-c", f"{here}/suricata.yaml", "-S", f"{here}/all.rules"]
        command += ["-l", here, "-k", "none", "--runmode", "single"]
        return command + [word for setting in self.settings for word in ["--set", setting]]

    def seconds(self, capture):
        """The processor time of `-r FILE` with one worker: for its start, and for the packets."""
        with self.folder() as name:
            folder = Path(name)
            shutil.copyfile(capture, folder / "in.pcap")
            command = [*self.command(folder, ["alert"]), "-r", self.inside(folder / "in.pcap")]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
                if not any(b"Engine started" in line for line in run.stdout):
                    raise RuntimeError("Suricata did not start")
                start = processor_seconds(run.pid)
                # What follows the count of packets only frees the rules.
                any(b"read 1 file" in line for line in run.stdout)
                packets = processor_seconds(run.pid) - start
                run.stdout.read()
        return start, packets

    def logs(self, captures, cache):
        """The path of each capture's EVE log. Only those that the cache lacks are made."""
        setup = self.rules.read_bytes() + repr([self.version(), self.settings, EVE_TYPES]).encode()
        cache = cache / hashlib.sha256(setup).hexdigest()[:16]
        cache.mkdir(parents=True, exist_ok=True)
        logs = {path: cache / hashlib.sha256(path.read_bytes()).hexdigest() for path in captures}
        missing = {path: log for path, log in logs.items() if not log.exists()}
        if missing:
            with self.folder() as folder:
                self.read_all(Path(folder), missing)
        return logs

    def read_all(self, folder, logs):
        command = [*self.command(folder, EVE_TYPES), f"--unix-socket={self.inside(folder)}/socket"]
        with (
            (folder / "console").open("w") as console,
            subprocess.Popen(command, stdout=console, stderr=console) as process,
            socket.socket(socket.AF_UNIX) as peer,
        ):

            def ask(**request):
                peer.sendall(json.dumps(request).encode() + b"\n")
                return json.loads(peer.recv(65536)).get("message")

            try:
                while peer.connect_ex(str(folder / "socket")):
                    if process.poll() is not None:
                        raise RuntimeError((folder / "console").read_text()[-2000:])
                    time.sleep(0.1)
                ask(version="0.2")
                for number, capture in enumerate(logs):
                    own = folder / str(number)
                    own.mkdir()
                    shutil.copyfile(capture, own / "in.pcap")
                    where = self.inside(own)
                    arguments = {"filename": f"{where}/in.pcap", "output-dir": where}
                    ask(command="pcap-file", arguments=arguments)
                while ask(command="pcap-file-number") or ask(command="pcap-current") != "None":
                    time.sleep(0.5)
                ask(command="shutdown")
                process.wait(60)
            finally:
                process.kill()
        for number, log in enumerate(logs.values()):
            shutil.copyfile(folder / str(number) / "eve.json", log)
