"""Frame-to-map tracking, against several covisible nodes at once."""

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.drift import MAX_SMALL_DRIFT, DriftModel
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.global_search import is_same_place
from localization_nodes.mapping.place_recognition.local_search import MAX_CHI2
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.frame_to_model import FrameToModel, RegistrationQuery
from localization_nodes.registration.icp.solver import COARSE_LEVELS, gauss_newton
from localization_nodes.registration.local_model import Keyframe, LocalModel
from localization_nodes.registration.surface.view import PlacedView, View

_MODEL_NODES, _REGISTERED_NODES, _VERIFYING_NODES = 4, 2, 3
# Neighbouring nodes disagree by about this much.
_INTER_NODE_COVARIANCE = UncertainPose.isotropic(
    Pose.identity(), 0.004, math.radians(0.15)
).covariance
# A correction this small cannot be to another place, whatever odometry claims.
_GATE_FLOOR = UncertainPose.isotropic(Pose.identity(), 0.03, math.radians(1.0)).covariance


@dataclass(frozen=True, eq=False, slots=True)
class MapMatch:
    """`location` is None if no match fits the prediction. `evidence` is then at the prediction.

    A `jump` is a match too far from the prediction to be taken without a search for rivals.
    """

    location: MapLocation | None
    evidence: Verification
    jump: MapLocation | None = None


class MapTracker:
    def __init__(self, place_map: PlaceMap) -> None:
        self._map, self._registration = place_map, FrameToModel("features")
        self._drift_model = DriftModel()

    def track(self, view: View, predicted: MapLocation, among: Array) -> MapMatch:
        """`among` flags the nodes that may be used."""
        node_poses = self._map.node_poses
        expected = node_poses.in_map(predicted)
        nodes = node_poses.covisible(expected.mean, median_depth(view), among, _MODEL_NODES)
        prior = UncertainPose(expected.mean, expected.covariance + _INTER_NODE_COVARIANCE)
        if nodes:
            # Nodes that lie side by side may be far apart in the graph, and disagree by its drift.
            origin = MapLocation(predicted.node, NO_MOTION)
            drift = self._drift_model.around(origin, self._map.edges, node_poses)
            prior @= UncertainPose.isotropic(
                Pose.identity(), *np.minimum(drift.at(nodes[0]), MAX_SMALL_DRIFT)
            )
        keyframes = [
            Keyframe(self._map.view(n), node_poses.pose(n), np.zeros((6, 6))) for n in nodes
        ]
        model = LocalModel()
        for keyframe in keyframes:
            model.add(keyframe)
        registered = self._registration.locate(
            RegistrationQuery(view, model, keyframes[:_REGISTERED_NODES], prior, prior.mean, True)
        )
        models = [PlacedView(each.view, each.pose) for each in keyframes[:_VERIFYING_NODES]]
        gate, jump = UncertainPose(prior.mean, prior.covariance + _GATE_FLOOR), None

        def is_expected(pose: Pose) -> bool:
            location = node_poses.relative_to(predicted.node, UncertainPose.exact(pose))
            is_near = is_same_place(node_poses, location, predicted)
            return is_near and gate.mahalanobis_squared(pose) < MAX_CHI2

        if registered:
            pose = registered.alignment.pose
            jump = node_poses.relative_to(nodes[keyframes.index(registered.keyframe)], pose)
            if is_expected(pose.mean):
                return MapMatch(jump, Verification.of(view, models, pose.mean))
        # The prediction's own error is no conflict with the map.
        aligned = gauss_newton(view, models, prior.mean, gate, COARSE_LEVELS) if models else None
        nearby = aligned if aligned and is_expected(aligned) else prior.mean
        return MapMatch(None, Verification.of(view, models, nearby), jump)
