"""Camera calibrations: read in any form of `camera_forms`, and written as ROS's camera.yaml."""

import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.camera_forms import Fields, read_camera_fields
from localization_nodes.geometry.camera import Camera

_log = logging.getLogger(__name__)

FISHEYE_MODELS = ("equidistant", "equi", "fisheye", "kannalabrandt4", "kannalabrandt8")

# Shares of the image. Lenses sit within a twentieth of the middle, and a pinhole whose focal
# length is a tenth of the width would see 157 degrees.
_MAX_CENTRE_OFFSET = 0.075
_MIN_FOCAL_LENGTH = 0.1
_MAX_SKEW = 0.005  # Of the focal length: a pixel at the rim.


def read_camera(path: Path, size: tuple[int, int] | None = None) -> Camera:
    """`size` is the (width, height) to assume for a file that states none."""
    try:
        fields = read_camera_fields(path)
        try:
            camera = _camera(path, fields, size)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: not a camera calibration: {error}. docs/formats.md lists the forms"
        ) from None
    if not is_centred(camera):
        _log.warning(
            "%s: the principal point (%.0f, %.0f) is far from the middle of %dx%d images; unless "
            "they are cropped, this calibration is for images of about %.0fx%.0f",
            *(path, camera.cx, camera.cy, camera.width, camera.height),
            *(2 * camera.cx, 2 * camera.cy),
        )
    return camera


def read_depth_scale(path: Path) -> float | None:
    """The units per metre that ORB-SLAM's, Open3D's or ScanNet's file states for depth images."""
    with suppress(TypeError, ValueError, OverflowError):
        (scale,) = _numbers(read_camera_fields(path)["scale"])
        if 0 < scale < 0.01:  # RealSense states metres per unit.
            return round(1 / float(scale), 2)
        if 100 <= scale < 1e6:  # ORB-SLAM has 1 for float metres.
            return float(scale)
    return None


def is_centred(camera: Camera) -> bool:
    offsets = camera.cx / camera.width - 0.5, camera.cy / camera.height - 0.5
    return max(map(abs, offsets)) <= _MAX_CENTRE_OFFSET


def camera_from_matrix(
    width: int, height: int, matrix: Array, distortion: Array, fisheye: bool = False
) -> Camera:
    """From the nine numbers of K, row by row."""
    fx, _, cx, _, fy, cy = map(float, matrix[:6])
    coefficients = tuple(map(float, distortion)) if np.any(distortion) else ()
    camera = Camera(int(width), int(height), fx, fy, cx, cy, coefficients, fisheye)
    if _is_transposed(matrix):
        raise InputError("the camera matrix is transposed; give it row by row")
    if min(fx, fy) < _MIN_FOCAL_LENGTH * min(width, height):
        raise InputError(f"the focal length {fx:g} cannot be in pixels; give a calibration that is")
    if not (0 < cx < width and 0 < cy < height):
        raise InputError(
            f"the principal point ({cx:g}, {cy:g}) lies outside the {width}x{height} images; "
            "give the calibration of this camera and size"
        )
    return camera


def cropped_and_binned(camera: Camera, window: tuple[int, ...], binning: tuple[int, int]) -> Camera:
    """As CameraInfo has it: `window` is left, top, width and height; zeros change nothing."""
    left, top, width, height = window
    if width and height:
        camera = replace(
            camera, width=width, height=height, cx=camera.cx - left, cy=camera.cy - top
        )
    if max(binning) > 1:
        across, down = (max(each, 1) for each in binning)
        camera = camera.resized(camera.width // across, camera.height // down)
    return camera


def distortion_model(camera: Camera) -> tuple[str, list[float]]:
    """ROS's name for the lens model, and as many coefficients as that model has."""
    if camera.fisheye:
        name, count = "equidistant", 4
    elif len(camera.distortion) <= 5:
        name, count = "plumb_bob", 5
    else:
        name, count = "rational_polynomial", 8
    return name, [*map(float, camera.distortion), *[0.0] * (count - len(camera.distortion))]


def write_camera(path: Path, camera: Camera, name: str = "camera") -> None:
    model, coefficients = distortion_model(camera)
    content = {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": name,
        "camera_matrix": _table(camera.matrix),
        "distortion_model": model,
        "distortion_coefficients": _table(np.array([coefficients])),
        "rectification_matrix": _table(np.eye(3)),
        "projection_matrix": _table(camera.matrix @ np.eye(3, 4)),
    }
    write_file(path, yaml.safe_dump(content, sort_keys=False, default_flow_style=None))


def _table(matrix: Array) -> dict[str, Any]:
    return {"rows": matrix.shape[0], "cols": matrix.shape[1], "data": matrix.ravel().tolist()}


def _camera(path: Path, fields: Fields, size: tuple[int, int] | None) -> Camera:
    matrix = _square(_numbers(fields["k"]))
    if _is_transposed(matrix.ravel()):
        matrix = matrix.T
        if "intrinsicmatrix" not in fields:  # Under that name, Open3D and MATLAB list columns.
            _log.warning("%s: the camera matrix is transposed, so it is read by columns", path)
    if np.abs(matrix[[1, 2, 2], [0, 0, 1]]).max() > 1e-6 or matrix[2, 2] not in (0, 1):
        raise ValueError("its matrix is not of the form fx 0 cx, 0 fy cy, 0 0 1")
    if matrix[1, 1] < 0 < matrix[0, 0]:
        _log.warning("%s: fy is negative, as for a y axis that points up; its size is used", path)
        matrix[1, 1] *= -1
    if abs(matrix[0, 1]) > _MAX_SKEW * abs(matrix[0, 0]):
        _log.warning(
            "%s: the matrix has a skew of %g pixels, which is not used", path, matrix[0, 1]
        )
    stated = [*map(int, np.append(_numbers(fields["width"]), _numbers(fields["height"])))]
    if len(sides := stated or [*(size or ())]) != 2:
        raise ValueError("it has no image_width and image_height")
    width, height = sides
    is_fisheye = str(fields["model"]).lower() in FISHEYE_MODELS or bool(fields.get("fisheyemodel"))
    camera = camera_from_matrix(width, height, matrix.ravel(), _numbers(fields["d"]), is_fisheye)
    roi = fields["roi"] if isinstance(fields.get("roi"), dict) else {}
    window = tuple(int(roi.get(name, 0)) for name in ("x_offset", "y_offset", "width", "height"))
    binning = int(fields.get("binningx", 0)), int(fields.get("binningy", 0))
    return cropped_and_binned(camera, window, binning)


def _square(numbers: Array) -> Array:
    """K from a 3x3, 3x4 or 4x4 matrix, or from fx, fy, cx and cy."""
    if len(numbers) == 4:
        fx, fy, cx, cy = numbers
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    if len(numbers) not in (9, 12, 16):
        raise ValueError("it has no camera_matrix of 9 numbers")
    return numbers.reshape(-1, 3 if len(numbers) == 9 else 4)[:3, :3]


def _is_transposed(matrix: Array) -> bool:
    return bool(matrix[6] and matrix[7] and not matrix[2] and not matrix[5])


def _numbers(value: Any) -> Array:
    return np.array([] if value is None else value, float).ravel()
