"""Telling which topics of a bag hold depth, colour, calibration, wheels and ground truth."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.formats.image_message import DEPTH_ENCODINGS, encoding_of
from localization_nodes.recordings.bag import Bag
from localization_nodes.recordings.depth_lens import is_registered, needs_colour_info
from localization_nodes.recordings.messages import (
    CAMERA_INFO,
    CLOUD,
    COMPRESSED_IMAGE,
    IMAGE,
    ODOMETRY,
    POSES,
    frame_of,
    is_rectified,
    words_of,
)
from localization_nodes.recordings.transforms import other_robots
from localization_nodes.settings.recording import WHEELS_IN_TF, RecordingSettings

_IMAGE_TYPES = (IMAGE, COMPRESSED_IMAGE)
_INFRARED = {"ir", "infra", "infrared", "confidence", "amplitude", "thermal"}
_COLOUR = {"rgb", "color", "colour"}
_TRUTH = {"truth", "groundtruth", "gt", "true", "mocap", "vicon", "optitrack", "qualisys", "vrpn"}
_ESTIMATES = {"filtered", "visual", "vo", "vio", "gps", "gnss", "slam", "rtabmap", "icp", "lidar"}
_WORLD_FRAMES = {"map", "world", "earth", "utm"}
# What `depth_ingest` publishes, which a bag of the whole graph holds beside the driver's topics.
_OWN_NAMESPACE = "frames"


@dataclass(frozen=True, slots=True)
class DepthTopics:
    depth: str
    camera_info: str | None
    colour: str | None
    colour_info: str | None
    wheels: str | None


def find_depth_topics(bag: Bag, settings: RecordingSettings, with_colour: bool) -> DepthTopics:
    depth = find_depth(bag, settings.depth_topic, with_colour)
    colour = find_colour(bag, settings.colour_topic, depth) if with_colour else None
    return DepthTopics(
        depth,
        find_camera_info(bag, depth, settings.camera_info_topic),
        colour,
        next(iter(_camera_infos(bag, colour)), None) if colour else None,
        find_wheels(bag, settings.odometry_topic, depth),
    )


def depth_candidates(bag: Bag, with_colour: bool = False) -> list[str]:
    """The best form of depth from each camera; organized clouds only if there is no image."""
    names = [name for name in bag.topics_of(*_IMAGE_TYPES) if _is_depth(bag, name)]
    names = _best(names, lambda name: (_is_own(name), not _may_be_depth(bag, name)))

    def rank(name: str) -> tuple[bool, ...]:
        return (
            not _camera_infos(bag, name),
            is_registered(name) != with_colour,
            bag.topics[name].type != IMAGE,
            not is_rectified(name),
            "compressedDepth" not in name,
            encoding_of(_first(bag, name)) == "32FC1",
        )

    cameras: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        root = takewhile(lambda part: "depth" not in part.lower(), name.split("/"))
        cameras.setdefault(tuple(root), []).append(name)
    images = sorted(name for forms in cameras.values() for name in _best(forms, rank))
    return images or [c for c in bag.topics_of(CLOUD) if getattr(_first(bag, c), "height", 0) > 1]


def find_depth(bag: Bag, wanted: str = "", with_colour: bool = False) -> str:
    candidates = [] if wanted else depth_candidates(bag, with_colour)
    depth = bag.choose("depth", "recording.depth_topic", wanted, (*_IMAGE_TYPES, CLOUD), candidates)
    if depth is None:
        raise InputError(
            f"{bag.path}: it has no depth image or organized cloud; record one. Its topics are: "
            + ", ".join(sorted(bag.topics)[:30])
        )
    return depth


def find_colour(bag: Bag, wanted: str = "", near: str = "") -> str | None:
    """The plain camera that belongs with the topic `near`, in its most useful form."""
    frame = frame_of(_first(bag, near)) if near and bag.first(near) else None

    def rank(name: str) -> tuple[int, ...]:
        message = _first(bag, name)
        return (
            _is_own(name),
            -_shared_namespaces(name, near),
            encoding_of(message) in ("mono8", "8UC1"),
            frame_of(message) != frame,
            bag.topics[name].type != IMAGE,
            is_rectified(name) != is_rectified(near),
            encoding_of(message).startswith("bayer"),
        )

    pictures = [] if wanted else [name for name in bag.topics_of(*_IMAGE_TYPES) if bag.first(name)]
    names = [n for n in pictures if not _is_depth(bag, n) and not _INFRARED & set(words_of(n))]
    names = [name for name in names if name != near and not _may_be_depth(bag, name)]
    return bag.choose("colour", "recording.colour_topic", wanted, _IMAGE_TYPES, _best(names, rank))


def find_camera_info(bag: Bag, image: str, wanted: str = "") -> str | None:
    setting, candidates = "recording.camera_info_topic", _camera_infos(bag, image)
    own = bag.choose("camera info", setting, wanted, [CAMERA_INFO], candidates)
    if own is None or wanted or not _is_depth(bag, image):
        return own
    of_colour = (
        n for n in bag.topics_of(CAMERA_INFO) if _COLOUR & set(words_of(n)) and bag.first(n)
    )
    info = _first(bag, own)
    return next((n for n in of_colour if needs_colour_info(image, info, _first(bag, n))), own)


def find_wheels(bag: Bag, wanted: str = "", near: str = "") -> str | None:
    """Never a topic whose name or frame says that it is ground truth or another estimate."""

    def may_be_wheels(name: str) -> bool:
        words, message = set(words_of(name)), _first(bag, name)
        if message is None or words & _ESTIMATES or _is_truth(bag, name):
            return False
        return frame_of(message) not in _WORLD_FRAMES or bool(words & {"odom", "wheel", "wheels"})

    def rank(name: str) -> tuple[int, ...]:
        is_plain = name.rpartition("/")[2] == "odom"
        return "wheel" not in name.lower(), not is_plain, -_shared_namespaces(name, near)

    if wanted == WHEELS_IN_TF:
        return None
    names = [name for name in bag.topics_of(ODOMETRY) if may_be_wheels(name)]
    # Another robot's wheels are worse than none, whatever their name.
    names = _best([name for name in names if not name.startswith(other_robots(bag, near))], rank)
    return bag.choose("wheel odometry", "recording.odometry_topic", wanted, [ODOMETRY], names)


def find_ground_truth(bag: Bag, wanted: str = "") -> str | None:
    names = [name for name in bag.topics_of(*POSES) if _is_truth(bag, name)]
    names = _best(names, lambda name: bag.topics[name].type != ODOMETRY)
    return bag.choose("ground truth", "recording.ground_truth_topic", wanted, POSES, names)


def _camera_infos(bag: Bag, image: str) -> list[str]:
    """The infos beside the image, else those that share its frame, else one of no other image."""
    message = _first(bag, image)
    infos = [name for name in bag.topics_of(CAMERA_INFO) if bag.first(name)]
    others = [
        name
        for name in bag.topics_of(*_IMAGE_TYPES)
        if bag.first(name) and _is_depth(bag, name) != _is_depth(bag, image)
    ]

    def rank(name: str) -> tuple[int, ...]:
        other_frame = message is None or frame_of(_first(bag, name)) != frame_of(message)
        closeness = _shared_namespaces(name, image)
        is_anothers = any(_shared_namespaces(name, other) > closeness for other in others)
        names_its_kind = ("depth" in name.lower()) == ("depth" in image.lower())
        is_beside = _namespace(name) == _namespace(image)
        is_unrelated = other_frame and not is_beside and (is_anothers or not names_its_kind)
        return is_unrelated, not is_beside, other_frame, -closeness, not names_its_kind

    return [name for name in _best(infos, rank) if not rank(name)[0]]


def _is_depth(bag: Bag, name: str) -> bool:
    """Depth in a form that cannot be used, such as JPEG, counts too: it gets its own message."""
    words = set(words_of(name))
    if bag.topics[name].type == CLOUD:
        return True
    if words & _INFRARED or bag.first(name) is None:
        return False
    is_colour_in_depth_view = "to depth" in " ".join(words_of(name))
    is_named_so = any("depth" in words_of(part) for part in name.split("/")[-3:])
    is_in_colour_namespace = bool(words & _COLOUR) and not is_registered(name)
    is_compressed = bag.topics[name].type == COMPRESSED_IMAGE
    return _may_be_depth(bag, name) or (
        is_compressed and is_named_so and not (is_colour_in_depth_view or is_in_colour_namespace)
    )


def _may_be_depth(bag: Bag, name: str) -> bool:
    message = _first(bag, name)
    form = getattr(message, "format", "")
    return "compressedDepth" in form or encoding_of(message) in DEPTH_ENCODINGS


def _is_truth(bag: Bag, name: str) -> bool:
    message = _first(bag, name)
    frames = f"{frame_of(message)} {getattr(message, 'child_frame_id', '')}" if message else ""
    return bool(_TRUTH & set(words_of(f"{name} {frames}")))


def _is_own(name: str) -> bool:
    return _OWN_NAMESPACE in name.split("/")


def _first(bag: Bag, name: str) -> Any:
    first = bag.first(name)
    return first.content if first else None


def _namespace(name: str) -> list[str]:
    parts = name.strip("/").split("/")
    return parts[:-2] if parts[-1] in ("compressed", "compressedDepth") else parts[:-1]


def _shared_namespaces(first: str, second: str) -> int:
    pairs = zip(_namespace(first), _namespace(second), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def _best(names: list[str], rank: Callable[[str], Any]) -> list[str]:
    """All names that share the lowest rank."""
    lowest = min(map(rank, names), default=None)
    return [name for name in names if rank(name) == lowest]
