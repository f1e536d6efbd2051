"""What odometry reports for one frame."""

from dataclasses import dataclass
from enum import Enum

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose


class Tracking(str, Enum):
    """How much of a pose came from the camera."""

    FULL = "full"
    PARTIAL = "partial"  # The view leaves a direction open; the wheels or motion model fill it.
    LOST = "lost"  # Nothing matched; the pose is the prediction alone.


@dataclass(frozen=True, eq=False, slots=True)
class OdometryEstimate:
    """Poses of `base_link` when the mount is known, else of the optical frame.

    `pose` is relative to the first frame, and its covariance grows as drift does. `motion` is
    relative to the frame before (the identity for the first).
    """

    stamp: float
    pose: UncertainPose
    motion: UncertainPose
    tracking: Tracking
    open_directions: int = 0
    is_keyframe: bool = False
    used_wheels: bool = False
    camera_motion: UncertainPose | None = None
    """The optical frame's motion between the exposures, as registration measured it."""
    mount: Pose | None = None
    """base_from_optical at this frame. It changes if the camera pans, or the mount is mended."""
    before_calibration: tuple[Pose, Array] | None = None
    """That mount as self-calibration got it, and the base's velocity: enough for a later one."""
