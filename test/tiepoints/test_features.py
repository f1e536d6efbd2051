from dataclasses import replace

import cv2
import numpy as np
import pytest

from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.robust.model import NoModel
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.simulator.rig import GROUND_KINECT_2, PIONEER
from localization_nodes.simulator.scenarios import ground_lap
from localization_nodes.tiepoints.descriptor import describe
from localization_nodes.tiepoints.extraction import extract, extract_image
from localization_nodes.tiepoints.features import Features
from localization_nodes.tiepoints.matching import match
from localization_nodes.tiepoints.rigid_fit import fit_rigid
from localization_nodes.tiepoints.warm_up import textured_frames

CAMERA = GROUND_KINECT_2.camera


@pytest.fixture(scope="module")
def lap():
    return ground_lap()


def test_features_are_small_spread_and_on_the_surface(lap):
    frame, _, truth = lap[0]
    features = extract(frame)
    assert len(features) == 450
    assert sum(array.nbytes for array in features.arrays().values()) < 30_000
    counts = np.histogram2d(*features.pixels.T, 3, [(0, 512), (0, 424)])[0]
    assert counts.min() > 20
    deep = features[features.has_depth]
    assert len(deep) > 350
    ground = (truth @ lap.mount).apply(deep.points)
    assert np.abs(ground[:, 2]).max() < 0.04


def test_spots_are_found_to_a_tenth_of_a_pixel():
    centres = 40 * (1 + np.indices((5, 4)).reshape(2, -1).T) + np.linspace(0, 1, 40).reshape(-1, 2)
    y, x = np.indices((200, 240))
    spots = sum(np.exp(-((x - u) ** 2 + (y - v) ** 2) / 18) for u, v in centres)
    features = extract_image(np.rint(60 + 150 * spots).astype(np.uint8), CAMERA)
    gaps = np.linalg.norm(features.pixels[:, None] - centres, axis=2)
    for scale in np.unique(features.scales)[:3]:
        assert gaps[features.scales == scale].min(axis=0).max() < 0.1 * scale


def test_the_descriptor_never_changes():
    """Stored maps hold descriptors. A few bits may differ by rounding."""
    y, x = np.indices((64, 64))
    level = (np.sin(0.3 * x + 0.002 * y * y) + np.cos(0.004 * x * y)).astype(np.float32)
    stored = np.frombuffer(
        bytes.fromhex("0803084fc0006ac0066ac0266001356007b54017b0c71ab08b5aa39bd8639dc5"), np.uint8
    )
    assert np.unpackbits(describe(level, np.array([[30.2, 33.7]]))[0] ^ stored).sum() <= 2


@pytest.mark.parametrize("detector", ["binary", "sift"])
@pytest.mark.parametrize("degrees", [(0, 0, 45), (0, 0, 180), (0, 30, 0), (0, 30, 90)])
def test_matching_survives_rolls_and_turns(lap, detector, degrees):
    settings, start = TiePointSettings(detector=detector), lap[0].truth
    motion = Pose.from_euler((0.1, 0, 0), *np.radians(degrees))
    moved = start @ lap.mount @ motion @ lap.mount.inverse()
    fit = fit_rigid(*(extract(lap.render(pose), settings) for pose in (start, moved)))
    assert len(fit.inliers) > 30
    assert fit.a_from_b.mean.local(motion) == pytest.approx(np.zeros(6), abs=0.01)


def test_a_real_wall_is_matched_from_forty_degrees_aside(data):
    folder = data / "tiepoints" / "oxford_graf"
    a, b = (extract_image(cv2.imread(str(folder / f"graf{k}.png"), 0), CAMERA) for k in (1, 3))
    storage = cv2.FileStorage(str(folder / "H1to3p.xml"), cv2.FILE_STORAGE_READ)
    i, j = match(a, b).T
    carried = cv2.perspectiveTransform(a.pixels[i][None], storage.getFirstTopLevelNode().mat())[0]
    assert np.sum(np.linalg.norm(carried - b.pixels[j], axis=1) < 5) > 35


def test_unrelated_views_give_no_model(lap):
    views = [extract(lap[index].frame) for index in range(0, 700, 120)]
    assert all(isinstance(fit_rigid(views[0], view), NoModel) for view in views[1:])
    assert isinstance(fit_rigid(views[0], Features.empty()), NoModel)


def test_a_prediction_admits_only_what_it_allows(lap):
    first, second = lap[20], lap[26]
    a, b = extract(first.frame), extract(second.frame)
    motion = (first.truth @ lap.mount).inverse() @ second.truth @ lap.mount
    guided, misled = (UncertainPose.isotropic(p, 0.005, 0.005) for p in (motion, motion.inverse()))
    free = len(fit_rigid(a, b).inliers)
    assert len(fit_rigid(a, b, match(a, b, guided)).inliers) >= free
    assert isinstance(fit_rigid(a, b, match(a, b, misled)), NoModel)


@pytest.mark.parametrize("noise", [0, 2, 10])
def test_darkness_gives_no_features(noise):
    image = np.random.default_rng(0).normal(25, noise, (480, 640)).clip(0).astype(np.uint8)
    assert len(extract_image(image, PIONEER.camera)) < 5


@pytest.mark.parametrize("detector", ["binary", "sift"])
def test_tiny_images_and_frames_without_colour_give_none(detector):
    settings = TiePointSettings(detector=detector)
    for shape in ((1, 1), (3, 500), (47, 47)):
        assert not len(extract_image(np.zeros(shape, np.uint8), CAMERA, settings))
    assert not len(extract(DepthFrame(0.0, np.ones((424, 512), np.float32), CAMERA), settings))


def test_a_mask_of_any_size_keeps_features_out(lap):
    features = extract(lap[0].frame, mask=np.array([[True, False]]))
    assert len(features) > 300
    assert features.pixels[:, 0].max() < 256


def test_a_depth_edge_gives_no_point():
    features = extract(textured_frames()[0])
    on_edge = np.abs(features.pixels[:, 1] - 89.5) < 1.5
    assert on_edge.any()
    assert not features.has_depth[on_edge].any()
    assert set(features.depths.round(4).tolist()) == {0.0, 1.0, 2.0}


def test_a_fisheye_gives_the_rays_of_a_pinhole(lap):
    image = lap[0].frame.colour
    fisheye = replace(CAMERA, distortion=(0.05, -0.01, 0.0, 0.0), fisheye=True)
    pixels = np.indices(image.shape[:2])[::-1].reshape(2, -1).T
    sources = CAMERA.project(fisheye.rays(pixels)).reshape(424, 512, 2).astype(np.float32)
    a = extract_image(image, CAMERA)
    b = extract_image(cv2.remap(image, sources, None, cv2.INTER_LINEAR), fisheye)
    i, j = match(a, b).T
    assert len(i) > 100
    assert np.median(np.linalg.norm(a.rays[i] - b.rays[j], axis=1)) < 0.5 / CAMERA.fx


def test_a_very_wide_lens_keeps_only_rays_that_it_can_have(lap):
    lens = Camera(512, 424, 130.0, 130.0, 255.5, 211.5, (0.0,) * 4, fisheye=True)
    features = extract_image(lap[0].frame.colour, lens)
    assert 100 < len(features) < 450
    assert lens.project(features.directions) == pytest.approx(features.pixels, abs=0.1)
