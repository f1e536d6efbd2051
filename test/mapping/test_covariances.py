"""The uncertainty that the map gives to its edges, its exports and its poses."""

import numpy as np
import pytest

from localization_nodes.formats.map_exports import write_g2o
from localization_nodes.formats.map_file import read_map
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.edge_registration import with_distortion_error
from localization_nodes.mapping.graph.drift import with_calibration_drift
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.stages.map_server import MapServer


def ahead(metres):
    return Pose(np.eye(3), np.array([0.0, 0.0, metres]))


@pytest.mark.parametrize("baseline", [0.5, 2.0])
def test_an_edge_allows_for_depth_that_is_one_percent_off(baseline):
    edge = with_distortion_error(UncertainPose.exact(ahead(baseline)))
    assert 0.25 < edge.mahalanobis_squared(ahead(1.01 * baseline)) < 4.0


def test_a_long_odometry_edge_allows_for_a_wrong_scale_even_round_a_loop():
    edge = with_calibration_drift(UncertainPose.isotropic(ahead(0.1), 0.01, 0.001), 100.0)
    assert 0.25 < edge.mahalanobis_squared(ahead(0.6)) < 4.0


def test_a_pose_is_never_surer_than_the_map(old_map):
    server = MapServer(MappingSettings(), read_map(old_map), is_mapping=False)
    deviations = np.sqrt(server.pose_of(MapLocation(1, NO_MOTION)).covariance.diagonal())
    assert (deviations[:3] > 0.005).all()
    assert (deviations[3:] > np.radians(0.1)).all()


def test_g2o_weighs_an_error_as_the_map_does(old_map, tmp_path):
    """Its error is the translation and the vector part of the quaternion."""
    place_map = read_map(old_map)
    write_g2o(tmp_path / "graph.g2o", place_map.node_poses, place_map.edges[:1], 0)
    information, upper = np.zeros((6, 6)), np.triu_indices(6)
    numbers = (tmp_path / "graph.g2o").read_text().splitlines()[-1].split()[10:]
    information[upper] = information.T[upper] = np.array(numbers, float)
    measured = place_map.edges[0].pose
    step = Pose.identity().retract(np.array([1e-4, -2e-4, 1e-4, 2e-3, 1e-3, -3e-3]))
    error = np.append(step.translation, step.quaternion()[:3])
    expected = measured.mahalanobis_squared(measured.mean @ step)
    assert error @ information @ error == pytest.approx(expected, rel=0.01)
