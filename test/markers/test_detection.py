import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose, UncertainPose
from localization_nodes.markers import detector, sizing
from localization_nodes.markers.target import CHESSBOARD, HOLES, Board, Marker, Target
from localization_nodes.settings.markers import MarkerSettings
from localization_nodes.simulator.bench import BENCH_CAMERA, bench_pose, bench_target
from localization_nodes.simulator.target_camera import Exposure, TargetCamera
from localization_nodes.stages.marker_pose import MarkerPose

CAMERA = Camera(640, 480, 600.0, 600.0, 319.5, 239.5)
RANDOM = np.random.default_rng(0)


def located(target, image, camera=CAMERA, mount=None):
    return MarkerPose(MarkerSettings(), target).process(image, camera, mount)


def assert_near(estimate, pose, metres=0.002, degrees=0.3):
    offset = pose.inverse() @ estimate.target.mean
    assert offset.distance < metres and math.degrees(offset.angle) < degrees


@pytest.mark.parametrize("number", range(1, 9))
def test_a_lone_hole_marker_is_read_whichever_way_up(number):
    target = Target(HOLES, (Marker(number, 0.1, Pose.identity()),))
    pose = Pose.from_euler((0.02, 0.01, 0.5), math.pi - 0.5, 0.2, 0.9 * number)
    assert_near(located(target, TargetCamera(target, CAMERA).photograph(pose, RANDOM)), pose)


def test_markers_with_another_layout_of_holes_are_turned_by_their_neighbours():
    target = bench_target()
    quarter = [Pose.from_euler((0, 0, 0), 0, 0, k * math.pi / 2) for k in range(8)]
    turned = [replace(m, pose=m.pose @ q) for m, q in zip(target.markers, quarter, strict=True)]
    pose = bench_pose(target, 40.0, 1.0)
    estimate = located(
        target, TargetCamera(Target(HOLES, tuple(turned)), CAMERA).photograph(pose, RANDOM)
    )
    assert estimate.detection.ids == tuple(range(1, 9))
    assert_near(estimate, pose)


@pytest.mark.parametrize("family", [HOLES, "4x4_50"])
def test_corners_are_sub_pixel_through_a_wide_lens(family):
    camera, target = replace(CAMERA, distortion=(-0.3, 0.1)), bench_target(family)
    pose = bench_pose(target, 45.0, 0.55)
    found = located(target, TargetCamera(target, camera).photograph(pose, RANDOM), camera).detection
    assert len(found.ids) == 8
    assert np.std(found.pixels - camera.project(pose.apply(found.points))) < 0.125


def test_a_deep_shadow_across_the_target_loses_no_marker():
    target = bench_target()
    pose = bench_pose(target, 45.0, 0.8)
    image = TargetCamera(target, CAMERA, Exposure(noise=1.5)).photograph(pose, RANDOM)
    light = np.interp(np.arange(480), (150, 260), (1.0, 0.25))[:, None]
    estimate = located(target, (image * light).astype(np.uint8))
    assert len(estimate.detection.ids) == 8
    assert_near(estimate, pose)


@pytest.mark.parametrize(
    "target",
    [
        Target(CHESSBOARD, board=Board(9, 6, 0.025)),
        Target("5x5_100", board=Board(4, 5, 0.04, 0.028)),
        Target("5x5_100", board=Board(4, 5, 0.04, 0.028, legacy=True)),
    ],
)
def test_printed_boards_are_found_in_their_own_frames(target):
    pose = Pose.from_euler((-0.1, -0.1, 0.5), 0.2, -0.3, 0.1)
    assert_near(located(target, TargetCamera(target, CAMERA).photograph(pose, RANDOM)), pose, 0.001)


@pytest.mark.parametrize("family", [HOLES, "4x4_50", CHESSBOARD])
def test_images_without_the_target_give_nothing(family):
    target = (
        Target(family, board=Board(9, 6, 0.02)) if family == CHESSBOARD else bench_target(family)
    )
    framed = np.full((480, 640), 200, np.uint8)
    cv2.rectangle(framed, (100, 100), (200, 200), 0, 10)
    cv2.circle(framed, (150, 150), 6, 0, -1)
    noise = cv2.resize(RANDOM.integers(0, 256, (60, 80), np.uint8), (640, 480))
    for image in (framed, noise, np.zeros((480, 640), np.uint8), np.zeros((3, 4), np.uint8)):
        assert located(target, image) is None


def test_tracking_searches_a_region_and_recovers_from_a_jump(monkeypatch):
    target, searched = bench_target(), []
    find = detector.find_hole_markers
    monkeypatch.setattr(detector, "find_hole_markers", lambda g: searched.append(g.size) or find(g))
    stage, photographer = MarkerPose(MarkerSettings(), target), TargetCamera(target, CAMERA)
    for across in (-0.3, -0.29, -0.28, 0.3):
        pose = Pose(np.eye(3), np.array([across, 0, 0])) @ bench_pose(target, 45.0, 1.15)
        assert_near(stage.process(photographer.photograph(pose, RANDOM), CAMERA), pose, 0.004, 0.5)
    assert [size < 640 * 480 for size in searched] == [False, True, True, True, False]


def test_a_placed_target_gives_the_base_in_the_map():
    place = Pose.from_euler((5.0, 2.0, 0.6), math.pi / 2, 0.0, -math.pi / 2)
    target = Target(
        "4x4_50",
        (Marker(7, 0.2, Pose.identity()),),
        place=UncertainPose.isotropic(place, 0.01, 0.005),
    )
    mount = Pose.from_euler((0.1, 0.0, 0.5), 0.0, 0.05, 0.0) @ BODY_FROM_OPTICAL
    base = Pose.from_euler((3.5, 1.3, 0.0), 0.0, 0.0, 0.4)
    image = TargetCamera(target, CAMERA).photograph((base @ mount).inverse() @ place, RANDOM)
    viewer = located(target, image, mount=mount).viewer
    assert (base.inverse() @ viewer.mean).distance < 0.02
    assert viewer.mahalanobis_squared(base) < 12.6
    assert 0.01 < math.sqrt(viewer.covariance[1, 1]) < 0.05


def test_the_covariance_covers_a_print_that_is_a_little_too_large():
    target, size = bench_target(), 1.0 + MarkerSettings().scale_deviation
    pose = bench_pose(target, 40.0, 1.0)
    # A larger print at this pose looks like the true one, nearer by the same factor.
    image = TargetCamera(target, CAMERA).photograph(
        Pose(pose.rotation, pose.translation / size), np.random.default_rng(0)
    )
    found = located(target, image).target
    along_sight = found.in_parent_axes()[2, 2] ** 0.5
    assert 0.5 < abs(found.mean.translation[2] - pose.translation[2]) / along_sight < 2.0


def test_sizing_rules_give_the_thesis_figures():
    assert sizing.resolution(BENCH_CAMERA, 3.0) == pytest.approx(0.0016, abs=5e-5)
    assert sizing.working_range(BENCH_CAMERA, bench_target())[0] == pytest.approx(0.41, abs=0.005)
    by_field_of_view = 2 * 50 * 3.0 * math.tan(math.radians(57 / 2)) / 2040
    assert sizing.marker_size(BENCH_CAMERA, 3.0, 50) == pytest.approx(by_field_of_view, rel=0.01)
