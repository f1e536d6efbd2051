"""Settings of registration."""

from typing import Literal

from pydantic import Field

from localization_nodes.settings.group import Group


class WheelSettings(Group):
    """The noise of wheel odometry. The defaults are those measured on a Pioneer 3-DX."""

    position_variance_per_metre: float = Field(0.022**2 / 0.5, gt=0)
    """Variance of the position, in m² per metre driven."""
    heading_variance_per_metre: float = Field(6.09e-4, gt=0)
    """Variance of the heading, in rad² per metre driven."""
    heading_variance_per_radian: float = Field(2.4e-3, gt=0)
    """Variance of the heading, in rad² per radian turned."""
    floor_deviation: float = Field(0.005, ge=0)
    """Deviation of the floor's height under each wheel, in metres."""
    track: float = Field(0.35, gt=0)
    """Distance between the driven wheels, in metres."""
    caster_distance: float = Field(0.185, gt=0)
    """Distance from the axle to the caster, in metres."""


class RegistrationSettings(Group):
    """Odometry from depth."""

    scoring: Literal["features", "appearance"] = "features"
    """How plane hypotheses are ranked: by matched segments, or by projecting the model."""
    use_wheels: bool = True
    """Predict each motion from wheel odometry, when it and the camera's mount are known."""
    wheels: WheelSettings = WheelSettings()
