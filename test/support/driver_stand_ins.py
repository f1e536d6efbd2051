"""The executables of the simulated drivers.

Each runs on the wall clock, by which the robot drives to and fro in a corridor.
"""

import math
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.utilities import remove_ros_args
from tf2_msgs.msg import TFMessage

from support.driver_interfaces import DRIVERS, static_link
from support.driver_messages import MAKE, Route, sender

_RATES = {"camera": 3.0, "base": 10.0, "gnss": 4.0}
_ROUND_TRIP_SECONDS = 6.0


def _to_and_fro(stamp):
    return 3.5 + 1.3 * math.sin(math.tau * (stamp % _ROUND_TRIP_SECONDS) / _ROUND_TRIP_SECONDS)


@cache
def shuttle():
    return Route(seconds_at=_to_and_fro)


def _send_static(node, links, rate):
    """A static broadcaster sends all that it has been given, each time that it is given one."""
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = node.create_publisher(TFMessage, "/tf_static", latched)
    while rclpy.ok():
        for _ in links if rate else range(1):
            publisher.publish(MAKE.serialized(MAKE.transforms(time.time(), *links)))
        if not rate:
            return
        time.sleep(1 / rate)


def _run(node, describe, route):
    if describe is None:
        _send_static(node, [static_link(remove_ros_args()[1:])], 0.0)
        rclpy.spin(node)
        return
    given = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
    interface = describe(given, node.get_namespace().rstrip("/"))
    if interface.links:
        arguments = node, interface.links, interface.static_rate
        threading.Thread(target=_quietly, args=(_send_static, *arguments), daemon=True).start()

    @cache
    def publisher(topic, kind):
        package, _, name = kind.split("/")
        return node.create_publisher(getattr(import_module(f"{package}.msg"), name), topic, 10)

    messages, rate = sender(interface, route()), _RATES[interface.kind]
    while rclpy.ok():
        time.sleep(-time.time() % (1 / rate))
        for topic, message in list(messages(round(time.time() * rate) / rate)):
            publisher(topic, message.__msgtype__).publish(MAKE.serialized(message))


def _quietly(function, *arguments):
    """Ctrl-C ends the context at any moment, even in the middle of a call."""
    try:
        with suppress(KeyboardInterrupt, ExternalShutdownException):
            function(*arguments)
    except RuntimeError:
        if rclpy.ok():
            raise


def main(route=shuttle):
    path = Path(sys.argv[0])
    rclpy.init()
    node = rclpy.create_node(path.name, automatically_declare_parameters_from_overrides=True)
    _quietly(_run, node, DRIVERS[path.parent.name, path.name], route)
