"""Odometry from depth images, for Python programs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from localization_nodes.api.arguments import CaptureBuilder, as_mount
from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.pipeline.chain import StageChain
from localization_nodes.settings.parsing import parse_settings


@dataclass(frozen=True, eq=False)
class Estimate:
    """A 4x4 pose, the 6x6 covariance along its own axes, and `full`, `partial` or `lost`."""

    stamp: float
    pose: Array
    covariance: Array
    tracking: str


class Odometry:
    """Follows a depth camera from frame to frame. `mount` is its optical frame on the base."""

    def __init__(
        self,
        camera: Camera,
        *,
        mount: ArrayLike | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self._captures = CaptureBuilder(camera)
        self._chain = StageChain(parse_settings(settings or {}), as_mount(mount))

    def track(
        self,
        stamp: float,
        depth: ArrayLike,
        *,
        colour: ArrayLike | None = None,
        wheels: ArrayLike | None = None,
    ) -> Estimate:
        """`depth` is in metres, `colour` is RGB bytes, and `wheels` is their 4x4 pose."""
        capture = self._captures.build(stamp, depth, colour, wheels)
        estimate = self._chain.process(capture).estimate
        self._captures.accept(capture)
        pose = estimate.pose
        return Estimate(stamp, pose.mean.matrix(), pose.covariance.copy(), estimate.tracking.value)
