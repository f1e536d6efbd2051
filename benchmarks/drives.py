"""Drives tracked once and then mapped, searched for and followed, with the truth beside them."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from localization_nodes.depth.capture import Capture
from localization_nodes.evaluation.comparison import compare
from localization_nodes.evaluation.queries import WRONG, Trial, consensus_alignment
from localization_nodes.formats.atomic import write_file
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.estimate import MapEstimate
from localization_nodes.mapping.graph.elements import Edge
from localization_nodes.mapping.packing import pack_view, unpack_view
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.motion.estimate import OdometryEstimate, Tracking
from localization_nodes.pipeline.chain import FrontEnd
from localization_nodes.recordings.open import open_recording
from localization_nodes.recordings.recording import Recording
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.correction import corrected
from localization_nodes.self_calibration.parameters import VIEW_SIZE
from localization_nodes.settings.mapping import MappingSettings
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.stages.map_server import MapServer
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.tiepoints.features import Features

RIGHT = 0.2, math.radians(2.0)
_MAPPED = 1.0, math.radians(30.0)


def open_folder(folder: Path) -> AbstractContextManager[Recording]:
    scale = 5000 if folder.name.startswith("fr") else 1000
    return open_recording(folder, RecordingSettings(depth_scale=scale))


def captures_of(simulation: Simulation) -> Iterator[Capture]:
    for frame, wheels, _ in simulation:
        stamp = frame.stamp
        yield Capture(stamp, frame.depth, frame.camera, frame.colour, stamp, wheels=wheels)


@dataclass(frozen=True, eq=False)
class TrackedDrive:
    """What registration hands to the map for each frame."""

    steps: Sequence[tuple[View, OdometryEstimate]]
    truth: Trajectory
    mount: Pose | None

    @staticmethod
    def of(captures: Iterable[Capture], truth: Trajectory, mount: Pose | None) -> "TrackedDrive":
        settings, steps = Settings(), []
        front_end, stage = (
            FrontEnd(settings),
            PlaneRegistration(settings.registration, mount, None, settings.self_calibration),
        )
        for capture in captures:
            frame, segmentation, features = front_end.process(capture, {})
            estimate = stage.process(frame, segmentation, capture.wheels, features)
            assert stage.view
            steps.append((replace(stage.view), estimate))
        return TrackedDrive(steps, truth, mount)

    @staticmethod
    def simulated(simulation: Simulation) -> "TrackedDrive":
        return TrackedDrive.of(captures_of(simulation), simulation.ground_truth(), simulation.mount)

    @staticmethod
    def recorded(folder: Path, colour: bool) -> "TrackedDrive":
        with open_folder(folder) as recording:
            captures = (c if colour else replace(c, colour=None) for c in recording.captures())
            truth = recording.ground_truth() or Trajectory.from_poses([])
            return TrackedDrive.of(captures, truth, None)

    @staticmethod
    def cached(path: Path | None, make: Callable[[], "TrackedDrive"]) -> "TrackedDrive":
        """With its views packed, as the live graph sends them. The file is a pickle."""
        if path and path.exists():
            stored = pickle.loads(path.read_bytes())
        else:
            drive = make()
            rows = [_stored(view, estimate, drive.truth) for view, estimate in drive.steps]
            stored = {"rows": rows, "mount": drive.mount and drive.mount.matrix()}
            if path:
                write_file(path, pickle.dumps(stored))
        rows, mount = stored["rows"], stored["mount"]
        truth = ((r["stamp"], Pose.from_matrix(r["truth"])) for r in rows if r["truth"] is not None)
        mount = None if mount is None else Pose.from_matrix(mount)
        return TrackedDrive(list(map(_restored, rows)), Trajectory.from_poses(truth), mount)

    def depth_only(self) -> "TrackedDrive":
        """The views without their colour. The odometry stays as it was."""
        return replace(self, steps=[(without_colour(view), step) for view, step in self.steps])

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, part: slice) -> "TrackedDrive":
        return replace(self, steps=self.steps[part])

    def __iter__(self) -> Iterator[tuple[View, OdometryEstimate]]:
        """Copies, so that nothing worked out from a view is kept, or is there for free."""
        return ((replace(view), estimate) for view, estimate in self.steps)

    def server(self, place_map: PlaceMap, *, is_mapping: bool = False) -> MapServer:
        settings = MappingSettings(global_search=place_map.global_search)
        return MapServer(settings, place_map, is_mapping=is_mapping, mount=self.mount)


def _stored(view: View, estimate: OdometryEstimate, truth: Trajectory) -> dict[str, Any]:
    true_pose = truth.at(estimate.stamp)
    return {
        "stamp": estimate.stamp,
        "packed": pack_view(view),
        "colour": view.colour,
        "pose": estimate.pose.mean.matrix(),
        "motion": estimate.motion.mean.matrix(),
        "cov": estimate.motion.covariance,
        "tracking": estimate.tracking.value,
        "of_view": {"velocity": view.velocity, "correction": view.correction},
        "of_estimate": {"camera_motion": estimate.camera_motion, "mount": estimate.mount},
        "truth": true_pose and true_pose.matrix(),
    }


def _restored(row: dict[str, Any]) -> tuple[View, OdometryEstimate]:
    pose = UncertainPose.exact(Pose.from_matrix(row["pose"]))
    motion = UncertainPose(Pose.from_matrix(row["motion"]), row["cov"])
    view = replace(unpack_view(row["packed"]), colour=row["colour"], **row.get("of_view", {}))
    estimate = OdometryEstimate(row["stamp"], pose, motion, Tracking(row["tracking"]))
    return view, replace(estimate, **row.get("of_estimate", {}))


def without_colour(view: View) -> View:
    return replace(view, colour=None, features=Features.empty(), colour_is_registered=False)


def as_single_frame(view: View) -> View:
    """Without what its drive has shown: the calibration, the velocity, and that colour fits."""
    raw = corrected(view, np.zeros(VIEW_SIZE))
    return replace(raw, correction=None, velocity=None, colour_is_registered=False)


def relit(view: View, random: np.random.Generator) -> View:
    """Its colour image with another exposure, white balance and lamps, a patch of sun, and blur."""
    assert view.colour is not None
    height, width = view.depth.shape
    lamps = cv2.resize(
        random.normal(0.0, 0.25, (3, 4)), (width, height), None, 0, 0, cv2.INTER_CUBIC
    )
    corners = random.uniform(0, (width, height)) + random.normal(0.0, width / 8, (3, 2))
    sun = cv2.fillConvexPoly(np.zeros((height, width)), corners.astype(np.int32), random.random())
    gain = np.exp((lamps + sun + random.normal(0.0, 0.3))[..., None] + random.normal(0.0, 0.12, 3))
    image = cv2.blur(view.colour * gain, (int(random.integers(1, 5)), 1))
    return replace(view, colour=image.clip(0, 255).astype(np.uint8))


def turned(folder: Path, part: slice, roll: float = 0.0, pan: float = 0.0) -> TrackedDrive:
    """Some frames of a recording, warped as if the camera had been turned by so many degrees."""
    turn = Pose.from_euler((0.0, 0.0, 0.0), 0.0, math.radians(pan), math.radians(roll))

    def warped(capture: Capture) -> Capture:
        assert capture.colour is not None
        camera, (rows, columns) = capture.camera, np.indices(capture.depth.shape)
        warp = camera.matrix @ turn.rotation.T @ np.linalg.inv(camera.matrix)
        depth = capture.depth * (warp[2, 0] * columns + warp[2, 1] * rows + warp[2, 2])
        how = warp, (camera.width, camera.height)
        depth = cv2.warpPerspective(depth.astype(np.float32), *how, flags=cv2.INTER_NEAREST)
        return replace(capture, depth=depth, colour=cv2.warpPerspective(capture.colour, *how))

    with open_recording(folder, RecordingSettings()) as recording:
        truth = [(stamp, pose @ turn) for stamp, pose in recording.ground_truth() or ()]
        chosen = islice(recording.captures(), part.start, part.stop, part.step)
        return TrackedDrive.of(map(warped, chosen), Trajectory.from_poses(truth), None)


class Survey:
    """The map of a drive, or an `earlier` survey's map extended by it, with the truth beside it.

    `alignment` takes the first component into the truth's frame.
    """

    def __init__(self, drive: TrackedDrive, earlier: "Survey | None" = None) -> None:
        self.map = PlaceMap()
        self._truths: dict[int, Pose] = dict(earlier._truths) if earlier else {}
        if earlier:
            old = earlier.map.snapshot()
            self.map.nodes, self.map.edges, self.map.runs = old.nodes, old.edges, old.runs
            self.map.node_poses, self.map.calibration = old.node_poses, old.calibration
        known, self._truth = len(self.map), drive.truth
        self.server = drive.server(self.map, is_mapping=True)
        self.estimates = [self.server.process(*step) for step in drive]
        self.server.finish()
        for k in range(known, len(self.map)):
            if truth := drive.truth.at(self.map.nodes[k].stamp):
                self._truths[k] = truth @ (drive.mount or Pose.identity())
        node_poses = self.map.node_poses
        first = ((k, truth) for k, truth in self._truths.items() if not node_poses.components[k])
        self.alignment = consensus_alignment(
            [Trial([node_poses.pose(k)], True, t) for k, t in first]
        )

    @property
    def ate(self) -> float:
        located = (each for each in self.estimates if each.location)
        poses = ((e.stamp, self.server.pose_of(e.location, e.mount).mean) for e in located)
        comparison = compare(Trajectory.from_poses(poses), self._truth)
        assert comparison
        return comparison.ate

    @property
    def closures(self) -> list[Edge]:
        return self.map.closures

    @property
    def false_closures(self) -> list[Edge]:
        def is_false(edge: Edge) -> bool:
            first, second = self._truths[edge.first], self._truths[edge.second]
            return not is_within(first @ edge.pose.mean, second, WRONG)

        return list(filter(is_false, self.closures))

    def holds(self, optical: Pose) -> bool:
        """Whether a node was made within 1 m and 30 degrees, the thesis's range of tracking."""
        return any(is_within(optical, truth, _MAPPED) for truth in self._truths.values())

    def ask(self, drive: TrackedDrive) -> list[Trial]:
        """Each frame alone."""
        server, trials = drive.server(self.map), []
        for view, estimate in drive:
            if truth := drive.truth.at(estimate.stamp):
                result = server.relocalize(as_single_frame(view))
                trials.append(
                    Trial([g.pose.mean for g in result.hypotheses], result.is_accepted, truth)
                )
        return trials

    def follow(self, drive: TrackedDrive) -> list[MapEstimate]:
        """From an unknown start."""
        server = drive.server(self.map)
        return [server.process(*step) for step in drive]

    def verdicts(
        self,
        estimates: Iterable[MapEstimate],
        drive: TrackedDrive,
        right: tuple[float, float] = RIGHT,
    ) -> list[str]:
        """For each frame: `none` without a pose, else `right`, `near` or `wrong`."""

        def verdict(estimate: MapEstimate) -> str:
            truth = drive.truth.at(estimate.stamp)
            if not estimate.pose or not truth:
                return "none"
            pose = self.alignment @ estimate.pose.mean
            if is_within(pose, truth, right):
                return "right"
            return "near" if is_within(pose, truth, WRONG) else "wrong"

        return list(map(verdict, estimates))


def is_within(pose: Pose, truth: Pose, limits: tuple[float, float]) -> bool:
    error = pose.inverse() @ truth
    return error.distance <= limits[0] and error.angle <= limits[1]
