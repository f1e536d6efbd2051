import numpy as np
from hypothesis import given, strategies
from hypothesis.extra.numpy import array_shapes, arrays

from localization_nodes.formats.rvl import decode_rvl, encode_rvl


def test_the_bytes_are_those_of_image_transport():
    assert encode_rvl(np.array([[0, 0, 1000, 1002, 0, 999]])).hex() == "41f38a2200000015"


@given(
    arrays(
        np.uint16,
        array_shapes(min_dims=2, max_dims=2),
        elements=strategies.sampled_from([0, 1, 900, 65535]),
        fill=strategies.nothing(),
    )
)
def test_nothing_is_lost(pixels):
    assert np.array_equal(decode_rvl(encode_rvl(pixels), *pixels.shape[::-1]), pixels)
