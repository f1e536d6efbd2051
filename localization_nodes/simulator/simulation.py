"""A robot driving through a world, frame by frame, in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.simulator.colour_camera import ColourCamera
from localization_nodes.simulator.depth_camera import DepthCamera, perfect_depth
from localization_nodes.simulator.drive import Drive
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.passers_by import PasserBy
from localization_nodes.simulator.raster import rasterize, visible_part
from localization_nodes.simulator.rig import Rig
from localization_nodes.simulator.solids import Mesh

START_STAMP = 1_700_000_000.0
_COLOUR_RANGE = 60.0


class SimulatedFrame(NamedTuple):
    """`truth` is the pose of the base in the world."""

    frame: DepthFrame
    wheels: WheelReading
    truth: Pose


class Simulation:
    """A sequence of steps, rendered on demand. Each is the same whenever it is asked for.

    `light` scales the brightness of the colour images: 1 is a lit office, 0 is dark.
    """

    def __init__(
        self,
        mesh: Mesh,
        floor: Floor,
        drive: Drive,
        rig: Rig,
        seed: int = 0,
        light: float = 1.0,
        passers_by: Sequence[PasserBy] = (),
    ) -> None:
        self.mesh, self.floor, self.drive, self.rig, self.light = mesh, floor, drive, rig, light
        self._seed, self._passers_by = seed, passers_by
        random = np.random.default_rng([seed, 3])
        self._depth_camera = DepthCamera(rig.camera, rig.sensor, random)
        self._colour_camera = ColourCamera(rig.camera, random) if rig.colour else None

    @property
    def mount(self) -> Pose:
        """`base_from_optical`."""
        return self.rig.mount

    @property
    def stamps(self) -> Array:
        return np.array([self.stamp(index) for index in range(len(self))])

    def __len__(self) -> int:
        return int(self.drive.duration * self.rig.rate + 1e-6) + 1

    def __iter__(self) -> Iterator[SimulatedFrame]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> SimulatedFrame:
        stamp = self.stamp(range(len(self))[index])
        truth = self.truth_at(stamp)
        return SimulatedFrame(self.render(truth, stamp), self.wheels_at(stamp), truth)

    def stamp(self, index: float) -> float:
        return round(START_STAMP + index / self.rig.rate, 6)

    def truth_at(self, stamp: float) -> Pose:
        return self.floor.stand(*self.drive.truth.at(round(stamp - START_STAMP, 6)))

    def wheels_at(self, stamp: float) -> WheelReading:
        """With zero covariance, as the Pioneer's drivers send it."""
        x, y, yaw = self.drive.wheels.at(round(stamp - START_STAMP, 6))
        return WheelReading(stamp, Pose.from_euler((x, y, 0.0), 0.0, 0.0, yaw), np.zeros((6, 6)))

    def ground_truth(self) -> Trajectory:
        """Of the base, at each frame."""
        return Trajectory.from_poses((stamp, self.truth_at(stamp)) for stamp in self.stamps)

    def wheel_odometry(self) -> Trajectory:
        return Trajectory.from_poses((stamp, self.wheels_at(stamp).pose) for stamp in self.stamps)

    def render(self, world_from_base: Pose, stamp: float = START_STAMP) -> DepthFrame:
        """The frame at any pose. The stamp picks the noise, and where the passers-by are."""
        rig, time = self.rig, stamp - START_STAMP
        random = np.random.default_rng([self._seed, 4, round(abs(stamp) * 1e6)])
        pose = world_from_base @ rig.mount
        far = _COLOUR_RANGE if rig.colour else rig.sensor.max_range
        meshes = [self.mesh, *(one.mesh(time, pose.translation) for one in self._passers_by)]
        seen = Mesh.joined([visible_part(mesh, rig.camera, pose, far) for mesh in meshes])
        view = rasterize(seen, rig.camera, pose)
        if rig.noisy:
            depth = self._depth_camera.measure(view, random)
        else:
            depth = perfect_depth(view, rig.sensor)
        if self._colour_camera is None:
            return DepthFrame(stamp, depth, rig.camera, rig.sensor)
        colour = self._colour_camera.measure(view, self.light, random)
        return DepthFrame(stamp, depth, rig.camera, rig.sensor, colour, stamp)
