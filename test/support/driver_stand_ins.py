"""The executables of the simulated drivers.

Each runs on the wall clock, by which the robot drives to and fro in a corridor.
"""

import math
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args
from tf2_msgs.msg import TFMessage

from support.driver_interfaces import DRIVERS, static_link
from support.driver_messages import MAKE, Route, sender

_RATES = {"camera": 3.0, "base": 10.0, "gnss": 4.0}
_ROUND_TRIP_SECONDS = 6.0
_STOPPING = threading.Event()


def _to_and_fro(stamp):
    return 3.5 + 1.3 * math.sin(math.tau * (stamp % _ROUND_TRIP_SECONDS) / _ROUND_TRIP_SECONDS)


@cache
def shuttle():
    return Route(seconds_at=_to_and_fro)


def _jobs(node, path, route):
    describe = DRIVERS[path.parent.name, path.name]
    if describe is None:
        yield partial(_send_static, node, [static_link(remove_ros_args()[1:])], 0.0)
        return
    given = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
    interface = describe(given, node.get_namespace().rstrip("/"))
    if interface.links:
        yield partial(_send_static, node, interface.links, interface.static_rate)
    yield partial(_send_readings, node, interface, route())


def _send_static(node, links, rate):
    """A static broadcaster sends all that it has been given, each time that it is given one."""
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = node.create_publisher(TFMessage, "/tf_static", latched)
    publisher.publish(MAKE.serialized(MAKE.transforms(time.time(), *links)))
    while rate and not _STOPPING.wait(1 / rate):
        for _ in links:
            publisher.publish(MAKE.serialized(MAKE.transforms(time.time(), *links)))


def _send_readings(node, interface, route):
    @cache
    def publisher(topic, kind):
        package, _, name = kind.split("/")
        return node.create_publisher(getattr(import_module(f"{package}.msg"), name), topic, 10)

    messages, rate = sender(interface, route), _RATES[interface.kind]
    while not _STOPPING.wait(-time.time() % (1 / rate)):
        for topic, message in list(messages(round(time.time() * rate) / rate)):
            publisher(topic, message.__msgtype__).publish(MAKE.serialized(message))


def main(route=shuttle):
    path = Path(sys.argv[0])
    # With rclpy's own handlers, a second Ctrl-C during the shutdown hangs the process.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _STOPPING.set())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(path.name, automatically_declare_parameters_from_overrides=True)
    with ThreadPoolExecutor() as threads:
        running = [threads.submit(job) for job in _jobs(node, path, route)]
        while not (_STOPPING.is_set() or any(job.done() and job.exception() for job in running)):
            time.sleep(0.1)
        _STOPPING.set()
    for job in running:
        job.result()
    node.destroy_node()
    rclpy.shutdown()
