from dataclasses import fields

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import TimeReference

from localization_nodes.errors import InputError
from localization_nodes.nodes.messages.arrays import to_camera_info, to_image
from localization_nodes.nodes.messages.planes import segments_of, to_planes
from localization_nodes.nodes.messages.poses import to_header
from localization_nodes.nodes.synchronization import frames
from localization_nodes.pipeline.warm_up_frames import warm_up_frames
from localization_nodes.planes.segments import Segments

HEADER, FRAME = to_header(5.0, "optical"), warm_up_frames()[0]


def segments(count):
    random = np.random.default_rng(0)
    return Segments(*(random.random((count, *shape)) for shape in ((3,), (3, 3), (2,), (), ())))


def messages(**changes):
    parts = {
        frames.DEPTH: to_image(HEADER, changes.get("depth", FRAME.depth), "32FC1"),
        frames.CAMERA_INFO: to_camera_info(HEADER, changes.get("camera", FRAME.camera)),
        frames.SOURCE: TimeReference(header=HEADER, source=changes.get("sensor", "kinect2")),
        frames.PLANES: to_planes(HEADER, segments(changes.get("planes", 2))),
        frames.LABELS: to_image(HEADER, np.full(FRAME.depth.shape, 2), "16UC1"),
    }
    return frames.FrameMessages(parts)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_segments_travel_bit_for_bit(count):
    sent, cloud = segments(count), to_planes(HEADER, segments(count))
    received = segments_of(deserialize_message(serialize_message(cloud), type(cloud)))
    for field in fields(Segments):
        value = getattr(received, field.name)
        assert np.array_equal(value, getattr(sent, field.name))
        assert value.flags.c_contiguous


def test_a_frame_is_read_without_a_copy():
    parts = messages()
    frame = parts.frame()
    assert np.array_equal(frame.depth, FRAME.depth)
    assert (frame.camera, frame.sensor.name, frame.stamp) == (FRAME.camera, "kinect2", 5.0)
    assert np.shares_memory(frame.depth, np.frombuffer(parts.parts[frames.DEPTH].data))


@pytest.mark.parametrize(
    "change",
    [{"depth": FRAME.depth * np.nan}, {"camera": FRAME.camera.resized(8, 6)}, {"sensor": "x"}],
)
def test_foreign_frames_never_reach_a_stage(change):
    with pytest.raises(InputError, match="depth_ingest"):
        messages(**change).frame()


def test_labels_must_name_planes_that_exist():
    with pytest.raises(InputError, match="does not fit"):
        messages(planes=1).segmentation()


def test_a_cut_off_cloud_is_refused():
    cloud = to_planes(HEADER, segments(2))
    cloud.width = 3
    with pytest.raises(InputError, match="truncated"):
        segments_of(cloud)
