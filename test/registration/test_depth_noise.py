from dataclasses import replace

import numpy as np
import pytest
from support.views import furnished_room

from localization_nodes.depth.learnt_noise import NoiseLearner
from localization_nodes.depth.sensor import KINECT_1, KINECT_2, REALSENSE
from localization_nodes.geometry.pose import Pose
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

RANGES = np.array([0.7, 1.5, 3.0, 5.0])


@pytest.mark.parametrize("sensor", [KINECT_1, KINECT_2, REALSENSE])
def test_the_learner_finds_each_sensors_curve(sensor):
    learner, random = NoiseLearner(KINECT_1), np.random.default_rng(0)
    for _ in range(5):
        depths = random.uniform(0.5, 6, 3000)
        residuals = random.normal(0, sensor.deviation(depths))
        residuals[:100] = 1.0
        learner.add(depths, residuals)
    np.testing.assert_allclose(
        learner.sensor.deviation(RANGES), sensor.deviation(RANGES), rtol=0.25
    )
    assert (learner.sensor is KINECT_1) == (sensor is KINECT_1)


def views(change, count=8):
    """Of a camera that creeps through a room, with `change` made to each depth image."""
    (simulation, start), random = furnished_room(), np.random.default_rng(0)
    stage, planes = PlaneRegistration(Settings().registration), PlaneSegmentation(Settings().planes)
    for index in range(count):
        frame = simulation.render(
            start @ Pose.from_euler((0.01 * index, 0, 0), 0, 0, 0), index / 10
        )
        frame = replace(frame, depth=change(frame.depth, random).astype(np.float32))
        stage.process(frame, planes.process(frame))
    return stage.view


def test_a_noisier_camera_needs_no_profile():
    def noisier(depth, random):
        noise = np.kron(random.normal(0, 1, (60, 80)), np.ones((4, 4)))
        return depth + 2.5 * KINECT_1.deviation(depth) * noise * (depth > 0)

    assert views(lambda depth, _: depth).sensor is KINECT_1
    # Both frames have the added noise, and cells do not average it away as they do a Kinect's.
    ratio = views(noisier).sensor.deviation(2.0) / KINECT_1.deviation(2.0)
    assert ratio == pytest.approx(np.hypot(1.0, 2.5 * np.sqrt(2)), rel=0.2)


def test_a_pane_that_flickers_counts_less_and_nothing_else_does():
    def with_pane(depth, random):
        depth = depth.copy()
        depth[60:140, 100:200] *= 1.0 + 0.1 * random.normal()
        return depth

    view = views(with_pane)
    flickers = view.flicker > 0
    assert flickers[35:65, 55:95].mean() > 0.8
    flickers[25:75, 45:105] = False
    assert flickers.mean() < 0.01
    deviations = view.surface[:, 6].reshape(view.depth.shape)
    plain = replace(view, flicker=None).surface[:, 6].reshape(view.depth.shape)
    assert np.median(deviations[35:65, 55:95] / np.maximum(plain[35:65, 55:95], 1e-9)) > 3
