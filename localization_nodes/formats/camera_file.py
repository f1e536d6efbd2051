"""Camera calibrations: ROS's camera.yaml, and the YAML that OpenCV's samples write."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.geometry.camera import Camera

FISHEYE_MODELS = ("equidistant", "fisheye", "kannalabrandt4")

# Keys are compared in lower case, without underscores.
_MATRIX = ("cameramatrix", "k", "m1", "intrinsicmatrix", "mtx")
_DISTORTION = ("distortioncoefficients", "distcoeffs", "d", "d1", "distortion", "dist")


def read_camera(path: Path, size: tuple[int, int] | None = None) -> Camera:
    """`size` is the (width, height) to assume for a file that states none."""
    fields = {str(key).lower().replace("_", ""): value for key, value in read_yaml(path).items()}
    try:
        matrix = _numbers(fields, _MATRIX)
        if len(matrix) != 9:
            raise ValueError("it has no camera_matrix of 9 numbers")
        stated = [_numbers(fields, (f"image{side}", side)) for side in ("width", "height")]
        width, height = size if size and not len(stated[0]) else _size(stated)
        model = str(fields.get("distortionmodel", "")).lower()
        is_fisheye = model in FISHEYE_MODELS or bool(fields.get("fisheyemodel"))
        return camera_from_matrix(width, height, matrix, _numbers(fields, _DISTORTION), is_fisheye)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: not a camera calibration: {error}. Give a camera.yaml as ROS or OpenCV "
            "writes it"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def camera_from_matrix(
    width: int, height: int, matrix: Array, distortion: Array, fisheye: bool = False
) -> Camera:
    """From the nine numbers of K, row by row."""
    fx, _, cx, _, fy, cy = map(float, matrix[:6])
    coefficients = tuple(map(float, distortion)) if np.any(distortion) else ()
    return Camera(int(width), int(height), fx, fy, cx, cy, coefficients, fisheye)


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


def _numbers(fields: dict[str, Any], names: tuple[str, ...]) -> Array:
    value: Any = next((fields[name] for name in names if fields.get(name) is not None), [])
    return np.array(value.get("data", []) if isinstance(value, dict) else value, float).ravel()


def _size(stated: list[Array]) -> tuple[int, int]:
    if any(len(side) != 1 for side in stated):
        raise ValueError("it has no image_width and image_height")
    return int(stated[0][0]), int(stated[1][0])
