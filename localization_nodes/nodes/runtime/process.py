"""The life of a process that holds one node, or several."""

import logging
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from localization_nodes.allocator import keep_freed_images
from localization_nodes.errors import LocalizationError
from localization_nodes.nodes.runtime.parameter_files import warn_of_ignored_files
from localization_nodes.nodes.runtime.stage_node import CURRENT_THREAD, StageNode

_SPIN_TIMEOUT_SECONDS = 0.2


def run(*makers: Callable[[], StageNode]) -> int:
    """Build, warm up, spin until Ctrl-C or SIGTERM, and close. Returns the exit status."""
    interruption = _Interruption()
    keep_freed_images()
    try:
        with ExitStack() as cleanup:
            # rclpy's own handler would end the context before a node has saved its state.
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
            cleanup.callback(rclpy.try_shutdown)
            nodes = [make() for make in makers]
            for node in nodes:
                cleanup.callback(node.destroy_node)
            warn_of_ignored_files(nodes, sys.argv)
            for node in nodes:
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
        self.is_requested, self.may_raise = False, True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._note)

    def _note(self, *_: object) -> None:
        self.is_requested = True
        if self.may_raise:
            self.may_raise = False
            raise KeyboardInterrupt


def _spin(nodes: list[StageNode], interruption: _Interruption) -> None:
    """A thread each, so that a slow callback holds up no other node, as in separate processes."""

    def spin(node: StageNode) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        # This guard covers what no node's own does: services, TF and undecodable messages.
        spin_once = node.guarded("a callback", executor.spin_once)
        while not (interruption.is_requested or node.has_finished) and rclpy.ok():
            spin_once(_SPIN_TIMEOUT_SECONDS)
        interruption.is_requested = True
        executor.shutdown()

    outputs = [output for node in nodes for output in node.outputs]
    for node in nodes:
        for source in node.inputs:
            source.connect_locally(outputs)
        node.start()
    threads = [threading.Thread(target=spin, args=(node,)) for node in nodes[1:]]
    for thread in threads:
        thread.start()
    spin(nodes[0])
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    for thread in threads:
        thread.join()


class _RosLog(logging.Handler):
    """The stages' warnings, as those of the node that ran the stage."""

    def __init__(self, first: StageNode) -> None:
        super().__init__(logging.WARNING)
        self._first = first

    def emit(self, record: logging.LogRecord) -> None:
        node = getattr(CURRENT_THREAD, "node", None) or self._first
        node.status.warn(f"{record.name}:{record.lineno}", record.getMessage())
