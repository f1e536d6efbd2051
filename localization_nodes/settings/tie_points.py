"""Settings of tie points."""

from typing import Literal

from pydantic import Field

from localization_nodes.settings.group import Group

Method = Literal[
    "ransac", "lms", "lts", "forward_search", "huber", "hampel", "mallows", "s", "mm", "r"
]


class TiePointSettings(Group):
    """Features, matching and outlier rejection."""

    detector: Literal["binary", "sift"] = "binary"
    """The kind of feature. SIFT bears larger changes of view, and takes twenty times as long."""
    features: int = Field(default=450, ge=20, le=5000)
    """The most features that one image gives."""
    ratio: float = Field(default=0.85, gt=0, le=1)
    """A match must be nearer than this share of the runner-up's distance."""
    method: Method = "ransac"
    """The estimator that rejects false matches."""
    mask: str = ""
    """An image of the camera's view that is black where no feature may lie."""
