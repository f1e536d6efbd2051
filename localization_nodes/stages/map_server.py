"""Builds a map, or localizes in one, from the views and motions that registration gives."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.estimate import MapEstimate
from localization_nodes.mapping.graph.elements import STILL, Placement
from localization_nodes.mapping.localizer import MapLocalizer
from localization_nodes.mapping.mapper import MapBuilder
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.relocalization import Relocalization, relocalize
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

# People give a pose without height or tilt, and often without any covariance.
_HINT_ERROR = UncertainPose.isotropic(Pose.identity(), 0.15, math.radians(5.0)).covariance
_WIDEST_HINT = 25.0
# How far a node may lie from where its neighbours would put it.
_MAP_ERROR = UncertainPose.isotropic(Pose.identity(), 0.01, math.radians(0.25)).covariance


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
        self._settings, self._is_mapping, self._executor = settings, is_mapping, executor
        self._mount = mount
        self._hint: UncertainPose | None = None
        self._motion: UncertainPose = STILL
        self.replace_map(place_map)

    def replace_map(self, place_map: PlaceMap) -> None:
        self.map = place_map
        self.component = 0
        """The one last tracked in."""
        self._start_run()

    def begin(self, mount: Pose | None) -> None:
        """The odometry has started again, so that nothing ties the next view to the last."""
        self.finish()
        self._mount = mount
        self._start_run()

    def process(self, view: View, odometry: OdometryEstimate) -> MapEstimate:
        """`odometry.motion` is since the view before."""
        self.skip(odometry)
        motion, self._motion = self._motion, STILL
        if self._hint and isinstance(self._worker, MapLocalizer):
            near = self._hint @ UncertainPose.exact(self._mount or Pose.identity())
            self._worker.reset(self.map.layout.relative_to(self.component, near))
            self._hint = None
        jumped = odometry.tracking is Tracking.LOST
        found = self._worker.process(odometry.stamp, view, motion, jumped)
        hypotheses = [self.pose_of(each) for each in found.hypotheses]
        if found.placement is None:
            return MapEstimate(odometry.stamp, found.state, hypotheses=hypotheses)
        self.component = int(self.map.layout.components[found.placement.node])
        return MapEstimate(
            odometry.stamp,
            found.state,
            self.pose_of(found.placement),
            self.component,
            found.is_measured,
            found.placement,
            hypotheses,
        )

    def skip(self, odometry: OdometryEstimate) -> None:
        """Keep the motion to a frame whose view cannot be had."""
        optical_from_base = (self._mount or Pose.identity()).inverse()
        self._motion = self._motion @ odometry.motion.seen_from(optical_from_base)

    def relocalize(self, view: View) -> Relocalization:
        """Judges the view alone, and leaves tracking as it is."""
        result = relocalize(self.map, view)
        guesses = [replace(each, pose=self._reported(each.pose)) for each in result.guesses]
        return replace(result, guesses=guesses)

    def pose_of(self, placement: Placement) -> UncertainPose:
        """As the map lies now."""
        return self._reported(self.map.layout.in_map(placement))

    def search_again(self, near: UncertainPose | None = None) -> None:
        """Forget the pose. `near` is in the frame of `component`."""
        if not isinstance(self._worker, MapLocalizer):
            raise InputError("a mapping run finds its own place; this is for localization")
        self._worker.reset()
        self._hint = None
        if near is not None and len(self.map):
            variances, axes = np.linalg.eigh(near.covariance)
            covariance = axes * np.clip(variances, 0.0, _WIDEST_HINT) @ axes.T
            self._hint = UncertainPose(near.mean, covariance + _HINT_ERROR)

    def finish(self) -> None:
        """Brings the map into its best shape. A run may go on afterwards."""
        if isinstance(self._worker, MapBuilder):
            self._worker.finish()

    def _start_run(self) -> None:
        self._motion = STILL
        self._worker: MapBuilder | MapLocalizer = (
            MapBuilder(self.map, self._settings, self._mount, self._executor)
            if self._is_mapping
            else MapLocalizer(self.map, self._executor)
        )

    def _reported(self, optical: UncertainPose) -> UncertainPose:
        optical_from_base = (self._mount or Pose.identity()).inverse()
        return optical @ UncertainPose(optical_from_base, _MAP_ERROR)
