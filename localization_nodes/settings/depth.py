"""Settings of depth ingestion."""

from typing import Literal

from pydantic import Field

from localization_nodes.settings.group import Group, PoseNumbers


class DepthSettings(Group):
    """Turning a driver's images into frames."""

    sensor: Literal["kinect1", "kinect2", "realsense"] = "kinect1"
    """The noise and range profile. `kinect1` also fits the Xtion, and `kinect2` the Azure."""

    depth_only: bool = False
    """Leave colour unread."""

    mirrored: bool = False
    """The driver delivers mirror images, as libfreenect2 does; flip them back."""

    measures: Literal["auto", "z", "ray_length"] = "auto"
    """What a pixel holds: the distance along the optical axis, or along its own ray. By default
    the flatness of surfaces decides."""

    message_scale: float = Field(1000.0, gt=0)
    """Units per metre in 16-bit depth messages, live or in a bag."""

    colour_tolerance: float = Field(0.05, ge=0)
    """The longest time, in seconds, between a depth image and the colour image paired with it."""

    colour_from_depth: PoseNumbers = ()
    """The x, y, z, roll, pitch and yaw of the depth camera's optical frame in the colour camera's,
    in place of TF's."""
