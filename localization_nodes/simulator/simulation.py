"""A robot driving through a world, frame by frame, in memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.depth.timeline import VELOCITY_WINDOW
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.simulator.colour_camera import ColourCamera
from localization_nodes.simulator.depth_camera import DepthCamera
from localization_nodes.simulator.drive import Drive
from localization_nodes.simulator.floor import Floor
from localization_nodes.simulator.passers_by import PasserBy
from localization_nodes.simulator.raster import Rendering, rasterize, visible_part
from localization_nodes.simulator.rig import Rig
from localization_nodes.simulator.solids import Mesh

START_STAMP = 1_700_000_000.0
_COLOUR_RANGE = 60.0
_MAX_SPEED = 20.0  # Anything faster is a kidnapping, which takes no time.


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
        flaws = rig.flaws
        if flaws.slips_per_metre:
            drive = drive.slipping(flaws.slips_per_metre, np.random.default_rng([flaws.seed, 10]))
        self.mesh, self.floor, self.drive, self.rig, self.light = mesh, floor, drive, rig, light
        self._seed, self._passers_by = seed, passers_by
        random = np.random.default_rng([seed, 3])
        self._depth_camera = DepthCamera(rig.camera, rig.sensor, flaws, random)
        self._colour_camera = ColourCamera(rig.camera, random) if rig.colour else None

    @property
    def mount(self) -> Pose:
        """`base_from_optical`, as TF states it."""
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
        frame = self._render(partial(self._truth_during_frame, stamp), stamp)
        return SimulatedFrame(frame, self.wheels_at(stamp), self.truth_at(stamp))

    def stamp(self, index: float) -> float:
        return round(START_STAMP + index / self.rig.rate, 6)

    def truth_at(self, stamp: float) -> Pose:
        return self.floor.stand(*self.drive.truth.at(round(stamp - START_STAMP, 6)))

    def wheels_at(self, stamp: float) -> WheelReading:
        """With zero covariance, as the Pioneer's drivers send it."""
        time = round(stamp - START_STAMP, 6)
        before, pose = (
            Pose.from_euler((x, y, 0.0), 0.0, 0.0, yaw)
            for x, y, yaw in map(self.drive.wheels.at, (time - VELOCITY_WINDOW, time))
        )
        return WheelReading(stamp, pose, np.zeros((6, 6)), before.local(pose) / VELOCITY_WINDOW)

    def ground_truth(self) -> Trajectory:
        """Of the base, at each frame."""
        return Trajectory.from_poses((stamp, self.truth_at(stamp)) for stamp in self.stamps)

    def wheel_odometry(self) -> Trajectory:
        return Trajectory.from_poses((stamp, self.wheels_at(stamp).pose) for stamp in self.stamps)

    def render(self, world_from_base: Pose, stamp: float = START_STAMP) -> DepthFrame:
        """The frame at rest at any pose. The stamp picks the noise, and where passers-by are."""
        return self._render(lambda _: world_from_base, stamp)

    def _truth_during_frame(self, stamp: float, time: float) -> Pose:
        """A frame is exposed before its stamp, but never on the other side of a kidnapping."""
        pose, stamped = self.truth_at(time), self.truth_at(stamp)
        is_carried = (pose.inverse() @ stamped).distance > _MAX_SPEED * abs(stamp - time)
        return stamped if is_carried else pose

    def _render(self, base_at: Callable[[float], Pose], stamp: float) -> DepthFrame:
        rig, flaws = self.rig, self.rig.flaws
        random = np.random.default_rng([self._seed, 4, round(abs(stamp) * 1e6)])
        view = self._expose(base_at, stamp - flaws.depth_delay)
        if rig.noisy:
            depth = self._depth_camera.measure(view, random)
        else:
            depth = self._depth_camera.measure_without_noise(view)
        if self._colour_camera is None:
            return DepthFrame(stamp, depth, rig.camera, rig.sensor)
        if flaws.colour_delay != flaws.depth_delay:
            view = self._expose(base_at, stamp - flaws.colour_delay)
        colour = self._colour_camera.measure(view, self.light, random)
        return DepthFrame(stamp, depth, rig.camera, rig.sensor, colour, stamp)

    def _expose(self, base_at: Callable[[float], Pose], time: float) -> Rendering:
        """What the true camera sees, with its middle row at `time`."""
        rig, flaws = self.rig, self.rig.flaws
        camera, mount = flaws.true_camera(rig.camera), flaws.true_mount(rig.mount)
        pose, motion = base_at(time) @ mount, np.zeros(6)
        if flaws.readout:
            first, last = (base_at(time + side * flaws.readout) @ mount for side in (-0.5, 0.5))
            motion = pose.local(last) - pose.local(first)
        far = _COLOUR_RANGE if rig.colour else rig.sensor.max_range
        people = (one.mesh(time - START_STAMP, pose.translation) for one in self._passers_by)
        # A rolling shutter sees a little beyond the view of the middle row.
        margin = 2 * math.ceil(camera.fx * np.abs(motion).sum())
        frustum = replace(
            camera,
            width=camera.width + margin,
            height=camera.height + margin,
            cx=camera.cx + margin / 2,
            cy=camera.cy + margin / 2,
        )
        seen = Mesh.joined([visible_part(m, frustum, pose, far) for m in (self.mesh, *people)])
        return rasterize(seen, camera, pose, motion)
