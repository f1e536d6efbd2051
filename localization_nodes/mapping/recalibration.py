"""Keeps a map and the views that meet it in one calibration."""

import math
from dataclasses import replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.edge_registration import (
    has_registered_colour,
    register_views,
    with_covariance_floor,
)
from localization_nodes.mapping.graph.elements import Edge, EdgeKind
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.correction import corrected, correction_of, displacement
from localization_nodes.self_calibration.parameters import VIEW_SIZE
from localization_nodes.self_calibration.reported_pose import with_calibration_error
from localization_nodes.self_calibration.result import parameters_in, settings_text
from localization_nodes.self_calibration.view_pairs import compare_views

# Metres by which a new calibration must move a node's points for it to be corrected again: while
# mapping, where the node would no longer fit new views, and at the end.
WHILE_MAPPING, AT_THE_END = 0.02, 0.002
# Walls that seem to converge pull ICP along a corridor, by several times the first-order error.
_NONLINEARITY = 5.0
_SAME_CAMERA_TOLERANCE = 0.003
# Metres of travel after which self-calibration is within about `WHILE_MAPPING` of its final value.
_CONVERGENCE_DISTANCE = 5.0
_SAME_MOUNT = 0.08, math.radians(6.0)  # Three deviations of a mount that was measured with a tape.
_MOUNT_NODES = 50


class MapCalibration:
    """A map that has nodes and no calibration was made with uncorrected depth, and stays so."""

    def __init__(self, place_map: PlaceMap, is_mapping: bool) -> None:
        self._is_mapping = is_mapping
        self._map, self._stored = place_map, parameters_in(place_map.calibration)
        self._is_uncorrected = len(place_map) > 0 and self._stored is None
        self._noted = len(place_map)
        # For each new node, its view's correction and velocity, which packing leaves out.
        self._nodes: dict[int, tuple[Array, Array | None]] = {}
        self._latest: View | None = None
        self._mount, self._travelled = _fixed_mount(place_map), 0.0
        self._is_extended = len(place_map) > 0

    def advance(self, motion: Pose) -> None:
        self._travelled += motion.distance

    def adapted(self, view: View) -> View:
        """A camera that looks like the map's has the map's calibration, until its own is good."""
        if self._is_uncorrected:
            return (
                view
                if view.correction is None
                else replace(corrected(view, np.zeros(VIEW_SIZE)), correction=None)
            )
        if self._stored is None or not self._is_extended or self._has_own(view, self._stored):
            return view
        candidate, known = corrected(view, self._stored), self._map.view(len(self._map) - 1)
        is_same = np.allclose(candidate.intrinsics, known.intrinsics, rtol=_SAME_CAMERA_TOLERANCE)
        return candidate if is_same else view

    def adapted_mount(self, mount: Pose | None) -> UncertainPose:
        """Likewise base_from_optical. Its covariance allows for the given one being right."""
        given, known = mount or Pose.identity(), self._mount
        if mount and known and self._travelled < _CONVERGENCE_DISTANCE and _is_same(known, mount):
            gap = known.local(mount)
            return UncertainPose(known, np.outer(gap, gap))
        return UncertainPose.exact(given)

    def adapted_motion(self, motion: UncertainPose, view: View) -> UncertainPose:
        """A true motion is off in a map of uncorrected depth, by what `view` has had corrected."""
        if not self._is_uncorrected or view.correction is None:
            return motion
        return with_calibration_error(motion, view.correction**2)

    def note(self, view: View) -> bool:
        """Give each view before the map has it. True if its calibration is a new one."""
        before, self._latest = self._latest, view
        if view.correction is None:
            return False
        if (
            before
            and before.correction is not None
            and (before.correction == view.correction).all()
        ):
            return False
        if self._is_mapping:
            self._stored, self._map.calibration = view.correction, settings_text(view.correction)
        return True

    def in_latest(self, view: View) -> View:
        assert self._latest
        return corrected(view, correction_of(self._latest))

    def note_nodes(self) -> None:
        """Any new nodes are of the last view."""
        for node in range(self._noted, len(self._map)):
            assert self._latest
            self._nodes[node] = correction_of(self._latest), self._latest.velocity
        self._noted = len(self._map)

    def recompute(self, tolerance: float) -> bool:
        """Corrects this run's views and edges with the latest calibration. True if any changed."""
        if self._latest is None or (target := self._latest.correction) is None:
            return False
        changes = {
            node: target - applied
            for node, (applied, _) in self._nodes.items()
            if displacement(self._latest, target - applied) > tolerance
        }
        if not changes:
            return False
        self._map.edges = [self._moved(edge, changes) for edge in self._map.edges]
        for node in changes:
            self._map.replace_view(node, corrected(self._view(node), target))
            self._nodes[node] = target, self._nodes[node][1]
        large = {n: c for n, c in changes.items() if displacement(self._latest, c) > WHILE_MAPPING}
        self._map.edges = [
            self._registered_again(edge, large[edge.second]) if edge.second in large else edge
            for edge in self._map.edges
        ]
        return True

    def _has_own(self, view: View, stored: Array) -> bool:
        """A calibration that has converged, or that leads away from the map's: another unit's."""
        if view.correction is None:
            return False
        if self._travelled >= _CONVERGENCE_DISTANCE:
            return True
        apart = displacement(view, view.correction - stored[:VIEW_SIZE])
        return apart > displacement(view, stored[:VIEW_SIZE]) + WHILE_MAPPING

    def _registered_again(self, edge: Edge, change: Array) -> Edge:
        """Where a view hardly fixes a direction, ICP is far from linear in a large change."""
        scene, model = self._map.view(edge.second), self._map.view(edge.first)
        prior = with_calibration_error(edge.pose, (_NONLINEARITY * change) ** 2)
        measured = register_views(scene, model, prior, has_registered_colour(scene, model))
        if measured is None:
            return replace(edge, pose=prior)
        gain = np.linalg.solve(prior.covariance + measured.covariance, prior.covariance).T
        mean = prior.mean.retract(gain @ prior.mean.local(measured.mean))
        pose = UncertainPose(mean, prior.covariance - gain @ prior.covariance)
        return replace(edge, pose=with_covariance_floor(pose))

    def _view(self, node: int) -> View:
        applied, velocity = self._nodes.get(node, (None, None))
        return replace(self._map.view(node), correction=applied, velocity=velocity)

    def _moved(self, edge: Edge, changes: dict[int, Array]) -> Edge:
        """To first order, so that it keeps the accuracy of all the frames that measured it."""
        if edge.first not in changes and edge.second not in changes:
            return edge
        first, second = (changes.get(node, np.zeros(VIEW_SIZE)) for node in edge.ends)
        if edge.kind is EdgeKind.ODOMETRY and edge.second in self._nodes:
            first = second  # The tracker's keyframes always have the calibration of its frames.
        pair = compare_views(self._view(edge.second), self._view(edge.first), edge.pose.mean)
        mean = edge.pose.mean.retract(pair.by_scene @ second + pair.by_model @ first)
        return replace(edge, pose=UncertainPose(mean, edge.pose.covariance))


def _fixed_mount(place_map: PlaceMap) -> Pose | None:
    """The median of the last nodes' calibrated mounts, unless the camera moved on its base."""
    mounts = [node.mount for node in place_map.nodes[-_MOUNT_NODES:] if node.mount]
    if not (place_map.calibration and mounts and all(_is_same(mounts[0], m) for m in mounts)):
        return None
    return mounts[0].retract(np.median([mounts[0].local(each) for each in mounts], axis=0))


def _is_same(mount: Pose, other: Pose) -> bool:
    apart = mount.inverse() @ other
    return apart.distance < _SAME_MOUNT[0] and apart.angle < _SAME_MOUNT[1]
