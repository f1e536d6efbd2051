"""Nodes as separate processes, talking to a test over real DDS on loopback."""

import math
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from tf2_msgs.msg import TFMessage

PROFILE = Path(__file__).resolve().parents[1] / "ros" / "fastdds.xml"
_CONFINEMENT = {
    "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
    "FASTRTPS_DEFAULT_PROFILES_FILE": str(PROFILE),
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
    "FASTDDS_DEFAULT_PROFILES_FILE": None,
    "ROS_DISCOVERY_SERVER": None,
    "ROS_STATIC_PEERS": None,
}
DEPTH_NODES = ("depth_ingest", "plane_segmentation", "plane_registration")
FULL_NODES = (*DEPTH_NODES, "tie_points", "map_server", "fusion")
_FIRST_DOMAIN = 40
# A cold Numba cache on a busy machine; waits end as soon as they can.
_START_SECONDS = 400
_HANDSHAKE_SECONDS = 0.1


def require_loopback(environment=os.environ):
    for name, value in _CONFINEMENT.items():
        if (environment.get(name) or None) != value:
            raise RuntimeError(
                f"refusing to start DDS without the loopback profile ({name} should be "
                f"{value or 'unset'}); use `make test`, or `test/ros/run COMMAND`"
            )


class NodeProcess:
    def __init__(self, command, environment, log_file):
        require_loopback(environment)
        self._log_file, self.node_count = log_file, 1
        with log_file.open("w") as log:
            self.process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)

    @property
    def log(self):
        return self._log_file.read_text(errors="replace")

    @property
    def is_alive(self):
        return self.process.poll() is None

    @property
    def cpu_seconds(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    @property
    def megabytes(self):
        """Its own resident memory, without libraries and DDS's fixed shared segments."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("RssAnon:")[2].split()[0]) / 1024

    def stop(self, number=signal.SIGINT):
        """The exit status after Ctrl-C, or after another signal."""
        self.process.send_signal(number)
        return self.process.wait(60)


class Graph:
    """Each pytest-xdist worker has a DDS domain of its own."""

    def __init__(self, folder):
        require_loopback()
        worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
        self._folder, self.domain = folder, _FIRST_DOMAIN + worker % 60
        self._context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self._context,
            domain_id=self.domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("test", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.processes, self.map_file = [], folder / "map.db"
        self._map_parameters = {"mode": "mapping", "map": str(self.map_file)}
        self._reports = self.listen(DiagnosticArray, "/diagnostics", wait=False)

    def start(self, node, parameters=None, *, remap=None, namespace="", wait=True, host=()):
        """`node` is an executable's name, or a module with a `main`. Waits until it is ready.

        Arguments may follow the name. `host` is a command that runs its arguments elsewhere.
        """
        node, *arguments = node.split()
        module = node if "." in node else f"localization_nodes.nodes.{node}_node"
        stem = self._folder / f"{len(self.processes)}-{node}"
        code = f"from {module} import main; raise SystemExit(main())"
        command = [*host, sys.executable, "-c", code, *arguments, "--ros-args"]
        if parameters:
            file = Path(f"{stem}.yaml")
            sections = {"/**": {"ros__parameters": parameters}}
            has_sections = all(name.startswith("/") for name in parameters)
            file.write_text(yaml.safe_dump(parameters if has_sections else sections))
            command += ["--params-file", str(file)]
        for name, target in {**(remap or {}), "__ns": f"/{namespace}"}.items():
            command += ["-r", f"{name}:={target}"]
        paths = [str(PROFILE.parents[1]), os.environ.get("PYTHONPATH", "")]
        environment = {
            **os.environ,
            "PYTHONPATH": os.pathsep.join(paths),
            "ROS_DOMAIN_ID": str(self.domain),
            "ROS_HOME": str(self._folder),
            "ROS_LOG_DIR": str(self._folder),
        }
        self.processes.append(NodeProcess(command, environment, Path(f"{stem}.log")))
        self.processes[-1].node_count = len(arguments) if node == "one_process" else 1
        if wait:
            self.wait_ready(self.processes[-1])
        return self.processes[-1]

    def start_all(self, names, parameters=None, *, wait=True, **how):
        """The processes by name. A map server keeps its map in `map_file`."""
        own = {"map_server": self._map_parameters}
        nodes = {
            name: self.start(name, {**(parameters or {}), **own.get(name, {})}, wait=False, **how)
            for name in names
        }
        if wait:
            self.wait_ready(*nodes.values())
        return nodes

    def start_together(self, names, parameters=None, **how):
        """Like `start_all`, but the one process that holds them all."""
        shared = {"/**": parameters or {}, "/**/map_server": self._map_parameters}
        sections = {name: {"ros__parameters": values} for name, values in shared.items() if values}
        return self.start(f"one_process {' '.join(names)}", sections, **how)

    def wait_ready(self, *nodes):
        for node in nodes:
            self.wait_for(lambda n=node: "]: ready" in n.log or not n.is_alive, _START_SECONDS)
            assert node.is_alive, node.log

    def publisher(self, kind, topic, *, reliable=True, latched=False, subscribers=1):
        """Returns once that many subscribers have matched, and know it."""
        publisher = self.node.create_publisher(kind, topic, _qos(reliable, latched))
        self.wait_for(lambda: publisher.get_subscription_count() >= subscribers)
        if subscribers:
            self._handshake(
                lambda: self._nodes_of(self.node.get_subscriptions_info_by_topic(topic))
            )
        return publisher

    def listen(self, kind, topic, *, latched=False, wait=True):
        """A list that fills with the topic's messages while the graph waits or spins."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, _qos(True, latched))
        if wait:
            self.wait_for(lambda: self.node.count_publishers(topic))
            self._handshake(lambda: self._nodes_of(self.node.get_publishers_info_by_topic(topic)))
        return messages

    def call(self, kind, service, **request):
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready)
        self._handshake(lambda: self._servers_of(self.node.resolve_service_name(service)))
        answer = client.call_async(kind.Request(**request))
        self.wait_for(answer.done)
        self.node.destroy_client(client)
        return answer.result()

    def settle(self):
        """Returns once each node has discovered every peer of its topics, as its report says."""
        reports = self.listen(DiagnosticArray, "/diagnostics", wait=False)

        def know_each_other():
            latest = {report.status[0].name: report.status[0].values for report in reports}
            counts = [
                (*v.key.partition(" ")[::2], v.value) for each in latest.values() for v in each
            ]
            # A node with an input has a count of its publishers, and the other way round.
            reporters = Counter((kind, topic) for kind, topic, _ in counts)
            peers = {
                "publishers": (self.node.count_publishers, "subscribers"),
                "subscribers": (self.node.count_subscribers, "publishers"),
            }
            return len(latest) >= sum(p.node_count for p in self.processes if p.is_alive) and all(
                int(count) >= max(peers[kind][0](topic), reporters[peers[kind][1], topic])
                for kind, topic, count in counts
                if kind in peers
            )

        self.wait_for(know_each_other)

    def send_static(self, *transforms, subscribers=1):
        publisher = self.publisher(TFMessage, "/tf_static", latched=True, subscribers=subscribers)
        publisher.publish(TFMessage(transforms=list(transforms)))

    def status(self, node_name):
        """The node's latest diagnostics: its values as text, and its `message`."""
        for report in reversed(self._reports):
            for status in report.status:
                if status.name.lstrip("/") == node_name.lstrip("/"):
                    return {"message": status.message, **{v.key: v.value for v in status.values}}
        return {}

    def wait_for(self, condition, seconds=60):
        end = time.monotonic() + seconds
        while not (result := condition()):
            if time.monotonic() > end:
                logs = "\n".join(node.log for node in self.processes)
                names = {status.name for report in self._reports for status in report.status}
                counts = {name: self.status(name) for name in names}
                raise TimeoutError(f"waited {seconds} s in vain; the nodes said:\n{logs}\n{counts}")
            self.spin_once(0.02)
        return result

    def spin(self, seconds):
        end = time.monotonic() + seconds
        self.wait_for(lambda: time.monotonic() >= end, seconds + 60)

    def spin_once(self, seconds):
        self._executor.spin_once(timeout_sec=max(seconds, 0.0))

    def _nodes_of(self, endpoints):
        """Their names, which DDS learns after the endpoints themselves."""
        names = {_full_name(each.node_name, each.node_namespace) for each in endpoints}
        return None if any("_UNKNOWN_" in name for name in names) else names - {"/test"}

    def _servers_of(self, service):
        nodes = self.node.get_node_names_and_namespaces()
        offers = {
            node: dict(self.node.get_service_names_and_types_by_node(*node)) for node in nodes
        }
        return {_full_name(*node) for node in nodes if service in offers[node]} or None

    def _handshake(self, find_nodes):
        """Returns once these nodes know every publisher and subscription that we have.

        Each side of a DDS match learns of it in its own time, and what is sent before both have
        is lost. But a participant announces its publishers in order, and its subscriptions too.
        So an answer to a new service client, which has one of each, vouches for all older ones.
        """
        clients, answers, asked = {}, {}, -math.inf

        def have_answered():
            nonlocal asked
            if (names := find_nodes()) is None:
                return False
            waiting = [n for n in names if not any(a.done() for a in answers.setdefault(n, []))]
            if time.monotonic() > asked + _HANDSHAKE_SECONDS:
                for name in waiting:
                    if name not in clients:
                        clients[name] = self.node.create_client(
                            GetParameters, f"{name}/get_parameters"
                        )
                    if clients[name].service_is_ready():
                        answers[name].append(clients[name].call_async(GetParameters.Request()))
                asked = time.monotonic()
            return not waiting

        self.wait_for(have_answered, _START_SECONDS)
        for client in clients.values():
            self.node.destroy_client(client)

    def close(self):
        running = [node.process for node in self.processes if node.is_alive]
        for process in running:
            process.send_signal(signal.SIGINT)
        for process in running:
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()


def _full_name(name, namespace):
    return f"{namespace.rstrip('/')}/{name}"


def _qos(reliable, latched):
    return QoSProfile(
        depth=1000,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )
