"""A TUM-layout folder, played as a camera driver would publish it."""

from collections.abc import Iterator
from pathlib import Path

from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from localization_nodes.nodes.messages.arrays import to_camera_info, to_image
from localization_nodes.nodes.messages.poses import to_header, to_transform
from localization_nodes.nodes.playback.bag_inventory import BagInventory
from localization_nodes.nodes.playback.player import STATIC, Record
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.recordings.messages import CAMERA_INFO, IMAGE
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings

_DEPTH, _INFO = "camera/depth/image_raw", "camera/depth/camera_info"
_COLOUR = "camera/rgb/image_raw"
_OPTICAL = "camera_optical_frame"


def folder_inventory(path: Path, settings: Settings, options: Options) -> BagInventory:
    """With `recording.camera_mount` the poses are of a base, else of the camera."""
    with open_recording(path, settings.recording, depth=settings.depth) as folder:
        next(folder.captures())  # A folder that cannot be read is refused before anything starts.
    has_colour = not settings.depth.depth_only and any(
        (path / name).exists() for name in ("rgb", "rgb.txt")
    )
    types = {_DEPTH: IMAGE, _INFO: CAMERA_INFO, **({_COLOUR: IMAGE} if has_colour else {})}
    inventory = BagInventory({topic: topic for topic in types}, types, has_camera=True)
    inventory.shared = {
        "recording.depth_topic": _DEPTH,
        "recording.colour_topic": _COLOUR if has_colour else "none",
        "recording.odometry_topic": "none",
    }
    inventory.has_base = folder.mount is not None
    if folder.mount:
        base = settings.recording.base_frame or options.base_frame
        inventory.shared["base_frame"] = base
        inventory.links.append((base, _OPTICAL, folder.mount))
        inventory.fusion = {"wheel_topics": [""], "publish_odom_tf": True}
    return inventory


def folder_records(path: Path, settings: Settings, inventory: BagInventory) -> Iterator[Record]:
    """Each colour image goes out with the first depth frame that it is paired with."""
    links = [to_transform(to_header(0.0, parent), *rest) for parent, *rest in inventory.links]
    last_colour = None
    with open_recording(path, settings.recording, depth=settings.depth) as folder:
        for index, capture in enumerate(folder.captures()):
            time, header = round(capture.stamp * 1e9), to_header(capture.stamp, _OPTICAL)
            if links and not index:
                yield STATIC, time, TFMessage(transforms=links)
            stamp = capture.colour_stamp
            if capture.colour is not None and stamp is not None and stamp != last_colour:
                last_colour = stamp
                yield _COLOUR, time, to_image(to_header(stamp, _OPTICAL), capture.colour, "rgb8")
            yield _INFO, time, to_camera_info(header, capture.camera)
            yield _DEPTH, time, serialize_message(to_image(header, capture.depth, "32FC1"))
