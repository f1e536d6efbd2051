"""The smallest node on the shared base, with ways to make it slow or fail."""

import time

from pydantic import Field
from std_msgs.msg import Float64, Int32

from localization_nodes.errors import InputError
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode


class EchoOptions(Options):
    delay: float = Field(0.0, ge=0)
    """Seconds of work per message."""


class EchoNode(StageNode):
    """Publishes 1 / x for each x."""

    options_type = EchoOptions

    def __init__(self):
        super().__init__("echo", groups=["depth"])
        self._out = self.output(Float64, "out")
        worker = self.worker("echo", self._work)
        self.input((Float64, Int32), "in", worker.submit, queue=100, required=True)

    def warm_up(self):
        self.get_logger().info(f"warming up with {len(list(self.subscriptions))} subscriptions")

    def close(self):
        time.sleep(self.options.delay)
        self.get_logger().info("saved")

    def _work(self, message):
        if message.data < 0:
            raise InputError("it is negative")
        time.sleep(self.options.delay)
        self._out.publish(Float64(data=1 / message.data))


def main():
    return run(EchoNode)
