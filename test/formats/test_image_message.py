import struct

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.bags import CAMERA, Messages, encoded, millimetres

from localization_nodes.errors import InputError
from localization_nodes.formats.cloud_message import cloud_camera, cloud_colour
from localization_nodes.formats.image_message import colour_from_message, depth_from_message
from localization_nodes.formats.rvl import decode_rvl

MAKE = Messages()
UNITS = millimetres()
UNITS[0, :2] = 0, 65535
METRES = np.where(UNITS == 65535, 0, UNITS / 1000)
UNINITIALIZED = struct.pack("<iff", 0, float("nan"), 3e33)


def rvl(pixels):
    """A plain encoder, written from the description of the format."""
    values, numbers, previous = [int(value) for value in pixels.ravel()], [], 0
    while values:
        zeros = next((i for i, value in enumerate(values) if value), len(values))
        end = next((i for i in range(zeros, len(values)) if not values[i]), len(values))
        numbers += [zeros, end - zeros]
        for value in values[zeros:end]:
            numbers.append(
                2 * (value - previous) if value >= previous else 2 * (previous - value) - 1
            )
            previous = value
        values = values[end:]
    digits = ""
    for number in numbers:
        *groups, last = f"{number:o}"[::-1]
        digits += "".join(f"{int(group) | 8:x}" for group in groups) + last
    words = [digits[start : start + 8].ljust(8, "0") for start in range(0, len(digits), 8)]
    return b"".join(int(word, 16).to_bytes(4, "little") for word in words)


def payload(pixels, codec):
    if codec == " rvl":
        return struct.pack("<II", *pixels.shape[::-1]) + rvl(pixels)
    return encoded(pixels)


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", ["16UC1", "mono16", "32FC1"])
def test_raw_depth(encoding, order, padding):
    pixels = METRES.astype(f"{order}f4") if encoding == "32FC1" else UNITS.astype(f"{order}u2")
    depth = depth_from_message(MAKE.image(1, pixels, encoding, padding=padding))
    assert depth.dtype == np.float32
    assert depth.flags.c_contiguous
    np.testing.assert_allclose(depth, METRES, rtol=1e-6)


def test_floats_that_are_no_reading_become_zero():
    pixels = np.array([[np.nan, np.inf, -np.inf, -1, 0, 2]], np.float32)
    assert depth_from_message(MAKE.image(1, pixels, "32FC1")).tolist() == [[0, 0, 0, 0, 0, 2]]


@pytest.mark.parametrize("suffix", [".png", ".tiff"])
def test_compressed_depth_pictures(suffix):
    message = MAKE.compressed(1, "16UC1; png compressed", encoded(UNITS, suffix))
    np.testing.assert_allclose(depth_from_message(message), METRES, rtol=1e-6)


@pytest.mark.parametrize("codec", ["", " png", " rvl"])
def test_compressed_depth_transport(codec):
    form = f"; compressedDepth{codec}"
    message = MAKE.compressed(1, f"16UC1{form}", UNINITIALIZED + payload(UNITS, codec))
    np.testing.assert_allclose(depth_from_message(message), METRES, rtol=1e-6)

    a, b = 100 * 101, 1 - 100 * 101 / 10
    inverse = np.where(METRES > 0, a / np.maximum(METRES, 1e-3) + b, 0).astype(np.uint16)
    message = MAKE.compressed(
        1, f"32FC1{form}", struct.pack("<iff", 0, a, b) + payload(inverse, codec)
    )
    np.testing.assert_allclose(depth_from_message(message), METRES, atol=5e-4)


def test_rvl_known_answer():
    stream = bytes.fromhex("41f38a2200000015")
    assert decode_rvl(stream, 6, 1).tolist() == [[0, 0, 1000, 1002, 0, 999]]


@given(arrays(np.uint16, (3, 7)))
def test_rvl_round_trip(pixels):
    assert np.array_equal(decode_rvl(rvl(pixels), 7, 3), pixels)


@given(
    st.binary(max_size=64),
    st.sampled_from(["16UC1; compressedDepth rvl", "32FC1; compressedDepth"]),
)
def test_random_bytes_give_an_image_or_an_explanation(data, form):
    message = MAKE.compressed(1, form, UNINITIALIZED + struct.pack("<II", 5, 4) + data)
    try:
        assert depth_from_message(message).shape == (4, 5)
    except InputError as error:
        assert "truncated" in str(error)


@pytest.mark.parametrize(("order", "padding"), [("<", 0), (">", 5)])
def test_organized_clouds(order, padding):
    colour = np.random.default_rng(0).integers(256, size=(24, 32, 3), dtype=np.uint8)
    cloud = MAKE.cloud(1, METRES, colour=colour, order=order, padding=padding)
    np.testing.assert_allclose(depth_from_message(cloud), METRES, rtol=1e-6)
    assert cloud_camera(cloud).matrix == pytest.approx(CAMERA.matrix, abs=1e-3)
    assert np.array_equal(cloud_colour(cloud), colour)


def changed(message, **fields):
    vars(message).update(fields)
    return message


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (changed(MAKE.image(1, UNITS), height=25), "truncated"),
        (changed(MAKE.image(1, UNITS), step=10), "malformed"),
        (changed(MAKE.image(1, UNITS), width=0), "empty"),
        (changed(MAKE.image(1, UNITS), width=10**5, height=10**5), "over the limit"),
        (MAKE.image(1, UNITS.astype(np.uint8), "mono8"), "not depth"),
        (MAKE.compressed(1, "png", encoded(UNITS.astype(np.uint8))), "8 bits"),
        (MAKE.compressed(1, "png", b""), "truncated"),
        (MAKE.compressed(1, "16UC1; compressedDepth", UNINITIALIZED), "truncated"),
        (changed(MAKE.cloud(1, METRES), height=1), "not organized"),
        (changed(MAKE.cloud(1, METRES), height=25), "truncated"),
        (changed(MAKE.cloud(1, METRES), fields=[]), "no floating-point field"),
    ],
)
def test_faults_are_named(message, cause):
    with pytest.raises(InputError, match=cause):
        depth_from_message(message)


def test_a_cloud_in_a_body_frame_is_refused():
    cloud = MAKE.cloud(1, METRES)
    cloud.fields[0].name, cloud.fields[1].name, cloud.fields[2].name = "yzx"
    with pytest.raises(InputError, match="optical"):
        cloud_camera(cloud)


@pytest.mark.parametrize("encoding", ["rgb8", "bgr8", "rgba8", "bgra8", "jpeg", "grbg", "rggb"])
def test_colour_comes_out_as_rgb(encoding):
    levels = {"r": 200, "g": 100, "b": 30, "a": 255}
    if encoding == "jpeg":
        picture = cv2.cvtColor(np.full((8, 8, 3), (200, 100, 30), np.uint8), cv2.COLOR_RGB2BGR)
        message = MAKE.compressed(1, "rgb8; jpeg compressed bgr8", encoded(picture, ".jpg"))
    elif encoding.endswith("8"):
        pixels = np.full((8, 8, len(encoding) - 1), [levels[c] for c in encoding[:-1]], np.uint8)
        message = MAKE.image(1, pixels, encoding, padding=1)
    else:
        tile = np.array([levels[c] for c in encoding], np.uint8).reshape(2, 2)
        message = MAKE.image(1, np.tile(tile, (4, 4)), f"bayer_{encoding}8")
    assert colour_from_message(message)[4, 4].tolist() == pytest.approx([200, 100, 30], abs=3)


def test_gazebo_s_cloud_has_x_forward():
    cloud = MAKE.cloud(1, METRES)
    points = cloud.data.view("<f4").reshape(-1, 8)
    points[:, :3] = np.nan_to_num(points[:, [2, 0, 1]] * (1, -1, -1), nan=np.inf)
    np.testing.assert_allclose(depth_from_message(cloud), METRES, rtol=1e-6)
    assert cloud_camera(cloud).matrix == pytest.approx(CAMERA.matrix, abs=1e-3)
