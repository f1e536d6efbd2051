"""The vector of a rig's errors, and what is known of them before any data.

All are zero on a rig that is as its drivers state. docs/self-calibration.md has the equations.
"""

import math

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.settings.self_calibration import RigErrors

DEGREE = 4
# The degrees (across, down) of the Legendre polynomials over the image. The first is constant.
TERM_DEGREES = np.array([(n - j, j) for n in range(DEGREE + 1) for j in range(n + 1)])
TERMS = len(TERM_DEGREES)

# Those that change a view. The offset of 1/z has a coefficient for each term, and its gain one for
# each but the first: the depth's scale at the centre of the image defines the metre.
OFFSET, GAIN = 0, TERMS
FOCAL_X, FOCAL_Y, CENTRE_X, CENTRE_Y, READOUT, COLOUR_OFFSET = range(2 * TERMS - 1, 2 * TERMS + 5)
VIEW_SIZE = COLOUR_OFFSET + 1
# Those that relate the camera to the base. The mount's errors are along the base's axes.
MOUNT_HEIGHT, MOUNT_ROLL, MOUNT_PITCH, MOUNT_YAW, DELAY = range(VIEW_SIZE, VIEW_SIZE + 5)
WHEEL_SCALE, WHEEL_TURN_SCALE, WHEEL_CURVATURE = range(DELAY + 1, DELAY + 4)
SIZE = WHEEL_CURVATURE + 1

# Those that a rig has or lacks together.
FLAWS = {
    "distortion": slice(OFFSET + 1, FOCAL_X),
    "intrinsics": slice(FOCAL_X, READOUT),
    "readout": slice(READOUT, READOUT + 1),
    "offset": slice(OFFSET, OFFSET + 1),
    "colour_time_offset": slice(COLOUR_OFFSET, VIEW_SIZE),
    "mount": slice(MOUNT_HEIGHT, DELAY),
    "delay": slice(DELAY, DELAY + 1),
}

# An Xtion's offset is 0.013 per metre. Distortion of 5 cm at 3 m is 0.005 per metre, or 1.7%.
_OFFSET_DEVIATION, _OFFSET_TERM_DEVIATION, _GAIN_TERM_DEVIATION = 0.01, 0.002, 0.004
# Drivers' default intrinsics are within about 1.5% of a unit's own, and pixels are square.
_FOCAL_DEVIATION, _ASPECT_DEVIATION, _CENTRE_DEVIATION = 0.015, 0.002, 0.005


def prior_covariance() -> Array:
    # Distortion is smooth, so terms beyond the quadratic ones are ever smaller.
    decay = 0.5 ** np.maximum(TERM_DEGREES.sum(axis=1)[1:] - 2, 0)
    deviations = np.empty(SIZE)
    deviations[OFFSET] = _OFFSET_DEVIATION
    deviations[OFFSET + 1 : GAIN] = _OFFSET_TERM_DEVIATION * decay
    # A projector that has shifted tilts the whole field.
    deviations[OFFSET + 1 : OFFSET + 3] *= 2.0
    deviations[GAIN:FOCAL_X] = _GAIN_TERM_DEVIATION * decay
    deviations[[FOCAL_X, FOCAL_Y]] = _ASPECT_DEVIATION
    deviations[[CENTRE_X, CENTRE_Y]] = _CENTRE_DEVIATION
    # One period of a 30 Hz camera bounds its readout, and about two its latency.
    deviations[[READOUT, COLOUR_OFFSET, DELAY]] = 0.02, 0.015, 0.05
    # A mount measured with a tape, and wheels by their data sheet.
    deviations[MOUNT_HEIGHT], deviations[MOUNT_ROLL:DELAY] = 0.025, math.radians(2.0)
    deviations[WHEEL_SCALE:] = 0.05, 0.05, 0.02
    covariance = np.diag(deviations**2)
    covariance[FOCAL_X:CENTRE_X, FOCAL_X:CENTRE_X] += _FOCAL_DEVIATION**2
    return covariance


FIELDS: dict[str, int | slice] = {
    "inverse_depth_offset": OFFSET,
    "distortion_offsets": slice(OFFSET + 1, GAIN),
    "distortion_gains": slice(GAIN, FOCAL_X),
    "focal_errors": slice(FOCAL_X, CENTRE_X),
    "centre_errors": slice(CENTRE_X, READOUT),
    "readout": READOUT,
    "colour_time_offset": COLOUR_OFFSET,
    "mount_height": MOUNT_HEIGHT,
    "mount_rotation": slice(MOUNT_ROLL, DELAY),
    "depth_delay": DELAY,
}


def parameters_of(errors: RigErrors) -> Array:
    parameters = np.zeros(SIZE)
    for name, where in FIELDS.items():
        parameters[where] = getattr(errors, name) or 0.0
    return parameters
