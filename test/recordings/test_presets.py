"""Bags of each camera preset's driver, against the truth. benchmarks/presets.py has a lap."""

from dataclasses import replace

import numpy as np
import pytest
from support import bags
from support.driver_interfaces import KINECT_COLOUR, KINECT_INFRARED
from support.driver_messages import MAKE, Route
from support.preset_bags import position_errors, record

from localization_nodes.nodes.bringup.drivers import CAMERAS
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.depth import DepthSettings
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.simulator.simulation import START_STAMP

STAMPS = START_STAMP + 3.0 + 0.5 * np.arange(7)


@pytest.fixture(scope="module")
def route():
    return Route()


@pytest.mark.parametrize("camera", CAMERAS)
def test_poses_follow_the_truth(camera, route, tmp_path):
    """Over 1.5 m. With the infrared lens's intrinsics, kinect1 is 4.7 cm off."""
    bag = record(tmp_path / "bag", camera, route, STAMPS)
    errors = position_errors(bag, camera, route, tmp_path)
    assert len(errors) == len(STAMPS)
    assert errors.max() < 0.025


def depth_lens(folder, topic, stated, colour=None, colour_frame="rgb", depth_only=False):
    start, depth = bags.START, np.full((480, 640), 2000, np.uint16)
    records = [
        (f"/kinect/{topic}/image_raw", start, MAKE.image(start, depth, frame="rgb")),
        (f"/kinect/{topic}/camera_info", start, MAKE.info(start, stated, "rgb")),
    ]
    if colour:
        records.append(("/kinect/rgb/camera_info", start, MAKE.info(start, colour, colour_frame)))
    bag, settings = MAKE.write(folder / "bag", records), DepthSettings(depth_only=depth_only)
    with open_recording(bag, RecordingSettings(), depth=settings) as recording:
        return next(recording.captures()).camera


OWN_INFRARED, OWN_COLOUR = replace(KINECT_INFRARED, fx=580.0), replace(KINECT_COLOUR, fx=520.0)


@pytest.mark.parametrize(
    ("arguments", "focal_length"),
    [
        (("depth_registered", OWN_INFRARED, OWN_COLOUR), 520.0),
        (("depth_registered", OWN_INFRARED, OWN_COLOUR, "rgb", True), 520.0),
        (("depth_registered", KINECT_INFRARED, OWN_COLOUR), 520.0),
        (("depth_registered", KINECT_INFRARED), KINECT_COLOUR.fx),
        (("depth_registered", OWN_INFRARED, OWN_COLOUR, "another_camera"), 580.0),
        (("depth_registered", OWN_INFRARED, OWN_COLOUR.resized(1280, 960)), 580.0),
        (("depth", KINECT_INFRARED, OWN_COLOUR), KINECT_INFRARED.fx),
    ],
)
def test_only_depth_that_is_registered_takes_the_colour_lens(tmp_path, arguments, focal_length):
    assert depth_lens(tmp_path, *arguments).fx == pytest.approx(focal_length)
