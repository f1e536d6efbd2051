"""The part of a run's report that says what self-calibration has learnt."""

import math

import numpy as np

from localization_nodes.reports.page import Block, Table, Text
from localization_nodes.self_calibration import parameters as index
from localization_nodes.self_calibration.correction import distortion_image
from localization_nodes.self_calibration.result import LearntCalibration

_DEGREES, _RANGE = math.degrees(1.0), 3.0
# Label, parameter, its factor into the label's unit, and the flaw that it belongs to.
_ROWS = (
    ("Offset of 1/z, per km", index.OFFSET, 1000.0, "offset"),
    ("Focal length fx, %", index.FOCAL_X, 100.0, "intrinsics"),
    ("Focal length fy, %", index.FOCAL_Y, 100.0, "intrinsics"),
    ("Centre cx, % of the width", index.CENTRE_X, 100.0, "intrinsics"),
    ("Centre cy, % of the width", index.CENTRE_Y, 100.0, "intrinsics"),
    ("Readout of the shutter, ms", index.READOUT, 1000.0, "readout"),
    ("Colour's time offset, ms", index.COLOUR_OFFSET, 1000.0, "colour_time_offset"),
    ("Depth's delay after the wheels, ms", index.DELAY, 1000.0, "delay"),
    ("Mount's height, cm", index.MOUNT_HEIGHT, 100.0, "mount"),
    ("Mount's roll, degrees", index.MOUNT_ROLL, _DEGREES, "mount"),
    ("Mount's pitch, degrees", index.MOUNT_PITCH, _DEGREES, "mount"),
    ("Mount's yaw, degrees", index.MOUNT_YAW, _DEGREES, "mount"),
)
_OBSERVED_SHARE = 0.8  # Of the prior's deviation.


def calibration_blocks(learnt: LearntCalibration) -> list[Block]:
    prior, rows = np.sqrt(index.prior_covariance().diagonal()), []
    for label, k, unit, flaw in _ROWS:
        value, deviation = learnt.parameters[k], learnt.deviations[k]
        is_observed = deviation < _OBSERVED_SHARE * prior[k]
        shown = (
            f"{unit * value:+.2f}",
            f"{unit * deviation:.2f}",
            f"{learnt.probabilities[flaw]:.0%}",
        )
        rows.append((label, *(shown if is_observed else ("not observed", "", ""))))
    field = distortion_image(learnt.parameters, _RANGE, (33, 25))
    bend = 100 * _RANGE**2 * np.abs(field - field[12, 16]).max()
    probability = f"{learnt.probabilities['distortion']:.0%}"
    rows.insert(1, (f"Largest distortion at {_RANGE:g} m, cm", f"{bend:.2f}", "", probability))
    use = (
        "The poses use these values."
        if learnt.is_in_force
        else "The poses do not use them: the camera has no mount, and only looked around one scene."
    )
    return [
        Table(("Error of the rig", "Estimate", "Deviation", "Probability of a flaw"), rows),
        Text(
            f"{use} To start the next run from them, add --config with this run's calibration.yaml."
        ),
    ]
