"""Builds a map, or localizes in one, from the views and motions that registration gives."""

import math
from concurrent.futures import Executor
from dataclasses import replace

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.estimate import MapEstimate
from localization_nodes.mapping.graph import Placement
from localization_nodes.mapping.localizer import Localizer
from localization_nodes.mapping.mapper import Mapper
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.relocalization import Relocalization, relocalize
from localization_nodes.registration.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.view import View
from localization_nodes.settings.mapping import MappingSettings

# People give a pose without height or tilt, and often without any covariance.
_HINT_ERROR = UncertainPose.isotropic(Pose.identity(), 0.15, math.radians(5.0)).covariance


class MapServer:
    """`mount` is base_from_optical. With an `executor`, searches and optimization run there.

    Poses are of the base when the mount is known, else of the optical frame.
    """

    def __init__(
        self,
        settings: MappingSettings,
        place_map: PlaceMap,
        *,
        is_mapping: bool,
        mount: Pose | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.map = place_map
        self._base_from_optical = UncertainPose.exact(mount or Pose.identity())
        self._component = 0
        self._worker = (
            Mapper(place_map, settings, mount, executor)
            if is_mapping
            else Localizer(place_map, executor)
        )

    def process(self, view: View, odometry: OdometryEstimate) -> MapEstimate:
        """`odometry.motion` is since the view before."""
        motion = odometry.motion.seen_from(self._base_from_optical.mean.inverse())
        jumped = odometry.tracking is Tracking.LOST
        found = self._worker.process(odometry.stamp, view, motion, jumped)
        hypotheses = [self.pose_of(each) for each in found.hypotheses]
        if found.placement is None:
            return MapEstimate(odometry.stamp, found.state, hypotheses=hypotheses)
        self._component = int(self.map.layout.components[found.placement.node])
        return MapEstimate(
            odometry.stamp,
            found.state,
            self.pose_of(found.placement),
            self._component,
            found.is_measured,
            found.placement,
            hypotheses,
        )

    def relocalize(self, view: View) -> Relocalization:
        """Judges the view alone, and leaves tracking as it is."""
        result = relocalize(self.map, view)
        guesses = [replace(each, pose=self._of_base(each.pose)) for each in result.guesses]
        return replace(result, guesses=guesses)

    def pose_of(self, placement: Placement) -> UncertainPose:
        """As the map lies now."""
        return self._of_base(self.map.layout.in_map(placement))

    def search_again(self, near: UncertainPose | None = None) -> None:
        """Forget the pose. `near` is in the component last tracked in, or else the first."""
        if not isinstance(self._worker, Localizer):
            raise InputError("a mapping run finds its own place; this is for localization")
        layout, hint = self.map.layout, None
        if near is not None and len(layout):
            pose = UncertainPose(near.mean, near.covariance + _HINT_ERROR) @ self._base_from_optical
            hint = layout.relative_to(self._component, pose)
        self._worker.reset(hint)

    def finish(self) -> None:
        """Brings the map into its best shape. A run may go on afterwards."""
        if isinstance(self._worker, Mapper):
            self._worker.finish()

    def _of_base(self, pose: UncertainPose) -> UncertainPose:
        return pose @ self._base_from_optical.inverse()
