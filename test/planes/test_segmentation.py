import cv2
import numpy as np
import pytest

from benchmarks.segmentation import labelled_frame, mean_iou
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.depth.sensor import KINECT_1
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.depth_file import read_depth
from localization_nodes.geometry.camera import Camera
from localization_nodes.planes.cells import Cells
from localization_nodes.planes.outlines import outlines
from localization_nodes.settings.planes import PlaneSettings
from localization_nodes.stages.plane_segmentation import PlaneSegmentation

VGA = Camera(640, 480, 525.0, 520.0, 315.0, 243.0)
SMALL = VGA.resized(160, 120)
STEP = 0.00285  # Of a Kinect 1's inverse depth.
# Unit normals and distances: a floor, and two walls that meet.
CORNER = np.array([(0, -0.96, -0.28, 1.2), (0.6, 0.224, -0.768, 2.5), (-0.8, 0.168, -0.576, 2.2)])

both_methods = pytest.mark.parametrize("method", ["grid", "delaunay"])


def rays(camera):
    pixels = np.indices((camera.height, camera.width))[::-1].reshape(2, -1).T
    return camera.rays(pixels).reshape(camera.height, camera.width, 3)


def inverse_depths(planes, camera):
    return -rays(camera) @ (planes[:, :3] / planes[:, 3:]).T


def kinect(inverse, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.3, inverse.shape)
    return 1 / (np.round(inverse / STEP + noise) * STEP)


def segment(depth, camera, method="grid"):
    frame = DepthFrame(0.0, depth.astype(np.float32), camera)
    return PlaneSegmentation(PlaneSettings(method=method)).process(frame)


def degrees_between(normals, normal):
    return np.degrees(np.arccos(np.clip(normals @ normal, -1, 1)))


@pytest.mark.parametrize(
    ("method", "size"),
    [("grid", (640, 480)), ("grid", (317, 239)), ("grid", (1280, 720)), ("delaunay", (317, 239))],
)
def test_the_planes_of_a_noisy_corner_are_found_to_the_pixel(method, size):
    camera = VGA.resized(*size)
    inverse = inverse_depths(CORNER, camera)
    found = segment(kinect(inverse.max(axis=2)), camera, method)
    assert mean_iou(inverse.argmax(axis=2) + 1, found.labels) > 0.97
    assert len(found.segments) == 3 or method == "delaunay"
    for plane in CORNER:
        angles = degrees_between(found.segments.normals[:3], plane[:3])
        assert angles.min() < 0.15
        assert found.segments.distances[angles.argmin()] == pytest.approx(plane[3], abs=0.004)


def test_segments_agree_with_a_pca_of_their_true_points():
    inverse = inverse_depths(CORNER, VGA).max(axis=2)
    found = segment(1 / inverse, VGA)
    segments, points = found.segments, rays(VGA) / inverse[..., None]
    assert found.labels.dtype == np.uint16
    assert list(segments.counts) == sorted(np.bincount(found.labels.ravel())[1:], reverse=True)
    assert np.linalg.det(segments.axes) == pytest.approx(1)
    assert all(getattr(segments, name).flags.c_contiguous for name in segments.__slots__)
    for index in range(len(segments)):
        own = points[found.labels == index + 1]
        variances, directions = np.linalg.eigh(np.cov(own.T))
        assert segments.centroids[index] == pytest.approx(own.mean(axis=0), abs=1e-3)
        assert segments.spreads[index] == pytest.approx(variances[:0:-1], rel=0.01)
        assert np.abs(segments.axes[index].T @ directions[:, ::-1]) == pytest.approx(
            np.eye(3), abs=0.01
        )


def test_the_offset_variance_is_that_of_one_noisy_reading():
    segments = segment(1 / inverse_depths(CORNER, VGA).max(axis=2), VGA).segments
    noise = np.random.default_rng(0).normal(size=(20_000, 3))
    for index, centroid in enumerate(segments.centroids):
        depths = centroid[2] + (0.0005 + 0.001425 * centroid[2] ** 2) * noise[:, 2:]
        readings = VGA.rays(VGA.project(centroid) + noise[:, :2]) * depths
        variance = np.var(readings @ segments.normals[index])
        assert segments.offset_variances[index] == pytest.approx(variance, rel=0.05)


def test_the_tilt_variance_is_that_of_one_noisy_reading_a_deviation_from_the_centroid():
    segments = segment(1 / inverse_depths(CORNER, VGA).max(axis=2), VGA).segments
    errors = np.random.default_rng(0).normal(size=20_000)
    for index, variances in enumerate(segments.perturbation_variances):
        offsets = errors * np.sqrt(segments.offset_variances[index])
        tilts = [np.arctan2(offsets, np.sqrt(spread)) for spread in segments.spreads[index]]
        assert variances == pytest.approx(np.var([*tilts, offsets], axis=1), rel=0.05)


@pytest.mark.parametrize("scale", [0.3, 1.0, 2.0])
def test_the_noise_profile_is_scaled_to_the_frame(scale):
    deviation = scale * KINECT_1.deviation(2.0)
    depth = np.random.default_rng(0).normal(2.0, deviation, (480, 640)).astype(np.float32)
    cells = Cells.of(depth, KINECT_1)
    assert cells.noise.deviation(np.array(0.5)) == pytest.approx(deviation / 2.0**2, rel=0.06)
    assert cells.planar.all()


def test_a_small_far_slanted_face_does_not_lean_along_the_rays():
    plane = np.array([[0.6, 0.0, -0.8, 4.0]])
    inverse, window = inverse_depths(plane, VGA)[..., 0], np.zeros((480, 640))
    window[224:256, 304:336] = 1
    normals = [
        segment(kinect(inverse, seed) * window, VGA).segments.normals[0] for seed in range(50)
    ]
    mean = np.mean(normals, axis=0)
    assert degrees_between(mean / np.linalg.norm(mean), plane[0, :3]) < 0.5


def test_a_door_frame_beside_a_wall_is_kept():
    # The wall on the right steps 12 cm into the corridor, 3 m ahead.
    planes = np.array([(-1, 0, 0, 1.0), (0, 0, -1, 3.0), (-1, 0, 0, 0.88)])
    wall, face, beyond = inverse_depths(planes, VGA).transpose(2, 0, 1)
    inverse = np.maximum(np.maximum(wall, np.minimum(face, beyond)), 1 / 6)
    segments = segment(kinect(inverse), VGA).segments
    index = np.abs(segments.centroids - (0.94, 0, 3)).sum(axis=1).argmin()
    assert degrees_between(segments.normals[index], planes[1, :3]) < 5
    assert segments.centroids[index, 2] == pytest.approx(3, abs=0.01)


@both_methods
@pytest.mark.parametrize("far", [2.1, 4.0])
def test_no_segment_spans_a_jump(method, far):
    inverse = np.full((120, 160), 1 / far)
    inverse[21:99, 43:110] = 1 / 2.0
    found = segment(kinect(inverse), SMALL, method)
    assert found.segments.distances == pytest.approx([far, 2.0], abs=0.005)
    assert not (found.labels[inverse == 0.5] == 1).any()
    assert not (found.labels[inverse != 0.5] == 2).any()


def test_a_warped_wall_stays_whole():
    radii = np.sum(rays(VGA)[..., :2] ** 2, axis=2)
    found = segment(kinect(1 / 2.5 + 2 * STEP * radii / radii.max()), VGA)
    assert found.segments.counts[0] > 0.97 * found.labels.size


@both_methods
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, -1.0])
def test_a_frame_without_readings_has_no_segments(method, value):
    found = segment(np.full((120, 160), value), SMALL, method)
    assert len(found.segments) == 0
    assert not found.labels.any()
    assert outlines(found, SMALL) == []


@both_methods
@pytest.mark.parametrize("size", [(1, 1), (200, 1), (1, 200), (3, 5), (33, 17), (101, 67)])
def test_any_size_and_any_rubbish_give_finite_segments(method, size):
    camera, random = VGA.resized(*size), np.random.default_rng(0)
    flat = np.where(random.random(size[::-1]) < 0.1, 0.0, 2.0)
    rubbish = random.choice([0, np.nan, np.inf, -3, 1e-30, 1e30, 0.5, 2, 7], size[::-1])
    for depth in (flat, rubbish, random.uniform(0.5, 8, size[::-1])):
        found = segment(depth, camera, method)
        assert found.labels.shape == depth.shape
        assert found.labels.max() == len(found.segments)
        assert not found.labels[~(depth > 0)].any()
        assert np.isfinite(found.segments.perturbation_variances).all()
        assert all(np.isfinite(polygon).all() for polygon in outlines(found, camera))
    assert len(segment(flat, camera, method).segments) == (min(size) > 5)


@pytest.mark.parametrize("convex", [False, True])
def test_outlines_lie_on_their_planes_and_enclose_their_pixels(convex):
    found = segment(kinect(inverse_depths(CORNER, VGA).max(axis=2)), VGA)
    for index, polygon in enumerate(outlines(found, VGA, convex=convex)):
        normal, own = found.segments.normals[index], found.labels == index + 1
        assert polygon @ normal == pytest.approx(-found.segments.distances[index])
        assert np.cross(polygon, np.roll(polygon, -1, axis=0)).sum(axis=0) @ normal > 0
        corners = VGA.project(polygon).round().astype(np.int32)
        filled = cv2.fillPoly(np.zeros(own.shape, np.uint8), [corners], 1) > 0
        assert (filled & own).sum() / (filled | own).sum() > 0.9


def test_the_score_counts_connected_patches():
    truth = np.zeros((10, 30), int)
    truth[:, :10] = truth[:, 20:] = 1
    truth[0, 15] = 2  # Too small to count.
    assert mean_iou(truth, (truth == 1).astype(int)) == 0.5
    assert mean_iou(truth, np.zeros_like(truth)) == 0


def test_the_labelled_frame(data):
    frame, truth = labelled_frame(data)
    assert mean_iou(truth, segment(frame.depth, frame.camera).labels) >= 0.85


def test_a_real_floor_is_one_segment_at_right_angles_to_a_cabinet(data):
    folder = data / "rgbd" / "fr3_cabinet"
    depth = read_depth(sorted((folder / "depth").iterdir())[5], 5000)
    segments = segment(depth, read_camera(folder / "camera.yaml")).segments
    assert segments.counts[:3].sum() > 0.93 * np.count_nonzero(depth)
    angles = degrees_between(segments.normals[1:3], segments.normals[0])
    assert sorted(angles) == pytest.approx([0, 90], abs=3)
