"""The parameters of `navsat_transform_node`."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, field_validator

from localization_nodes.settings.group import Group
from localization_nodes.settings.robot_localization.checking import NO_WAITING, Notes, checked

_OLD_NAMES = {
    "broadcast_utm_transform": "broadcast_cartesian_transform",
    "broadcast_utm_transform_as_parent_frame": "broadcast_cartesian_transform_as_parent_frame",
    "broadcast_utm_transform_as_parent_frame_": "broadcast_cartesian_transform_as_parent_frame",
}


class NavsatParameters(Group):
    frequency: float = Field(10.0, gt=0)
    """The most messages per second on gps/filtered. Every fix is passed on as it comes."""

    delay: float = Field(0.0, ge=0)
    """Seconds after the start in which no fix becomes the datum."""

    magnetic_declination_radians: float = 0.0
    """Added to the heading."""

    yaw_offset: float = 0.0
    """Added to the heading, so that it is zero towards east."""

    zero_altitude: bool = False
    """Give 0 as z, in odometry/gps, fromLL and the transform."""

    publish_filtered_gps: bool = True
    """Publish the filter's position on gps/filtered."""

    use_odometry_yaw: bool = False
    """Take the heading from odometry/filtered, not from imu."""

    wait_for_datum: bool = False
    """Take the datum from the parameter or the service of that name, not from a fix."""

    datum: tuple[float, ...] = ()
    """Latitude and longitude of the world frame's origin, and the heading of its x axis."""

    use_local_cartesian: bool = False
    """Project onto the tangent plane at the datum, not onto its UTM zone."""

    broadcast_cartesian_transform: bool = False
    """Put the frame utm, or local_enu, into TF."""

    broadcast_cartesian_transform_as_parent_frame: bool = False
    """Make that frame the world frame's parent, not its child."""

    @field_validator("datum", mode="before")
    @classmethod
    def _without_frames(cls, values: Any) -> Any:
        """ROS 1 files end the list with two frames, which the odometry names anyway."""
        return values[:3] if isinstance(values, list) and len(values) == 5 else values

    @field_validator("datum")
    @classmethod
    def _on_earth(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(values) not in (2, 3) or abs(values[0]) > 90 or abs(values[1]) > 360:
            raise ValueError("expected latitude and longitude in degrees, and a heading in radians")
        return (*values, 0.0)[:3]

    @property
    def heading_correction(self) -> float:
        return self.magnetic_declination_radians + self.yaw_offset


def is_navsat(values: Mapping[str, Any]) -> bool:
    """Whether a section of a file is meant for this node."""
    return bool({*NavsatParameters.model_fields, *_OLD_NAMES} - {"frequency", "delay"} & {*values})


def parse_navsat(values: Mapping[str, Any], source: str) -> tuple[NavsatParameters, Notes]:
    renamed = {name: values[name] for name in values if name not in _OLD_NAMES}
    for old, new in _OLD_NAMES.items():
        if old in values:
            renamed[new] = values[old] or renamed.get(new, False)
    notes: Notes = {}
    parsed = checked(NavsatParameters, renamed, {"transform_timeout": NO_WAITING}, notes, source)
    if parsed.datum and not parsed.wait_for_datum:
        notes["datum"] = "not used, since wait_for_datum is false"
        parsed = parsed.model_copy(update={"datum": ()})
    return parsed, notes
