"""The explanations for a camera and wheels that disagree, with their priors."""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import BODY_FROM_OPTICAL, Pose
from localization_nodes.health.hand_eye import MountModel

STATED, MEASURED, WRONG_WHEELS = "stated", "measured", "wheels"

# Set-up mistakes are taken to be about as likely as this, each. Evidence soon outweighs it.
MISTAKE_PROBABILITY = 1e-3
_SLOPPY_PROBABILITY = 0.05  # Of angles that were guessed.


def _deviations(
    metres: float, degrees: float, log_scales: tuple[float, float] = (0.05, 0.15)
) -> Array:
    return np.array([metres] * 3 + [math.radians(degrees)] * 3 + [*log_scales])


# A mount that was measured with a ruler, and one that has no bearing on the true one.
_CAREFUL, _UNKNOWN = _deviations(0.04, 1.5), _deviations(0.4, 45.0)

STATED_MODEL = MountModel(STATED, 1.0, np.eye(3), _CAREFUL)
# Errors of these sizes grow out of the noise too slowly to raise an alarm, so they are looked for.
USUAL_MODELS = (
    STATED_MODEL,
    MountModel(MEASURED, _SLOPPY_PROBABILITY, np.eye(3), _deviations(0.04, 8.0)),
    MountModel(MEASURED, _SLOPPY_PROBABILITY / 10, np.eye(3), _deviations(0.4, 8.0)),
    MountModel(
        WRONG_WHEELS, _SLOPPY_PROBABILITY / 10, np.eye(3), _deviations(0.04, 1.5, (0.7, 0.7))
    ),
)


def mount_models(mount: Pose) -> list[MountModel]:
    """For the stated `mount`. The names of those with an exact cure say what is wrong."""
    optical, stated = BODY_FROM_OPTICAL.rotation, mount.rotation
    roll, pitch, yaw = (mount @ BODY_FROM_OPTICAL.inverse()).euler()
    exact = {
        "the optical frame lacks its rotation (z forward, x right)": stated @ optical,
        "the optical frame's rotation is applied twice": stated @ optical.T,
        "the camera is upside down": stated @ _rotation(0, 0, math.pi),
        "the camera faces the other way": _rotation(0, 0, math.pi) @ stated,
        "the camera lies on its right side": stated @ _rotation(0, 0, math.pi / 2),
        "the camera lies on its left side": stated @ _rotation(0, 0, -math.pi / 2),
        "the pitch has the wrong sign (positive looks down)": _rotation(roll, -pitch, yaw)
        @ optical,
    }
    turns = {name: true @ stated.T for name, true in exact.items()}
    quarters = [_rotation(0, 0, k * math.pi / 2) for k in range(4)]
    starts = [*quarters, *list(turns.values())[:3]]
    return [
        *USUAL_MODELS,
        *(
            MountModel(WRONG_WHEELS, MISTAKE_PROBABILITY / 3, np.eye(3), _CAREFUL, signs)
            for signs in ((-1, 1), (1, -1), (-1, -1))
        ),
        *(
            MountModel(name, MISTAKE_PROBABILITY, turn, _CAREFUL)
            for name, turn in turns.items()
            if Pose(turn, np.zeros(3)).angle > 4 * _CAREFUL[3]
        ),
        *(MountModel(MEASURED, MISTAKE_PROBABILITY, start, _UNKNOWN) for start in starts),
    ]


def _rotation(roll: float, pitch: float, yaw: float) -> Array:
    return Pose.from_euler((0.0, 0.0, 0.0), roll, pitch, yaw).rotation
