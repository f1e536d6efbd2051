"""Frame-to-map tracking, against several covisible nodes at once."""

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import MapLocation
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.frame_to_model import FrameToModel, RegistrationQuery
from localization_nodes.registration.local_model import Keyframe, LocalModel
from localization_nodes.registration.surface.view import View

_MODEL_NODES, _REGISTERED_NODES, _VERIFYING_NODES = 4, 2, 3
# Neighbouring nodes disagree by about this much.
_INTER_NODE_COVARIANCE = UncertainPose.isotropic(
    Pose.identity(), 0.004, math.radians(0.15)
).covariance


@dataclass(frozen=True, eq=False, slots=True)
class MapMatch:
    """`location` is None if the view matched no node. `evidence` is then at the prediction."""

    location: MapLocation | None
    evidence: Verification
    open_directions: int = 6


class MapTracker:
    def __init__(self, place_map: PlaceMap) -> None:
        self._map, self._registration = place_map, FrameToModel("features")

    def track(self, view: View, predicted: MapLocation, among: Array) -> MapMatch:
        """`among` flags the nodes that may be used."""
        node_poses = self._map.node_poses
        expected = node_poses.in_map(predicted)
        prior = UncertainPose(expected.mean, expected.covariance + _INTER_NODE_COVARIANCE)
        nodes = node_poses.covisible(prior.mean, median_depth(view), among, _MODEL_NODES)
        keyframes = [
            Keyframe(self._map.view(n), node_poses.pose(n), np.zeros((6, 6))) for n in nodes
        ]
        model = LocalModel()
        for keyframe in keyframes:
            model.add(keyframe)
        registered = self._registration.locate(
            RegistrationQuery(view, model, keyframes[:_REGISTERED_NODES], prior, prior.mean, True)
        )
        pose = registered.alignment.pose if registered else prior
        evidence = Verification.of(view, keyframes[:_VERIFYING_NODES], pose.mean)
        if registered is None:
            return MapMatch(None, evidence)
        location = node_poses.relative_to(nodes[keyframes.index(registered.keyframe)], pose)
        return MapMatch(location, evidence, registered.alignment.open_directions)
