"""Drives tracked once and then mapped, searched for and followed, with the truth beside them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from localization_nodes.depth.capture import Capture
from localization_nodes.evaluation.comparison import compare
from localization_nodes.evaluation.queries import WRONG, Trial, consensus_alignment
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.mapping.estimate import MapEstimate
from localization_nodes.mapping.graph.elements import Edge, EdgeKind
from localization_nodes.mapping.place_map import PlaceMap
from localization_nodes.motion.estimate import OdometryEstimate
from localization_nodes.pipeline.chain import FrontEnd
from localization_nodes.recordings.open import open_recording
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.recording import RecordingSettings
from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.simulation import Simulation
from localization_nodes.stages.map_server import MapServer
from localization_nodes.stages.plane_registration import PlaneRegistration

RIGHT = 0.2, math.radians(2.0)


@dataclass(frozen=True, eq=False)
class TrackedDrive:
    """What registration hands to the map for each frame."""

    steps: Sequence[tuple[View, OdometryEstimate]]
    truth: Trajectory
    mount: Pose | None

    @staticmethod
    def of(captures: Iterable[Capture], truth: Trajectory, mount: Pose | None) -> "TrackedDrive":
        settings, steps = Settings(), []
        front_end, stage = FrontEnd(settings), PlaneRegistration(settings.registration, mount)
        for capture in captures:
            frame, segmentation, features = front_end.process(capture, {})
            estimate = stage.process(frame, segmentation, capture.wheels, features)
            assert stage.view
            steps.append((replace(stage.view), estimate))
        return TrackedDrive(steps, truth, mount)

    @staticmethod
    def simulated(simulation: Simulation) -> "TrackedDrive":
        captures = (
            Capture(
                frame.stamp, frame.depth, frame.camera, frame.colour, frame.stamp, wheels=wheels
            )
            for frame, wheels, _ in simulation
        )
        return TrackedDrive.of(captures, simulation.ground_truth(), simulation.mount)

    @staticmethod
    def recorded(folder: Path, colour: bool) -> "TrackedDrive":
        scale = 1000 if folder.name.startswith("kitchen") else 5000
        with open_recording(folder, RecordingSettings(depth_scale=scale)) as recording:
            captures = (c if colour else replace(c, colour=None) for c in recording.captures())
            truth = recording.ground_truth()
            assert truth
            return TrackedDrive.of(captures, truth, None)

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, part: slice) -> "TrackedDrive":
        return replace(self, steps=self.steps[part])

    def __iter__(self) -> Iterator[tuple[View, OdometryEstimate]]:
        """Copies, so that nothing worked out from a view is kept, or is there for free."""
        return ((replace(view), estimate) for view, estimate in self.steps)

    def server(self, place_map: PlaceMap, *, is_mapping: bool = False) -> MapServer:
        return MapServer(Settings().mapping, place_map, is_mapping=is_mapping, mount=self.mount)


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
    """The map of a drive. `alignment` takes it into the truth's frame."""

    def __init__(self, drive: TrackedDrive) -> None:
        self.map = PlaceMap()
        server = drive.server(self.map, is_mapping=True)
        estimates = [server.process(*step) for step in drive]
        server.finish()
        poses = ((e.stamp, server.pose_of(e.location).mean) for e in estimates if e.location)
        comparison = compare(Trajectory.from_poses(poses), drive.truth)
        assert comparison
        self.ate, mount = comparison.ate, drive.mount or Pose.identity()
        truths = enumerate(drive.truth.at(node.stamp) for node in self.map.nodes)
        self._truths = {k: truth @ mount for k, truth in truths if truth}
        self.alignment = consensus_alignment(
            [Trial([self.map.node_poses.pose(k)], True, truth) for k, truth in self._truths.items()]
        )

    @property
    def closures(self) -> list[Edge]:
        return [edge for edge in self.map.edges if edge.kind is EdgeKind.LOOP]

    @property
    def false_closures(self) -> list[Edge]:
        def is_false(edge: Edge) -> bool:
            first, second = self._truths[edge.first], self._truths[edge.second]
            return not is_within(first @ edge.pose.mean, second, WRONG)

        return list(filter(is_false, self.closures))

    def ask(self, drive: TrackedDrive) -> list[Trial]:
        """Each frame alone."""
        server, trials = drive.server(self.map), []
        for view, estimate in drive:
            if truth := drive.truth.at(estimate.stamp):
                result = server.relocalize(view)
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
