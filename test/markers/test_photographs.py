import math

import cv2
import numpy as np

from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.geometry.pose import Pose
from localization_nodes.markers.observations import TargetObservations
from localization_nodes.markers.p3p import p3p
from localization_nodes.markers.pnp import refine_pose
from localization_nodes.markers.target import CHESSBOARD, Board, Marker, Target
from localization_nodes.offline.pictures import read_grey
from localization_nodes.settings.markers import MarkerSettings
from localization_nodes.stages.marker_pose import MarkerPose


def is_near(one, two, metres, degrees):
    offset = one.inverse() @ two
    return offset.distance < metres and math.degrees(offset.angle) < degrees


def test_chessboard_poses_match_the_published_ones(data):
    folder = data / "calibration" / "opencv_chessboard"
    camera, target = (
        read_camera(folder / "left_intrinsics.yml"),
        Target(CHESSBOARD, board=Board(9, 6, 0.025)),
    )
    vectors = np.reshape(
        read_yaml(folder / "left_intrinsics.yml")["extrinsic_parameters"]["data"], (-1, 6)
    )
    for file, vector in zip(sorted(folder.glob("left*.jpg")), vectors, strict=True):
        grey, published = read_grey(file), Pose.from_vector(np.roll(vector, 3))
        estimate = MarkerPose(MarkerSettings(), target).process(grey, camera)
        assert estimate.fit.error < 0.25 and estimate.fit.inliers == 54
        # In these two, the published fit used corners that its wide window had pulled pixels off.
        limits = (0.0012, 0.6) if file.stem in ("left02", "left13") else (0.001, 0.2)
        assert is_near(estimate.target.mean, published, *limits)

        theirs = cv2.findChessboardCorners(grey, (9, 6))[1]
        theirs = cv2.cornerSubPix(grey, theirs, (11, 11), (-1, -1), (3, 30, 0.1))
        seen = TargetObservations.of(target.points, theirs, camera)
        assert is_near(refine_pose(seen, estimate.target.mean), published, 0.0002, 0.05)

        corners = [0, 8, 53, 45]
        pixels = np.ascontiguousarray(estimate.detection.pixels[corners])
        rays = camera.rays(pixels)
        _, turn, shift = cv2.solvePnP(
            target.points[corners], rays[:, :2].copy(), np.eye(3), None, flags=cv2.SOLVEPNP_P3P
        )
        ours, _ = p3p(target.points[corners], rays, np.array([[0, 1, 2]]))
        opencv = Pose.from_vector(np.append(shift, turn))
        assert any(is_near(Pose.from_matrix(each), opencv, 1e-6, 1e-3) for each in ours)


def test_charuco_reprojects_within_half_a_pixel(data):
    folder = data / "calibration" / "aruco"
    camera = read_camera(folder / "tutorial_camera_charuco.yml")
    target = Target("6x6_250", board=Board(4, 6, 0.04, 0.02))
    for name in ("choriginal", "chocclusion_original", "img_00", "img_02", "img_03"):
        fit = (
            MarkerPose(MarkerSettings(), target)
            .process(read_grey(folder / f"{name}.jpg"), camera)
            .fit
        )
        assert fit.error < 0.5 and fit.inliers >= 15


def test_loose_aruco_markers_on_one_sheet_lie_in_one_plane(data):
    folder = data / "calibration" / "aruco"
    camera = read_camera(folder / "tutorial_camera_params.yml", (640, 480))
    grey, normals = read_grey(folder / "singlemarkersoriginal.jpg"), []
    for number in (23, 40, 62, 98, 124, 203):
        stage = MarkerPose(
            MarkerSettings(), Target("6x6_250", (Marker(number, 0.05, Pose.identity()),))
        )
        normals.append(stage.process(grey, camera).target.mean.rotation[:, 2])
    assert np.min(np.array(normals) @ np.transpose(normals)) > math.cos(math.radians(7))
