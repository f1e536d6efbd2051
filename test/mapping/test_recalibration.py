"""Whose calibration a run has in an existing map: the map's, or its own."""

from dataclasses import replace

import numpy as np
import pytest

from localization_nodes.geometry.pose import Pose
from localization_nodes.mapping.edge_registration import has_registered_colour
from localization_nodes.mapping.place_map import PlaceMap, pack_node
from localization_nodes.mapping.recalibration import MapCalibration
from localization_nodes.self_calibration.correction import corrected
from localization_nodes.self_calibration.parameters import FOCAL_X, OFFSET, VIEW_SIZE
from localization_nodes.self_calibration.result import settings_text

STORED = np.zeros(VIEW_SIZE)
STORED[[OFFSET, FOCAL_X]] = 0.013, 0.014


def turned(mount, degrees):
    return Pose.from_euler((0.0, 0.0, 0.0), 0.0, 0.0, np.radians(degrees)) @ mount


def map_of(view, mounts):
    place_map = PlaceMap()
    place_map.calibration = settings_text(STORED)
    for mount in mounts:
        place_map.add_node(pack_node(0.0, corrected(view, STORED), mount), Pose.identity())
    return place_map


@pytest.fixture
def view(first_day):
    return replace(first_day.steps[0][0], correction=None)


@pytest.mark.parametrize(
    ("own", "metres", "used"), [(0.1, 1.0, 1.0), (0.9, 6.0, 0.9), (-1.0, 1.0, -1.0)]
)
def test_the_maps_calibration_holds_until_the_runs_has_converged_or_differs(
    view, own, metres, used
):
    place_map = map_of(view, [None])
    calibration = MapCalibration(place_map, True)
    calibration.advance(Pose.from_euler((0.0, 0.0, metres), 0.0, 0.0, 0.0))
    adapted = calibration.adapted(corrected(view, own * STORED))
    calibration.note(adapted)
    assert adapted.correction == pytest.approx(used * STORED)
    assert place_map.calibration == settings_text(used * STORED)


def test_a_stated_mount_takes_the_maps_correction_and_stays_possible(view, rig):
    place_map = map_of(view, [turned(rig.mount, degrees) for degrees in (2.0, 0.0, 2.0)])
    adapted = MapCalibration(place_map, False).adapted_mount(rig.mount)
    assert adapted.mean.matrix() == pytest.approx(turned(rig.mount, 2.0).matrix(), abs=1e-6)
    assert np.trace(adapted.covariance[3:, 3:]) == pytest.approx(np.radians(2.0) ** 2)


@pytest.mark.parametrize("of_nodes", [(10.0, 10.0), (2.0, 30.0, 2.0)])
def test_another_or_a_panning_mount_is_left_as_stated(view, rig, of_nodes):
    place_map = map_of(view, [turned(rig.mount, degrees) for degrees in of_nodes])
    assert MapCalibration(place_map, False).adapted_mount(rig.mount).mean is rig.mount


def test_a_camera_keeps_its_registered_colour_through_a_calibration(view):
    node = replace(corrected(view, STORED), colour_is_registered=True)
    assert has_registered_colour(view, node)
    assert not has_registered_colour(corrected(view, 10 * STORED), node)
