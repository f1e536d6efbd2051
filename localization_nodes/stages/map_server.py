"""Builds a map, or localizes in one, from the views and motions that registration gives."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.mapping.estimate import MapEstimate, Retraction
from localization_nodes.mapping.graph.elements import NO_MOTION, MapLocation
from localization_nodes.mapping.localizer import MapLocalizer
from localization_nodes.mapping.loop_closure import optimized
from localization_nodes.mapping.mapper import MapBuilder
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.mapping.place_recognition.relocalization import Relocalization, relocalize
from localization_nodes.mapping.plane_association import PlaneAssociation
from localization_nodes.mapping.recalibration import AT_THE_END, WHILE_MAPPING, MapCalibration
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.mapping import MappingSettings

# People give a pose without height or tilt, and often without any covariance.
_INITIAL_POSE_COVARIANCE = UncertainPose.isotropic(
    Pose.identity(), 0.15, math.radians(5.0)
).covariance
_MAX_INITIAL_VARIANCE = 25.0
# How far a node may lie from where its neighbours would put it.
_MAP_COVARIANCE = UncertainPose.isotropic(Pose.identity(), 0.01, math.radians(0.25)).covariance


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
        self._initial_pose: UncertainPose | None = None
        self._motion: UncertainPose = NO_MOTION
        self.replace_map(place_map)

    def replace_map(self, place_map: PlaceMap) -> None:
        self.map, place_map.global_search = place_map, self._settings.global_search
        self._retractions: list[Retraction] = []
        self.component = 0
        """The one last tracked in."""
        self._calibration = MapCalibration(place_map, self._is_mapping)
        self._planes = PlaneAssociation(place_map)
        self._start_run()

    def begin(self, mount: Pose | None) -> None:
        """The odometry has started again, so that nothing ties the next view to the last."""
        self.finish()
        self._mount, self._retractions = mount, self.retractions
        self._start_run()

    def resume(self, location: MapLocation) -> None:
        """After `begin`: go on from where an interrupted run was. The next motion is since then."""
        self._worker.resume(location)

    @property
    def retractions(self) -> list[Retraction]:
        """Locations that were given, and that a kidnapping or a withdrawn closure made wrong."""
        worker = self._worker
        return self._retractions + (worker.retractions if isinstance(worker, MapBuilder) else [])

    def process(self, view: View, odometry: OdometryEstimate) -> MapEstimate:
        """`odometry.motion` is since the view before."""
        self.skip(odometry)
        motion, self._motion = self._calibration.adapted_motion(self._motion, view), NO_MOTION
        self._calibration.advance(motion.mean)
        view, known = self._calibration.adapted(view), self._calibration.adapted_mount(self._mount)
        mount = known.mean if self._mount else None
        if isinstance(self._worker, MapBuilder):
            self._worker.mount = mount
        if self._calibration.note(view):
            self._worker.replace_views(self._calibration.in_latest)
            self._recompute(WHILE_MAPPING)
        if self._initial_pose and isinstance(self._worker, MapLocalizer):
            near = self._initial_pose @ known
            self._worker.reset(self.map.node_poses.relative_to(self.component, near))
            self._initial_pose = None
        odometry_lost = odometry.tracking is Tracking.LOST
        found = self._worker.process(odometry.stamp, view, motion, odometry_lost)
        self._note_nodes()
        hypotheses = [self.pose_of(each) for each in found.hypotheses]
        if found.location is None:
            return MapEstimate(odometry.stamp, found.state, hypotheses=hypotheses)
        self.component = int(self.map.node_poses.components[found.location.node])
        return MapEstimate(
            odometry.stamp,
            found.state,
            self.pose_of(found.location),
            self.component,
            found.is_measured,
            found.location,
            hypotheses,
            mount,
        )

    def skip(self, odometry: OdometryEstimate) -> None:
        """Keep the motion to a frame whose view cannot be had."""
        self._mount, motion = odometry.mount or self._mount, odometry.camera_motion
        if motion is None:
            motion = odometry.motion.seen_from((self._mount or Pose.identity()).inverse())
        self._motion = self._motion @ motion

    def relocalize(self, view: View) -> Relocalization:
        """Judges the view alone, and leaves tracking as it is."""
        result = relocalize(self.map, self._calibration.adapted(view))
        hypotheses = [replace(each, pose=self._reported(each.pose)) for each in result.hypotheses]
        return replace(result, hypotheses=hypotheses)

    def pose_of(self, location: MapLocation, mount: Pose | None = None) -> UncertainPose:
        """As the map lies now. `mount` is that of the location's frame, by default the latest."""
        return self._reported(self.map.node_poses.in_map(location), mount)

    def search_again(self, near: UncertainPose | None = None) -> None:
        """Forget the pose. `near` is in the frame of `component`."""
        if not isinstance(self._worker, MapLocalizer):
            raise InputError("a mapping run finds its own place; this is for localization")
        self._worker.reset()
        self._initial_pose = None
        if near is not None and len(self.map):
            variances, axes = np.linalg.eigh(near.covariance)
            covariance = axes * np.clip(variances, 0.0, _MAX_INITIAL_VARIANCE) @ axes.T
            self._initial_pose = UncertainPose(near.mean, covariance + _INITIAL_POSE_COVARIANCE)

    def finish(self) -> None:
        """Brings the map into its best shape. A run may go on afterwards."""
        if isinstance(self._worker, MapBuilder):
            self._recompute(AT_THE_END)
            self._worker.finish()
            self._note_nodes()

    def _note_nodes(self) -> None:
        self._calibration.note_nodes()
        if self._is_mapping and self._settings.plane_landmarks:
            self._planes.update()

    def _recompute(self, tolerance: float) -> None:
        """Corrects this run's nodes whose calibration is off by more metres, and solves again."""
        if self._calibration.recompute(tolerance):
            self._planes.restart()
            self._note_nodes()
            self.map.node_poses = optimized(self.map.node_poses, self.map.edges)

    def _start_run(self) -> None:
        self._motion = NO_MOTION
        self._worker: MapBuilder | MapLocalizer = (
            MapBuilder(self.map, self._settings, self._mount, self._executor)
            if self._is_mapping
            else MapLocalizer(self.map, self._executor)
        )

    def _reported(self, optical: UncertainPose, mount: Pose | None = None) -> UncertainPose:
        latest = self._calibration.adapted_mount(self._mount)
        pose = optical @ (UncertainPose.exact(mount) if mount else latest).inverse()
        return UncertainPose(pose.mean, pose.covariance + _MAP_COVARIANCE)
