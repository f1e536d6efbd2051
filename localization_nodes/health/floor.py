"""Checking the camera's extrinsics (its mount) against the floor that it sees."""

import math
from collections import deque

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.health.finding import Finding
from localization_nodes.planes.segments import Segmentation

_MIN_VIEWS, _VIEW_INTERVAL_SECONDS = 5, 0.5
_MIN_IMAGE_SHARE = 0.04
_MAX_ANGLE_FROM_UP = math.radians(50.0)
_HEIGHT_TOLERANCE, _TILT_TOLERANCE = 0.05, math.radians(2.0)
_GROSS_HEIGHT, _GROSS_TILT_DEGREES = 0.15, 6.0  # Self-calibration takes out less than this.
# Ramps and table tops fill many views. So a few that fit the mount confirm it, and most of the
# others must agree on another floor to reject it.
_MIN_SHARE_TO_ACCEPT, _MIN_SHARE_TO_REJECT = 0.2, 0.6


def footprint_of(base: str) -> str:
    """The frame that REP 120 puts on the floor beneath `base`."""
    return "".join((*base.rpartition("/")[:2], "base_footprint"))


def large_planes(segmentation: Segmentation) -> Array:
    """Rows of a normal, in the optical frame, and the camera's distance from the plane."""
    segments = segmentation.segments
    is_large = segments.counts > _MIN_IMAGE_SHARE * segmentation.labels.size
    return np.column_stack((segments.normals, segments.distances))[is_large]


def mount_numbers(mount: Pose) -> str:
    """base_from_optical, as `recording.camera_mount` takes it."""
    numbers = *mount.translation, *(mount @ BODY_FROM_OPTICAL.inverse()).euler()
    return f"[{', '.join(f'{round(number, 3) + 0.0:g}' for number in numbers)}]"


class FloorCheck:
    """`mount` is base_from_optical, and `base_height` that of the base above the floor, if known.

    It judges by the last `views` in which something large faced up.
    """

    def __init__(
        self, base: str, mount: Pose, base_height: float | None, views: int | None = 60
    ) -> None:
        self._base, self._mount, self._base_height = base, mount, base_height
        # A plane is its normal in the optical frame, and the camera's height above it.
        self._expected = np.append(mount.rotation[2], mount.translation[2] + (base_height or 0.0))
        self._floors: deque[Array] = deque(maxlen=views)
        self._offered, self._last_stamp = 0, -math.inf

    def is_due(self, stamp: float) -> bool:
        return self._offered < _MIN_VIEWS or abs(stamp - self._last_stamp) >= _VIEW_INTERVAL_SECONDS

    def add(self, stamp: float, segmentation: Segmentation, mount: Pose | None = None) -> None:
        """`mount` is that of this view, if the camera moves on the base."""
        self._offered, self._last_stamp = self._offered + 1, stamp
        planes = large_planes(segmentation)
        if mount:
            moved = self._mount.inverse() @ mount
            planes[:, :3] = planes[:, :3] @ moved.rotation.T
            planes[:, 3] -= planes[:, :3] @ moved.translation
        planes = planes[planes[:, :3] @ self._expected[:3] > math.cos(_MAX_ANGLE_FROM_UP)]
        if len(planes):
            # A wall would face up only with the mount far more wrong than the floor says.
            tilts = np.arccos(np.minimum(planes[:, :3] @ self._expected[:3], 1.0))
            planes = planes[tilts < tilts.min() + 5 * _TILT_TOLERANCE]
            # The lowest; of its pieces the largest, which comes first.
            self._floors.append(planes[np.argmax(planes[:, 3] > planes[:, 3].max() - 0.1)])

    @property
    def fits(self) -> bool:
        """False also while too little floor has been seen."""
        return self._inlier_share(self._expected) >= _MIN_SHARE_TO_ACCEPT

    def finding(self, gross_only: bool = False) -> Finding | None:
        if self.fits or not self._floors:
            return None
        floor = np.median(self._floors, axis=0)
        floor[:3] /= np.linalg.norm(floor[:3])
        if self._inlier_share(floor) < _MIN_SHARE_TO_REJECT:
            return None
        tilt = math.degrees(math.acos(min(floor[:3] @ self._expected[:3], 1.0)))
        rise = floor[3] - self._expected[3]
        if gross_only and tilt < _GROSS_TILT_DEGREES and abs(rise) < _GROSS_HEIGHT:
            return None
        numbers = mount_numbers(self._corrected(floor))
        detail = (
            f"by the floor, its tilt is {tilt:.1f} degrees off and it is {abs(rise):.2f} m too "
            f"{'low' if rise > 0 else 'high'}. The corrected x, y, z, roll, pitch and yaw from "
            f"{self._base} to the camera (x forward) are {numbers}; put them in TF or in "
            "recording.camera_mount, and restart"
        )
        if self._base_height is None and rise > _HEIGHT_TOLERANCE:
            detail += f". If {self._base} is above the floor, publish {footprint_of(self._base)}"
        return Finding(("the camera's mount",), "wrong", detail)

    def _inlier_share(self, plane: Array) -> float:
        if len(self._floors) < _MIN_VIEWS:
            return 0.0
        floors = np.array(self._floors)
        is_parallel = floors[:, :3] @ plane[:3] > math.cos(_TILT_TOLERANCE)
        return float(np.mean(is_parallel & (np.abs(floors[:, 3] - plane[3]) < _HEIGHT_TOLERANCE)))

    def _corrected(self, floor: Array) -> Pose:
        """The floor says nothing of x, y and yaw, so they stay."""
        forward, left, up = BODY_FROM_OPTICAL.apply(floor[:3])
        roll, pitch = math.atan2(left, up), math.atan2(-forward, math.hypot(left, up))
        yaw = (self._mount @ BODY_FROM_OPTICAL.inverse()).euler()[2]
        height = floor[3] - (self._base_height or 0.0)
        position = *self._mount.translation[:2], height
        return Pose.from_euler(position, roll, pitch, yaw) @ BODY_FROM_OPTICAL
