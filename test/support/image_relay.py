"""Two nodes in one process. The second tells whether it got the first one's very pixels."""

import logging

import numpy as np
from sensor_msgs.msg import Image
from std_msgs.msg import Float64, Header

from localization_nodes.nodes.messages.arrays import SharedImage, pixels_of
from localization_nodes.nodes.runtime.process import run
from localization_nodes.nodes.runtime.stage_node import StageNode

PIXELS = np.zeros((48, 64), np.float32)


class Sender(StageNode):
    def __init__(self):
        super().__init__("sender")
        self._images = self.output(Image, "image")
        self.input(Float64, "fill", self._send)

    def _send(self, message):
        PIXELS[:] = message.data
        self._images.publish(SharedImage(Header(), PIXELS, "32FC1"))


class Receiver(StageNode):
    def __init__(self):
        super().__init__("receiver")
        self._answers = self.output(Float64, "shares_memory")
        self.input(Image, "image", self._answer)

    def _answer(self, image):
        logging.getLogger("localization_nodes.example").warning("a stage's warning")
        shares = np.shares_memory(pixels_of(image, "32FC1"), PIXELS)
        self._answers.publish(Float64(data=float(shares)))


def main():
    return run(Sender, Receiver)
