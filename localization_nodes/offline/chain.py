"""The stages, joined as the live graph joins their nodes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from localization_nodes.depth.capture import Capture
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.formats.mask_file import read_mask
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.planes.segments import Segmentation
from localization_nodes.registration.estimate import OdometryEstimate
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.depth_ingest import DepthIngest
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation
from localization_nodes.stages.tie_points import TiePoints


@dataclass(frozen=True, eq=False, slots=True)
class FrameResult:
    """`timing_ms` has the wall time of each stage that ran, by name."""

    frame: DepthFrame
    wheels: WheelReading | None
    segmentation: Segmentation
    estimate: OdometryEstimate
    timing_ms: dict[str, float]


class StageChain:
    """`mount` is base_from_optical, or None when it is unknown."""

    def __init__(self, settings: Settings, mount: Pose | None = None) -> None:
        self._ingest = DepthIngest(settings.depth)
        self._segmentation = PlaneSegmentation(settings.planes)
        self._tie_points = TiePoints(settings.tie_points, mask=read_mask(settings.tie_points.mask))
        self._registration = PlaneRegistration(settings.registration, mount)

    def process(self, capture: Capture) -> FrameResult:
        timing_ms: dict[str, float] = {}
        with _timed(timing_ms, "ingest"):
            frame = self._ingest.process(capture)
        with _timed(timing_ms, "segmentation"):
            segmentation = self._segmentation.process(frame)
        features = None
        if frame.colour is not None:
            with _timed(timing_ms, "tie_points"):
                features = self._tie_points.features(frame)
        with _timed(timing_ms, "registration"):
            estimate = self._registration.process(frame, segmentation, capture.wheels, features)
        return FrameResult(frame, capture.wheels, segmentation, estimate, timing_ms)


@contextmanager
def _timed(timing_ms: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timing_ms[stage] = 1000.0 * (time.perf_counter() - start)
