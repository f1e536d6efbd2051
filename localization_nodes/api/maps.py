"""Building a map and localizing in one, for Python programs."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from localization_nodes.api.arguments import CaptureBuilder, as_covariance, as_mount, as_pose
from localization_nodes.api.odometry import Estimate
from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.geometry.pose import UncertainPose
from localization_nodes.pipeline.chain import FrameResult, StageChain
from localization_nodes.pipeline.map_run import open_map_run
from localization_nodes.settings.parsing import parse_settings


class _MapSession:
    _is_mapping: bool

    def __init__(
        self,
        camera: Camera,
        path: str | PathLike[str],
        *,
        mount: ArrayLike | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        parsed, base_from_optical = parse_settings(settings or {}), as_mount(mount)
        with ExitStack() as files:
            self._run = files.enter_context(
                open_map_run(Path(path), self._is_mapping, parsed.mapping, base_from_optical)
            )
            self._chain = StageChain(parsed, base_from_optical, self._run.server)
            self._files = files.pop_all()
        self._captures, self._is_closed = CaptureBuilder(camera), False

    def track(
        self,
        stamp: float,
        depth: ArrayLike,
        *,
        colour: ArrayLike | None = None,
        wheels: ArrayLike | None = None,
    ) -> Estimate | None:
        """As `Odometry.track`, but in the map's frame. None while the place is not known."""
        if self._is_closed:
            raise InputError("the map has been closed; open it again to go on")
        capture = self._captures.build(stamp, depth, colour, wheels)
        result = self._chain.process(capture)
        self._captures.accept(capture)
        self._record(result)
        if result.in_map is None or (pose := result.in_map.pose) is None:
            return None
        tracking = result.estimate.tracking.value
        return Estimate(stamp, pose.mean.matrix(), pose.covariance.copy(), tracking)

    def _record(self, result: FrameResult) -> None:
        """Localization keeps nothing, so that its memory stays flat."""


class Mapper(_MapSession):
    """SLAM: builds the map file at `path`, or extends it. Use it in a `with` block, or close it."""

    _is_mapping = True

    def trajectory(self) -> list[tuple[float, Array]]:
        """The stamp and 4x4 pose of each frame so far, as loop closures have corrected them."""
        return [(float(stamp), pose.matrix()) for stamp, pose in self._run.poses()]

    def close(self) -> None:
        """Optimizes the map a last time, and saves it."""
        if self._is_closed:
            return
        self._is_closed = True
        with self._files:
            try:
                self._run.finish()
            finally:
                self._run.save()

    def __enter__(self) -> Mapper:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _record(self, result: FrameResult) -> None:
        self._run.add(result)


class Localizer(_MapSession):
    """Finds the camera in the map file at `path` from an unknown start, and follows it."""

    _is_mapping = False

    def set_pose(self, pose: ArrayLike, covariance: ArrayLike) -> None:
        """Search around this 4x4 pose. The 6x6 covariance is along the pose's own axes."""
        near = UncertainPose(as_pose(pose, "the pose"), as_covariance(covariance, 6))
        self._run.server.search_again(near)
