"""A folder's calibrations."""

from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.text import read_blocks
from localization_nodes.geometry.camera import Camera
from localization_nodes.recordings.layout.data_sets import DataSet

_DEPTH_FILES = (
    *("camera.yaml", "camera.yml", "camera.json", "camera_info.yaml", "ost.yaml", "ost.txt"),
    *("intrinsic/intrinsic_depth.txt", "_info.txt"),  # ScanNet.
    *("*intrinsic*depth*.[jty]*", "*depth*intrinsic*.[jty]*"),
    *("camera_matrix.csv", "camera_matrix.txt", "K.txt", "cam_K.txt", "calibration.txt"),
    *("camera_intrinsic*.json", "camera_primesense.json", "intrinsic*.json"),  # Open3D.
    *("intrinsic.txt", "intrinsics.txt", "intrinsics.yaml", "camera-intrinsics.txt"),
)
_COLOUR_FILES = (
    "intrinsic/intrinsic_color.txt",
    "*intrinsic*color*.[jty]*",
    "*color*intrinsic*.[jty]*",
)
_BUNDLE_FUSION_FILE = "info.txt"  # Many other files have this name.
_SCENE_FILES = ("camera-intrinsics.txt",)  # 3DMatch keeps it above a scene's sequences.


def find_camera_file(folder: Path) -> Path | None:
    parent = folder.absolute().parent
    infos = filter(Path.is_file, (place / _BUNDLE_FUSION_FILE for place in (folder, parent)))
    own = (info for info in infos if "m_calibrationDepthIntrinsic" in next(read_blocks(info), ""))
    return _first(folder, _DEPTH_FILES) or next(own, None) or _first(parent, _SCENE_FILES)


def find_colour_camera_file(folder: Path) -> Path | None:
    return _first(folder, _COLOUR_FILES)


def depth_camera(
    folder: Path, file: Path | None, data_set: DataSet | None, size: tuple[int, int] | None
) -> Camera:
    """`size` is that of the images which the file is for, if it should state none."""
    if file:
        return read_camera(file, size)
    if data_set and data_set.camera:
        return data_set.camera
    raise InputError(
        f"{folder}: the camera info is missing: put the depth camera's calibration in "
        "camera.yaml there, or give --camera FILE"
    )


def _first(folder: Path, patterns: tuple[str, ...]) -> Path | None:
    files = (file for pattern in patterns for file in sorted(folder.glob(pattern)))
    return next(filter(Path.is_file, files), None)
