"""Settings of the monocular EKF."""

from typing import Literal

from pydantic import Field

from localization_nodes.settings.group import Group


class MonocularSettings(Group):
    """Localizing with wheels and one camera. The wheels' noise is `registration.wheels`."""

    filter: Literal["inverse_depth", "textbook"] = "inverse_depth"
    """`textbook` is the published filter, with Cartesian points and fixed noise: for comparison."""

    wheel_scale_deviation: float = Field(0.015, ge=0, le=1)
    """The relative error of the wheels' distances, which no image can check."""

    max_features: int = Field(40, ge=3, le=300)
    """The most features in the state, which bounds the cost of a frame."""
    pixel_deviation: float = Field(1.0, gt=0)
    """The noise of a tracked feature, in pixels."""
    bearing_deviation: float = Field(0.02, gt=0)
    """The noise of a bearing read from a table, in radians."""
