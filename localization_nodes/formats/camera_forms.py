"""The many ways to write a calibration, brought to the fields of ROS's CameraInfo."""

import re
from itertools import islice
from pathlib import Path
from typing import Any

from localization_nodes.formats.cells import CellParser, without_comment
from localization_nodes.formats.matrix_file import numbers_in, read_number_rows
from localization_nodes.formats.text import read_lines
from localization_nodes.formats.yaml_file import read_yaml

# Keys are compared in lower case, without underscores and blanks.
_ALIASES = {
    "k": ("cameramatrix", "k", "m1", "intrinsicmatrix", "mtx", "mcalibrationdepthintrinsic"),
    "d": (
        *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "coeffs", "d", "d1"),
        *("distortion", "dist"),
    ),
    "width": ("imagewidth", "width", "mdepthwidth"),
    "height": ("imageheight", "height", "mdepthheight"),
    "model": ("distortionmodel", "type"),
    "scale": ("depthmapfactor", "rgbd.depthmapfactor", "depthscale", "mdepthshift"),
}
_ORB_SLAM_PREFIX = re.compile(r"^camera1?\.")
_MAX_LINES = 200

Fields = dict[str, Any]


def read_camera_fields(path: Path) -> Fields:
    """`k`, `d`, `width`, `height`, `model` and `scale` (None if absent), beside the file's own.

    Raises ValueError for a model that is not supported.
    """
    lines = [without_comment(line.strip()) for _, line in islice(read_lines(path), _MAX_LINES)]
    if any(line.strip('",;\t').lower() == "[image]" for line in lines):
        fields = _ost_fields(lines)
    elif any(re.match(r"m_\w+ = ", line) for line in lines):
        fields = {name: value.split() for name, _, value in (x.partition(" = ") for x in lines)}
    elif any(map(numbers_in, lines)) and not any(re.search(r"\w\"?:( |$)|{", x) for x in lines):
        fields = {"k": [value for _, row in read_number_rows(path, _MAX_LINES) for value in row]}
    else:
        fields = read_yaml(path, first_of_many=True)
    fields = _normalized(fields)
    if isinstance(fields.get("cam0"), dict):  # Kalibr's chain of cameras.
        fields = _normalized(fields["cam0"])
    for name, aliases in _ALIASES.items():
        value = next((fields[key] for key in aliases if fields.get(key) is not None), None)
        fields[name] = _normalized(value).get("data") if isinstance(value, dict) else value
    if "intrinsics" in fields and fields["k"] is None:
        _take_kalibr(fields)
    elif "fx" in fields and fields["k"] is None:
        _take_orb_slam(fields)
    return fields


def _normalized(fields: Fields) -> Fields:
    return {
        _ORB_SLAM_PREFIX.sub("", re.sub("[_ ]", "", str(key).lower())): value
        for key, value in fields.items()
    }


def _ost_fields(lines: list[str]) -> Fields:
    """What ROS's camera_calibration saves: a name, then lines of numbers. A pair's first camera."""
    fields: Fields = {}
    values: list[float] = []
    cells = CellParser()
    for line in filter(None, lines):
        if numbers := numbers_in(line):
            values += map(cells.number, numbers)
        else:
            values = []
            fields.setdefault(line.strip('",;\t'), values)
    return fields


def _take_kalibr(fields: Fields) -> None:
    model = str(fields.get("cameramodel", "pinhole")).lower()
    if model != "pinhole" or str(fields["model"]).lower() == "fov":
        raise ValueError(
            f"its model is {model}-{fields['model']}, and only pinhole-radtan and pinhole-equi "
            "are supported"
        )
    fx, fy, cx, cy = fields["intrinsics"]
    fields["k"] = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
    fields["width"], fields["height"] = fields.get("resolution") or (None, None)


def _take_orb_slam(fields: Fields) -> None:
    """Also any other file that names fx, fy, cx and cy."""
    fx, fy = fields["fx"], fields.get("fy")
    cx, cy = (fields.get(f"c{axis}", fields.get(f"pp{axis}")) for axis in "xy")
    if None in (fy, cx, cy):
        raise ValueError("it has fx, but not all of fy, cx and cy")
    fields["k"] = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
    is_fisheye = str(fields["model"]).lower() == "kannalabrandt8"
    names = ("k1", "k2", "k3", "k4") if is_fisheye else ("k1", "k2", "p1", "p2", "k3")
    if fields["d"] is None:
        fields["d"] = [fields.get(name, 0.0) for name in names]
