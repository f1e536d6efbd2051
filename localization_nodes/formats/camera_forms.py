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
    "width": ("imagewidth", "width", "mdepthwidth", "cols", "w"),
    "height": ("imageheight", "height", "mdepthheight", "rows", "h"),
    "model": ("distortionmodel", "type", "model"),
    "scale": (
        "depthmapfactor",
        "rgbd.depthmapfactor",
        "depthscale",
        "mdepthshift",
        "pngdepthscale",
        "scale",
    ),
}
_ORB_SLAM_PREFIX = re.compile(r"^camera1?\.")
# Of Kalibr's chain; stella_vslam and Replica; Open3D's parameters; and VINS.
_SECTIONS = (
    "cam0",
    "camera",
    "preprocessing",
    "intrinsic",
    "projectionparameters",
    "distortionparameters",
)
_NUMBER = re.compile(r"(?<![\w.])[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_MATLAB = re.compile(r"(?:\w+ ?= ?)?\[[^:]*\];?")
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
    elif (any(map(numbers_in, lines)) or any(map(_MATLAB.fullmatch, lines))) and not any(
        re.search(r"\w\"?:( |$)|{", line) for line in lines
    ):
        fields = {"k": _bare_numbers(path, lines)}
    else:
        fields = read_yaml(path, first_of_many=True)
    fields = _normalized(fields)
    for section in _SECTIONS:
        if isinstance(fields.get(section), dict):
            fields |= _normalized(fields[section])
    for name, aliases in _ALIASES.items():
        value = next((fields[key] for key in aliases if fields.get(key) is not None), None)
        value = _normalized(value).get("data") if isinstance(value, dict) else value
        fields[name] = _printed_array(value) if name in ("k", "d") else value
    if "intrinsics" in fields and fields["k"] is None:
        _take_kalibr(fields)
    elif "fx" in fields and fields["k"] is None:
        _take_orb_slam(fields)
    return fields


def _bare_numbers(path: Path, lines: list[str]) -> list[float]:
    """A matrix alone in its file, perhaps as NumPy or MATLAB code."""
    if code := re.fullmatch(r"[\w. =(]*(\[.*\])[^\[\]]*", " ".join(lines).strip()):
        return [float(number) for number in _NUMBER.findall(code[1])]
    return [value for _, row in read_number_rows(path, _MAX_LINES) for value in row]


def _printed_array(value: Any) -> Any:
    """Older `ros2 topic echo` prints arrays as NumPy does, which YAML takes for one text."""
    texts = value if isinstance(value, list) else [value]
    if len(texts) == 1 and isinstance(texts[0], str) and len(_NUMBER.findall(texts[0])) > 1:
        return [float(number) for number in _NUMBER.findall(texts[0])]
    return value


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
    if "xi" in fields or "mirrorparameters" in fields:
        raise ValueError("its model is omnidirectional, which is not supported")
    fx, fy = fields["fx"], fields.get("fy")
    cx, cy = (fields.get(f"c{axis}", fields.get(f"pp{axis}")) for axis in "xy")
    if None in (fy, cx, cy):
        raise ValueError("it has fx, but not all of fy, cx and cy")
    fields["k"] = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
    is_fisheye = str(fields["model"]).lower() in ("kannalabrandt8", "fisheye")
    names = ("k1", "k2", "k3", "k4") if is_fisheye else ("k1", "k2", "p1", "p2", "k3")
    if fields["d"] is None:
        fields["d"] = [fields.get(name, 0.0) for name in names]
