"""cv_bridge and the offline decoder, which must agree, as a bag and a live run must."""

import array
import subprocess
import sys

import numpy as np
import pytest
from sensor_msgs.msg import Image

from localization_nodes.errors import InputError
from localization_nodes.formats.image_message import COLOUR_ENCODINGS, colour_from_message
from localization_nodes.nodes.messages.colour import colour_of_image, load_cv_bridge

# What NumPy 2 and the compiled module do when it was built for NumPy 1.
BUILT_FOR_NUMPY_1 = """
import os, sys
sys.stderr.write("A module that was compiled using NumPy 1.x cannot be run in NumPy 2")
class CvBridge:
    def encoding_to_cvtype2(self, encoding): return 16
    def imgmsg_to_cv2(self, message, encoding): os._exit(139)
"""
DECODE_TWICE = """
import sys
sys.path.insert(0, sys.argv[1])
from sensor_msgs.msg import Image
from localization_nodes.nodes.messages.colour import colour_of_image
for _ in range(2):
    print(colour_of_image(Image(width=1, height=1, step=3, encoding="bgr8", data=[1, 2, 3])))
"""


def image(pixels, encoding):
    height, width = pixels.shape[:2]
    data = array.array("B", pixels.tobytes())
    return Image(width=width, height=height, step=len(data) // height, encoding=encoding, data=data)


@pytest.mark.parametrize("encoding", COLOUR_ENCODINGS)
def test_every_offline_encoding_gives_the_same_pixels_live(encoding):
    shape = 6, 8, COLOUR_ENCODINGS[encoding][0]
    message = image(np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8), encoding)
    assert np.array_equal(colour_of_image(message), colour_from_message(message))


def test_cv_bridge_adds_the_16_bit_encodings():
    if load_cv_bridge() is None:
        pytest.skip("this cv_bridge was built for another NumPy")
    pixels = np.tile(np.array([0, 257 * 100, 65535], np.uint16), (2, 2, 1))
    assert (colour_of_image(image(pixels, "bgr16")) == (255, 100, 0)).all()
    assert (colour_of_image(image(pixels[:, :, 1], "mono16")) == 100).all()


@pytest.mark.parametrize(("field", "value"), [("height", 60), ("width", 9), ("encoding", "x")])
def test_a_malformed_image_is_refused_with_its_cause(field, value):
    message = image(np.zeros((6, 8, 3), np.uint8), "bgr8")
    setattr(message, field, value)
    with pytest.raises(InputError, match=r"truncated|not supported"):
        colour_of_image(message)


@pytest.mark.parametrize("source", [BUILT_FOR_NUMPY_1, "raise ImportError"], ids=["crash", "none"])
def test_without_a_usable_cv_bridge_images_are_decoded_after_one_warning(tmp_path, source):
    (tmp_path / "cv_bridge.py").write_text(source)
    command = [sys.executable, "-c", DECODE_TWICE, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.split("\n") == ["[[[3 2 1]]]"] * 2 + [""]
    assert result.stderr.count("cv_bridge cannot be used") == 1
