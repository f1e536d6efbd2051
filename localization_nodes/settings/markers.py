"""Settings of marker pose."""

from typing import Literal

from pydantic import Field

from localization_nodes.settings.group import Group


class MarkerSettings(Group):
    """The pose of a printed target."""

    target: str = ""
    """The YAML file that describes the target."""
    variant: Literal["p3p", "svd", "ransac", "ransac_lm"] = "ransac_lm"
    """P3P alone, with a rigid fit, in RANSAC, or in RANSAC and refined by least squares."""
    track_region: bool = True
    """Search near the last detection first."""
    corner_deviation: float = Field(0.2, gt=0)
    """The noise of a corner, in pixels, to expect where few corners are in view."""
    scale_deviation: float = Field(0.003, ge=0)
    """The relative error of the printed size and the focal length together."""
