"""Intrinsics and extrinsics of two cameras, from a chessboard that both see at once."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.calibration.camera import (
    MIN_VIEWS,
    Lens,
    calibrate_camera,
    lens_quantities,
)
from localization_nodes.calibration.result import (
    Calibration,
    Quantity,
    Residuals,
    UndeterminedError,
)
from localization_nodes.calibration.views import fit_views
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import Pose

_MAX_EXTRINSIC_DISAGREEMENT = 0.05  # Radians by which one pair may disagree with the others.
_MAX_ERROR_RATIO = 3.0
_IN_STEP = (
    "give the images of both cameras in the same order, with the board held still for each pair"
)


@dataclass(frozen=True, eq=False)
class StereoFit:
    colour: Camera
    infrared: Camera
    colour_from_infrared: Pose
    calibration: Calibration


def calibrate_stereo(
    corners: Array, colour: Array, infrared: Array, lenses: tuple[Lens, Lens]
) -> StereoFit:
    """Pixels are (pairs, n, 2). `lenses` are the colour camera's, then the infrared one's."""
    # A board may be listed from either end, but both cameras are the same way up.
    is_reversed = np.sum((colour[:, -1] - colour[:, 0]) * (infrared[:, -1] - infrared[:, 0]), 1) < 0
    infrared = np.where(is_reversed[:, None, None], infrared[:, ::-1], infrared)
    first, second = map(calibrate_camera, (corners, corners), (colour, infrared), lenses)
    pairs, in_first, in_second = np.intersect1d(first.used, second.used, return_indices=True)
    offsets = [
        Pose.from_vector(one) @ Pose.from_vector(two).inverse()
        for one, two in zip(first.poses[in_first], second.poses[in_second], strict=True)
    ]
    vectors = np.reshape([offset.vector() for offset in offsets], (-1, 6))
    usual = np.median(vectors, axis=0) if len(offsets) else np.zeros(6)
    agree = np.linalg.norm(vectors - usual, axis=1) < _MAX_EXTRINSIC_DISAGREEMENT
    if agree.sum() < max(MIN_VIEWS, len(pairs) / 2):
        raise UndeterminedError(f"the pairs do not agree on where the cameras are; {_IN_STEP}")
    pairs = pairs[agree]

    starts = [[q.value for q in fit.calibration.quantities] for fit in (first, second)]
    one, two = slice(6, 6 + len(starts[0])), slice(6 + len(starts[0]), None)

    def errors(shared: Array, points: Array) -> Array:
        moved = Pose.from_vector(shared[:6]).apply(points)
        in_colour = lenses[0].errors(shared[one], moved, colour[pairs])
        return np.hstack((in_colour, lenses[1].errors(shared[two], points, infrared[pairs])))

    fit = fit_views(
        errors, corners, [*usual, *starts[0], *starts[1]], second.poses[in_second][agree]
    )
    residuals = Residuals("reprojection", "px", fit.errors, pairs + 1, "pair")
    alone = max(each.calibration.residuals[0].rms for each in (first, second))
    if residuals.rms > _MAX_ERROR_RATIO * alone + 0.1:
        raise UndeterminedError(
            f"together the cameras miss by {residuals.rms:.2f} px, but alone by {alone:.2f}; "
            + _IN_STEP
        )
    offset = Pose.from_vector(fit.shared[:6])
    quantities = [
        *map(Quantity, "xyz", offset.translation, fit.deviations, "mmm"),
        *map(Quantity.angle, ("roll", "pitch", "yaw"), offset.euler(), fit.deviations[3:]),
        *lens_quantities(lenses[0], fit.shared[one], fit.deviations[one], "colour_"),
        *lens_quantities(lenses[1], fit.shared[two], fit.deviations[two], "infrared_"),
    ]
    for quantity in quantities[:3]:
        quantity.require(0.01, "add pairs with the board nearer, and tilted")
    settings = {"depth.colour_from_depth": [*offset.translation, *offset.euler()]}
    notes = [*dict.fromkeys(first.calibration.notes + second.calibration.notes)]
    cameras = lenses[0].camera(fit.shared[one]), lenses[1].camera(fit.shared[two])
    return StereoFit(*cameras, offset, Calibration(quantities, [residuals], settings, notes))
