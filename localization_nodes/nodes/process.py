"""The life of a process that holds one node, or several."""

import logging
import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from localization_nodes.errors import LocalizationError
from localization_nodes.nodes.base import StageNode

_WAKE_SECONDS = 0.2


def run(*makers: Callable[[], StageNode]) -> int:
    """Build, warm up, spin until Ctrl-C or SIGTERM, and close. Returns the exit status."""
    interruption = _Interruption()
    try:
        with ExitStack() as cleanup:
            # rclpy's own handler would end the context before a node has saved its state.
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
            cleanup.callback(rclpy.try_shutdown)
            nodes = [make() for make in makers]
            for node in nodes:
                cleanup.callback(node.destroy_node)
                cleanup.callback(node.stop)
                node.warm_up()
            interruption.may_raise = False
            logging.getLogger("localization_nodes").addHandler(_RosLog(nodes[0]))
            _spin(nodes, interruption)
    except LocalizationError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        pass
    return 0


class _Interruption:
    """Cuts a warm-up short, but never a callback or the saving of a map."""

    def __init__(self) -> None:
        self.has_come, self.may_raise = False, True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note)

    def _note(self, *_: object) -> None:
        self.has_come = True
        if self.may_raise:
            self.may_raise = False
            raise KeyboardInterrupt


def _spin(nodes: list[StageNode], interruption: _Interruption) -> None:
    executor = SingleThreadedExecutor()
    for node in nodes:
        node.start()
        executor.add_node(node)
    # This guard covers what no node's own does: services, TF and undecodable messages.
    spin_once = nodes[0].guarded("a callback", executor.spin_once)
    while not interruption.has_come and rclpy.ok():
        spin_once(_WAKE_SECONDS)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)


class _RosLog(logging.Handler):
    """The stages' warnings, as a node's own."""

    def __init__(self, node: StageNode) -> None:
        super().__init__(logging.WARNING)
        self._status = node.status

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        self._status.warn(f"{record.name}:{record.lineno}", text)
