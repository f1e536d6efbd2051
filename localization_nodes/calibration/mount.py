"""A depth camera's extrinsics: height and tilt from the floor, the rest by hand-eye calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.calibration.fitting import SeriesFit, fit_series
from localization_nodes.calibration.result import (
    Calibration,
    Quantity,
    Residuals,
    UndeterminedError,
)
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose

_STEP_SIZE = 0.3  # Metres or radians of one step of the drive.
_MIN_STEPS, _MIN_TOTAL_TURN = 12, 1.0
_UP_CONE, _FLOOR_CONE = math.radians(65.0), math.radians(10.0)
_DRIVE = "record a longer drive with straights and sharp turns both ways, among walls and furniture"


@dataclass(frozen=True, eq=False, slots=True)
class MountFrame:
    """`planes` (n, 4) has the large ones' normals, towards the camera, and distances.

    `motion` is the optical frame's since the frame before, if the camera alone measured all of it.
    """

    stamp: float
    planes: Array
    motion: Pose | None
    wheels: Pose | None


@dataclass(frozen=True, eq=False, slots=True)
class _Step:
    stamp: float
    camera: Pose
    wheels: Pose


def calibrate_mount(
    frames: Sequence[MountFrame], base_height: float = 0.0, known: Sequence[float] | None = None
) -> Calibration:
    """With `known` x, y and yaw, no drive is needed. `base_height` is above the floor."""
    steps = _steps(frames)
    turning = sum(abs(step.wheels.euler()[2]) for step in steps)
    has_drive = len(steps) >= _MIN_STEPS and turning > _MIN_TOTAL_TURN
    if known is None and not has_drive:
        raise UndeterminedError(
            f"the camera and the wheels share {len(steps)} steps, which turn by "
            f"{math.degrees(turning):.0f} degrees in all; {_DRIVE}, or give --floor-only"
        )
    stamps, floor = _fit_floor(frames, _turn_axis(steps) if has_drive else None)
    (height, roll, pitch), spreads = floor.values, floor.deviations
    height -= base_height
    if not has_drive:
        # Standing still, every frame has the same patch of floor and the same errors of depth.
        spreads = np.hypot(spreads, (0.005 * floor.values[0], 0.005, 0.005))
    start = frames[0].stamp
    residuals = [Residuals("floor height", "m", np.abs(floor.residuals[:, 0]), stamps - start)]
    level: Sequence[tuple[float, float | None]]
    if known is None:
        drive = _fit_drive(steps, height, roll, pitch)
        level = list(zip(drive.values, drive.deviations, strict=True))
        residuals.append(
            Residuals("step", "m", drive.lengths, np.array([s.stamp - start for s in steps]))
        )
    else:
        level = [(value, None) for value in known]
    quantities = [
        Quantity("x", *level[0], "m"),
        Quantity("y", *level[1], "m"),
        Quantity("z", height, spreads[0], "m"),
        Quantity.angle("roll", roll, spreads[1]),
        Quantity.angle("pitch", pitch, spreads[2]),
        Quantity.angle("yaw", *level[2]),
    ]
    for quantity in quantities:
        quantity.require(0.03 if quantity.unit == "m" else 1.0, _DRIVE)
    settings: dict[str, object] = {
        "recording.camera_mount": [level[0][0], level[1][0], height, roll, pitch, level[2][0]]
    }
    if known is None:
        quantities.append(Quantity("wheel_scale", *level[3]))
    return Calibration(quantities, residuals, settings)


def _steps(frames: Sequence[MountFrame]) -> list[_Step]:
    steps, start, camera = [], None, Pose.identity()
    for frame in frames:
        if start is None or frame.motion is None or frame.wheels is None:
            start, camera = frame.wheels, Pose.identity()
            continue
        camera, wheels = camera @ frame.motion, start.inverse() @ frame.wheels
        if max(wheels.distance, wheels.angle) > _STEP_SIZE:
            steps.append(_Step(frame.stamp, camera, wheels))
            start, camera = frame.wheels, Pose.identity()
    return steps


def _turn_axis(steps: list[_Step]) -> Array:
    """Up, in the optical frame, however the camera is turned."""
    axis = np.sum([step.camera.vector()[3:] * step.wheels.euler()[2] for step in steps], axis=0)
    return np.asarray(axis / (np.linalg.norm(axis) + 1e-300))


def _fit_floor(frames: Sequence[MountFrame], up: Array | None) -> tuple[Array, SeriesFit]:
    """Height, roll and pitch. The floor is the farthest plane that faces up."""
    cone = _UP_CONE if up is None else _FLOOR_CONE
    up = np.array([0.0, -1.0, 0.0]) if up is None else up
    rows = []
    for frame in frames:
        level = frame.planes[frame.planes[:, :3] @ up > math.cos(cone)]
        if len(level):
            # Of the pieces of one floor the largest, which comes first.
            floor = level[np.argmax(level[:, 3] > level[:, 3].max() - 0.1)]
            x, y, z = BODY_FROM_OPTICAL.apply(floor[:3])
            rows.append((frame.stamp, floor[3], math.atan2(y, z), math.atan2(-x, math.hypot(y, z))))
    if len(rows) < max(3, 0.2 * len(frames)):
        raise UndeterminedError(
            f"the floor is in view in {len(rows)} of {len(frames)} frames; record where the "
            "camera sees open floor"
        )
    table = np.array(rows)
    table[:, 2] = np.unwrap(table[:, 2])  # For a camera that hangs upside down.
    return table[:, 0], fit_series(lambda at: table[:, 1:] - at, np.median(table[:, 1:], axis=0))


def _fit_drive(steps: list[_Step], height: float, roll: float, pitch: float) -> SeriesFit:
    """x, y, yaw and the wheels' scale, at which the camera's steps become the wheels'."""
    tilt = Pose.from_euler((0.0, 0.0, 0.0), roll, pitch, 0.0) @ BODY_FROM_OPTICAL
    levelled = [tilt @ step.camera @ tilt.inverse() for step in steps]
    turns = np.array([step.rotation for step in levelled])
    shifts = np.array([step.translation for step in levelled])
    # The camera knows a turn better than the wheels do, and half of their error bends their chord.
    slips = np.array(
        [a.euler()[2] - b.wheels.euler()[2] for a, b in zip(levelled, steps, strict=True)]
    )
    rolled = np.array([complex(*step.wheels.translation[:2]) for step in steps]) * np.exp(
        0.5j * slips
    )

    def residuals(values: Array) -> Array:
        x, y, yaw, scale = values
        arm = complex(x, y) * np.exp(-1j * yaw)
        base = shifts + (np.eye(3) - turns) @ (arm.real, arm.imag, height)
        error = (base[:, 0] + 1j * base[:, 1]) * np.exp(1j * yaw) - scale * rolled
        return np.column_stack((error.real, error.imag))

    yaw = np.angle(np.vdot(shifts[:, 0] + 1j * shifts[:, 1], rolled))
    return fit_series(residuals, (0.0, 0.0, yaw, 1.0))
