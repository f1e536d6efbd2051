"""The Helmert transform from a visual track's frame to east, north and up, with the lever arm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.calibration.fitting import fit_series
from localization_nodes.calibration.result import (
    Calibration,
    Quantity,
    Residuals,
    UndeterminedError,
)
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.procrustes import nearest_rotation
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.geometry.trajectory import Trajectory

_MIN_FIXES = 4
_MAX_GAP = 2.0
_MAX_TILT = 0.2
_MIN_EXCITATION = 0.15  # Radians by which an axis must turn for a lever along it to be observable.
_CURE = "record a wider loop, with turns, and with RTK fixes if possible"


@dataclass(frozen=True, eq=False)
class FrameFit:
    """At a pose (R, p) of the track, the antenna is at local_from_track of scale p + R lever."""

    local_from_track: Pose
    scale: float
    lever: Array
    calibration: Calibration

    def placed(self, track: Trajectory) -> Trajectory:
        """The track in east, north and up."""
        scaled = replace(track, positions=self.scale * track.positions)
        return Trajectory.from_poses((t, self.local_from_track @ pose) for t, pose in scaled)

    def tied_to(self, datum: Datum) -> Calibration:
        """With the settings that give fusion the antenna and the tie of the track's frame."""
        result, pose = self.calibration, self.local_from_track
        settings = {"fusion.datum": [datum.latitude, datum.longitude, datum.altitude]}
        if pose.rotation[2, 2] < math.cos(_MAX_TILT):
            note = (
                "The track's z is not up, so it is a camera's and not the base's, and only the "
                "datum is set. Calibrate the mount and run again to get the antenna and the tie."
            )
            return replace(result, settings=settings, notes=[*result.notes, note])
        shift = max(result["east"].deviation or 0.0, result["north"].deviation or 0.0)
        turn = math.radians(result["yaw"].deviation or 0.0)
        settings["fusion.antenna"] = [*self.lever]
        settings["fusion.map_tie"] = [*pose.translation, pose.euler()[2], shift, turn]
        return replace(result, settings=settings)


def calibrate_frames(
    track: Trajectory,
    stamps: Array,
    positions: Array,
    antenna: Sequence[float] = (),
    with_scale: bool = False,
) -> FrameFit:
    """`positions` (n, 3) are the fixes. `antenna` fills in what the motion does not show."""
    poses = [track.at(stamp, _MAX_GAP) for stamp in stamps]
    shared = np.array([pose is not None for pose in poses], bool)
    if shared.sum() < _MIN_FIXES:
        raise UndeterminedError(
            f"{shared.sum()} fixes fall within the track's times, and {_MIN_FIXES} is the "
            "least; give both of one drive, on one clock"
        )
    stamps, fixes = stamps[shared], positions[shared]
    places = np.array([pose.translation for pose in poses if pose])
    turns = np.array([pose.rotation for pose in poses if pose])
    given, observable = np.array(antenna or (0.0, 0.0, 0.0)), _observable_lever_axes(turns)
    if not len(observable) and not antenna:
        raise UndeterminedError(
            "the robot keeps its heading, so the lever arm cannot be told from a shift of the "
            f"frame; {_CURE}, or measure the arm and set fusion.antenna"
        )

    offsets, targets = places - places.mean(axis=0), fixes - fixes.mean(axis=0)
    widths = np.linalg.svd(offsets, compute_uv=False)
    if not widths[1] > 0.02 * widths[0]:
        raise UndeterminedError(f"the track is a line, about which the frame could turn; {_CURE}")
    rotation = nearest_rotation(targets.T @ offsets)
    scale = float(np.linalg.norm(targets) / np.linalg.norm(offsets)) if with_scale else 1.0

    def unpack(values: Array) -> tuple[Pose, float, Array]:
        """A shift, a turn about the local axes, the lever's free parts, and any scale."""
        pose = Pose(rotation_from_vector(values[3:6]) @ rotation, values[:3])
        return (
            pose,
            values[-1] if with_scale else 1.0,
            given + values[6 : 6 + len(observable)] @ observable,
        )

    def residuals(values: Array) -> Array:
        pose, size, lever = unpack(values)
        return np.asarray(pose.apply(size * places + turns @ lever) - fixes)

    shift = fixes.mean(axis=0) - rotation @ (scale * places + turns @ given).mean(axis=0)
    fit = fit_series(residuals, [*shift, *np.zeros(3 + len(observable)), *[scale] * with_scale])
    (pose, scale, lever), spreads = unpack(fit.values), fit.deviations
    free = slice(6, 6 + len(observable))
    lever_spreads = np.sqrt((observable.T @ fit.covariance[free, free] @ observable).diagonal())
    is_observable = np.sum(observable**2, axis=0) > 0.5
    quantities = [
        *map(Quantity, ("east", "north", "up"), pose.translation, spreads, "mmm"),
        *map(Quantity.angle, ("roll", "pitch", "yaw"), pose.euler(), spreads[3:]),
        *(
            Quantity(f"lever_{axis}", lever[i], lever_spreads[i] if is_observable[i] else None, "m")
            for i, axis in enumerate("xyz")
        ),
        *[Quantity("scale", scale, spreads[-1])] * with_scale,
    ]
    for quantity in quantities[3:9]:
        quantity.require(3.0 if quantity.unit == "deg" else 0.3, _CURE)
    notes = [
        "Turns do not show the lever arm along their own axis; fusion.antenna or 0 stands there."
    ]
    residual = Residuals("position", "m", fit.lengths, stamps - stamps[0])
    return FrameFit(
        pose, scale, lever, Calibration(quantities, [residual], notes=notes * (len(observable) < 3))
    )


def _observable_lever_axes(turns: Array) -> Array:
    """The directions (k, 3) in the moving frame that change enough in the fixed one."""
    variations = turns - turns.mean(axis=0)
    sizes, axes = np.linalg.eigh(np.einsum("nij,nik->jk", variations, variations) / len(turns))
    return np.asarray(axes.T[sizes > _MIN_EXCITATION**2])
