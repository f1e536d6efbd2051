"""Follows a camera through the map, against several nodes at once."""

import math
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.graph.elements import Placement
from localization_nodes.mapping.place_map import PlaceMap, median_depth
from localization_nodes.mapping.place_recognition.verification import Verification
from localization_nodes.registration.frame_to_model import FrameToModel, RegistrationQuery
from localization_nodes.registration.local_model import Keyframe, LocalModel
from localization_nodes.registration.surface.view import View

_NEARBY, _TRIED, _WITNESSES = 4, 2, 3
# Neighbouring nodes disagree by about this much.
_SEAMS = UncertainPose.isotropic(Pose.identity(), 0.004, math.radians(0.15)).covariance


@dataclass(frozen=True, eq=False, slots=True)
class MapMatch:
    """`placement` is None if the view matched no node. `evidence` is then at the prediction."""

    placement: Placement | None
    evidence: Verification
    open_directions: int = 6


class MapTracker:
    def __init__(self, place_map: PlaceMap) -> None:
        self._map, self._locator = place_map, FrameToModel("features")

    def look(self, view: View, predicted: Placement, among: Array) -> MapMatch:
        """`among` flags the nodes that may be used."""
        layout = self._map.layout
        expected = layout.in_map(predicted)
        prior = UncertainPose(expected.mean, expected.covariance + _SEAMS)
        nodes = layout.facing(prior.mean, median_depth(view), among, _NEARBY)
        keyframes = [Keyframe(self._map.view(n), layout.pose(n), np.zeros((6, 6))) for n in nodes]
        model = LocalModel()
        for keyframe in keyframes:
            model.add(keyframe)
        fix = self._locator.locate(
            RegistrationQuery(view, model, keyframes[:_TRIED], prior, prior.mean, True)
        )
        pose = fix.alignment.pose if fix else prior
        evidence = Verification.of(view, keyframes[:_WITNESSES], pose.mean)
        if fix is None:
            return MapMatch(None, evidence)
        placement = layout.relative_to(nodes[keyframes.index(fix.keyframe)], pose)
        return MapMatch(placement, evidence, fix.alignment.open_directions)
