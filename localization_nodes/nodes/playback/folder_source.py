"""A folder of images, played as a camera driver would publish them."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from localization_nodes.nodes.messages.arrays import to_camera_info, to_image
from localization_nodes.nodes.messages.poses import to_header, to_transform
from localization_nodes.nodes.playback.bag_inventory import BagInventory
from localization_nodes.nodes.playback.player import TF_STATIC_TOPIC, Record
from localization_nodes.nodes.runtime.parameters import Options
from localization_nodes.recordings.messages import CAMERA_INFO, IMAGE
from localization_nodes.recordings.open import open_recording
from localization_nodes.settings.schema import Settings

_DEPTH, _DEPTH_INFO = "camera/depth/image_raw", "camera/depth/camera_info"
_COLOUR, _COLOUR_INFO = "camera/rgb/image_raw", "camera/rgb/camera_info"
# Depth has a frame of its own only if it is not registered to colour.
_OPTICAL, _DEPTH_OPTICAL = "camera_optical_frame", "camera_depth_optical_frame"
_MAX_FRAMES_BEFORE_COLOUR = 30


def folder_inventory(path: Path, settings: Settings, options: Options) -> BagInventory:
    """With `recording.camera_mount` the poses are of a base, else of the camera."""
    with open_recording(path, settings.recording, depth=settings.depth) as folder:
        captures = islice(folder.captures(), _MAX_FRAMES_BEFORE_COLOUR)
        coloured = next((capture for capture in captures if capture.colour is not None), None)
    types = {_DEPTH: IMAGE, _DEPTH_INFO: CAMERA_INFO}
    types |= {_COLOUR: IMAGE, _COLOUR_INFO: CAMERA_INFO} if coloured else {}
    inventory = BagInventory({topic: topic for topic in types}, types, has_camera=True)
    inventory.shared = {
        "recording.depth_topic": _DEPTH,
        "recording.colour_topic": _COLOUR if coloured else "none",
        "recording.odometry_topic": "none",
    }
    if coloured and coloured.colour_from_depth:
        inventory.links.append((_OPTICAL, _DEPTH_OPTICAL, coloured.colour_from_depth))
    inventory.has_base = folder.mount is not None
    if folder.mount:
        base = inventory.shared["base_frame"] = settings.recording.base_frame or options.base_frame
        inventory.links.append((base, _OPTICAL, folder.mount))
        inventory.fusion = {"wheel_topics": [""], "publish_odom_tf": True}
    return inventory


def folder_records(path: Path, settings: Settings, inventory: BagInventory) -> Iterator[Record]:
    """Each colour image goes out with the first depth frame that it is paired with."""
    links = [to_transform(to_header(0.0, p), child, pose) for p, child, pose in inventory.links]
    has_colour, last_colour = _COLOUR in inventory.types, None
    with open_recording(path, settings.recording, depth=settings.depth) as folder:
        for index, capture in enumerate(folder.captures()):
            time, stamp = round(capture.stamp * 1e9), capture.colour_stamp
            if links and not index:
                yield TF_STATIC_TOPIC, time, TFMessage(transforms=links)
            if has_colour and capture.colour is not None and stamp != last_colour:
                last_colour, header = stamp, to_header(stamp or capture.stamp, _OPTICAL)
                lens = capture.colour_camera or capture.camera
                yield _COLOUR_INFO, time, to_camera_info(header, lens)
                yield _COLOUR, time, to_image(header, capture.colour, "rgb8")
            is_apart = has_colour and capture.colour_from_depth
            header = to_header(capture.stamp, _DEPTH_OPTICAL if is_apart else _OPTICAL)
            yield _DEPTH_INFO, time, to_camera_info(header, capture.camera)
            yield _DEPTH, time, serialize_message(to_image(header, capture.depth, "32FC1"))
