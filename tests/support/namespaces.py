"""Hosts in network namespaces, joined by a bridge, and cuts between them. All of it goes when its processes end."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

from harness import wait_for
from nodes import Nats

DEPLOY = Path(__file__).parents[2] / "deploy"
PASSWORD = "forTheNodes"


def is_set_apart():
    """`make chaos` says which network namespace it left. Nothing is ever changed in that one."""
    outer = os.environ.get("CHAOS_OUTER_NETWORK", "")
    return outer.startswith("net:") and outer != os.readlink("/proc/self/ns/net")


def run(*words, **options):
    subprocess.run([*map(str, words)], check=True, **options)


class Host:
    def __init__(self, number):
        self.address, self.link = f"192.0.2.{number}", f"host{number}"
        # It holds the namespace for as long as its input is open.
        self.holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
        namespace = f"/proc/{self.holder.pid}/ns/net"
        wait_for(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"), "the namespace")
        self.enter = ["nsenter", f"--net={namespace}"]
        run("ip", "link", "add", self.link, "type", "veth", "peer", "name", "eth0", "netns", self.holder.pid)
        run("ip", "link", "set", self.link, "master", "lan", "up")
        script = f"address add {self.address}/24 dev eth0\nlink set eth0 up\nlink set lo up\n"
        run(*self.enter, "ip", "-batch", "-", input=script, text=True)

    def drop_from(self, other, match=""):
        rule = f"ip saddr {other.address} {match} drop"
        script = f"table ip cut {{\nchain input {{\ntype filter hook input priority 0\n{rule}\n}}\n}}\n"
        run(*self.enter, "nft", "-f", "-", input=script, text=True)

    def heal(self):
        run(*self.enter, "nft", "flush", "ruleset")

    def close(self):
        run("ip", "link", "delete", self.link)
        self.holder.communicate()


@contextlib.contextmanager
def network(*numbers):
    assert is_set_apart()
    with contextlib.ExitStack() as stack:
        run("ip", "link", "add", "lan", "up", "type", "bridge")
        stack.callback(run, "ip", "link", "delete", "lan")
        run("ip", "address", "add", "192.0.2.254/24", "dev", "lan")
        run("ip", "link", "set", "lo", "up")
        yield [stack.enter_context(contextlib.closing(Host(number))) for number in numbers]


class DeployedNats(Nats):
    """Three servers that run deploy/nats.conf as it is, each on a host whose name starts with a digit."""

    def __init__(self, folder, hosts):
        self.folder, self.hosts, self.size, self.processes = folder, hosts, len(hosts), {}
        self.urls = [f"nats://{host.address}:4222" for host in hosts]
        self.monitors = [f"http://{host.address}:8222" for host in hosts]

    def launch(self, number):
        host = self.hosts[number]
        variables = {
            "NATS_HOST": host.address,
            "NATS_STORE": str(self.folder / str(number)),
            "NATS_PASSWORD": PASSWORD,
            "NATS_ROUTE_PASSWORD": "forTheServers",
            "NATS_ROUTES": json.dumps([f"nats://route:forTheServers@{each.address}:6222" for each in self.hosts]),
        }
        server = [Path(sys.executable).with_name("nats-server"), "--config", DEPLOY / "nats.conf"]
        settings = (f"{name}={value}" for name, value in variables.items())
        return [*host.enter, "env", *settings, *server, "--name", host.address.replace(".", "-")]
