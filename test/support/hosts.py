"""Two hosts: network namespaces that hold nothing but loopback and the cable between them.

Their nodes keep the loopback DDS profile. Each host has half of DDS's ports, and a relay holds the
other half and passes what arrives there over the cable, so each side sees one big loopback.
"""

import json
import selectors
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

CABLE, _LOOPBACK = "cable", "127.0.0.1"
_ADDRESSES = "10.0.0.1", "10.0.0.2"
# RTPS gives participant i of domain d the ports 7410 + 250 d + 2 i, and the next.
_FIRST_PORT, _PORTS_PER_DOMAIN, _PORTS_PER_HOST = 7410, 250, 16
_BUFFER_BYTES = 1 << 22


class NoNamespacesError(Exception):
    pass


class Host:
    """`command`, put before another, runs that one here. Shared memory is private too."""

    def __init__(self):
        script = "ip link set lo up; mount -t tmpfs tmpfs /dev/shm; echo up; read -r _"
        self._keeper = _serve(["unshare", "-n", "-m", "sh", "-ec", script])
        self._relay, self.pid = None, self._keeper.pid
        self.command = ["nsenter", f"--target={self.pid}", "--net", "--mount", f"--wd={Path.cwd()}"]

    def ip(self, *arguments):
        done = subprocess.run([*self.command, "ip", *arguments], capture_output=True, text=True)
        if done.returncode:
            raise NoNamespacesError(f"ip {' '.join(arguments)}: {done.stderr.strip()}")
        return done.stdout

    def start_relay(self, side, domain):
        links = json.loads(self.ip("-json", "link", "show", "up"))
        assert {link["ifname"] for link in links if link} == {"lo", CABLE}
        self._relay = _serve([*self.command, sys.executable, __file__, str(side), str(domain)])

    @property
    def bytes_sent(self):
        (link,) = json.loads(self.ip("-json", "-stats", "link", "show", CABLE))
        return link["stats64"]["tx"]["bytes"]

    def close(self):
        for process in filter(None, (self._relay, self._keeper)):
            process.communicate()


def connect(first, second, domain):
    first.ip("link", "add", CABLE, "type", "veth", "peer", "name", CABLE, "netns", str(second.pid))
    for host, address in zip((first, second), _ADDRESSES, strict=True):
        host.ip("address", "add", f"{address}/30", "dev", CABLE)
        host.ip("link", "set", CABLE, "up")
    for side, host in enumerate((first, second)):
        host.start_relay(side, domain)


def _serve(command):
    """A process that says when it is up, and ends with its input, so it never outlives the test."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    try:
        process = subprocess.Popen(command, text=True, **pipes)
    except OSError as error:
        raise NoNamespacesError(str(error)) from None
    if not process.stdout.readline():
        raise NoNamespacesError(process.communicate()[1].strip())
    return process


def _relay(side, domain):
    selector = selectors.DefaultSelector()
    selector.register(sys.stdin, selectors.EVENT_READ)
    first = _FIRST_PORT + _PORTS_PER_DOMAIN * domain
    for port in range(first, first + 2 * _PORTS_PER_HOST):
        is_own = (port - first) // _PORTS_PER_HOST == side
        route = (_ADDRESSES[side], _LOOPBACK) if is_own else (_LOOPBACK, _ADDRESSES[1 - side])
        inlet = socket.socket(type=socket.SOCK_DGRAM)
        inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        inlet.bind((route[0], port))
        selector.register(inlet, selectors.EVENT_READ, (route[1], port))
    outlet = socket.socket(type=socket.SOCK_DGRAM)
    print("up", flush=True)
    while True:
        for key, _ in selector.select():
            if key.data is None:
                return
            with suppress(OSError):  # The cable is cut.
                outlet.sendto(key.fileobj.recv(1 << 16), key.data)


if __name__ == "__main__":
    _relay(*map(int, sys.argv[1:]))
