"""Motions of a camera that moves on its base. `pan` is that motion, or None for a fixed one."""

import numpy as np

from localization_nodes.geometry.pose import Pose, UncertainPose

# Joint states are sampled and stamped apart from the images, and gears have backlash.
_PAN_ERROR_SHARE = 0.2
_SAME_MOUNT = 1e-9


def with_pan(motion: UncertainPose, pan: Pose | None) -> UncertainPose:
    """The camera's motion, given the `motion` that it would have had on a fixed mount."""
    if pan is None:
        return motion
    deviations = _PAN_ERROR_SHARE * pan.distance, _PAN_ERROR_SHARE * pan.angle
    return motion @ UncertainPose.isotropic(pan, *deviations)


def without_pan(motion: UncertainPose, pan: Pose | None) -> UncertainPose:
    return motion if pan is None else motion @ UncertainPose.exact(pan.inverse())


def base_motion(camera_motion: UncertainPose, before: Pose, after: Pose) -> UncertainPose:
    """`before` and `after` are base_from_optical at the two frames."""
    pan = None if before is after else before.inverse() @ after
    return without_pan(camera_motion, pan).seen_from(before)


def unless_still(mount: Pose, last: Pose) -> Pose:
    """`last` itself if `mount` is the same, so that later stages can tell by identity."""
    return mount if np.abs(mount.matrix() - last.matrix()).max() > _SAME_MOUNT else last
