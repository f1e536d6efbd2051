"""The stages, joined as the live graph joins their nodes."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from localization_nodes.depth.capture import Capture
from localization_nodes.depth.frame import DepthFrame
from localization_nodes.formats.mask_file import read_mask
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.wheels import WheelReading
from localization_nodes.health.finding import Finding
from localization_nodes.health.rig_monitor import RigMonitor
from localization_nodes.mapping.estimate import MapEstimate
from localization_nodes.motion.estimate import OdometryEstimate
from localization_nodes.planes.segments import Segmentation
from localization_nodes.registration.surface.view import View
from localization_nodes.self_calibration.result import LearntCalibration
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.depth_ingest import DepthIngest
from localization_nodes.stages.map_server import MapServer
from localization_nodes.stages.plane_registration import PlaneRegistration
from localization_nodes.stages.plane_segmentation import PlaneSegmentation
from localization_nodes.stages.tie_points import TiePoints
from localization_nodes.tiepoints.features import Features

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, slots=True)
class FrameResult:
    """`timing_ms` has the wall time of each stage that ran, beyond that of those before it."""

    frame: DepthFrame
    wheels: WheelReading | None
    segmentation: Segmentation
    estimate: OdometryEstimate
    timing_ms: dict[str, float]
    in_map: MapEstimate | None = None
    findings: Sequence[Finding] = ()
    calibration: LearntCalibration | None = None


class FrontEnd:
    """The stages that look at one frame alone."""

    def __init__(self, settings: Settings) -> None:
        self._ingest = DepthIngest(settings.depth)
        self._segmentation = PlaneSegmentation(settings.planes)
        self._tie_points = TiePoints(settings.tie_points, mask=read_mask(settings.tie_points.mask))
        self._second_core = ThreadPoolExecutor(1, "features")

    def process(
        self, capture: Capture, timing_ms: dict[str, float]
    ) -> tuple[DepthFrame, Segmentation, Features | None]:
        with _timed(timing_ms, "ingest"):
            frame = self._ingest.process(capture)
        features = None
        if frame.colour is not None:
            features = self._second_core.submit(self._tie_points.features, frame)
        with _timed(timing_ms, "segmentation"):
            segmentation = self._segmentation.process(frame)
        if features is None:
            return frame, segmentation, None
        with _timed(timing_ms, "tie_points"):
            return frame, segmentation, features.result()


@dataclass(frozen=True, eq=False, slots=True)
class RigSurvey:
    """What a first look at a recording has learnt. `mount` is the one in force at its start."""

    front_end: FrontEnd
    monitor: RigMonitor
    mount: Pose | None


class StageChain:
    """`mount` is the stated base_from_optical, or None. Each kind of finding is logged once."""

    def __init__(
        self,
        settings: Settings,
        mount: Pose | None = None,
        map_server: MapServer | None = None,
        survey: RigSurvey | None = None,
    ) -> None:
        self._front_end = survey.front_end if survey else FrontEnd(settings)
        self._map_server, monitor = map_server, survey.monitor if survey else None
        self._registration = PlaneRegistration(
            settings.registration, mount, monitor, settings.self_calibration
        )
        self._logged: set[str] = set()

    @property
    def view(self) -> View | None:
        """What registration kept of the last frame."""
        return self._registration.view

    def process(self, capture: Capture) -> FrameResult:
        timing_ms: dict[str, float] = {}
        frame, segmentation, features = self._front_end.process(capture, timing_ms)
        with _timed(timing_ms, "registration"):
            estimate = self._registration.process(
                frame, segmentation, capture.wheels, features, capture.mount
            )
        findings = self._registration.monitor.findings
        for finding in findings:
            if finding.subject not in self._logged:
                self._logged.add(finding.subject)
                _log.warning("%s", finding, extra={"is_finding": True})
        in_map = None
        if self._map_server and self._registration.view:
            with _timed(timing_ms, "map"):
                in_map = self._map_server.process(self._registration.view, estimate)
        return FrameResult(
            frame,
            capture.wheels,
            segmentation,
            estimate,
            timing_ms,
            in_map,
            findings,
            self._registration.calibration.learnt,
        )


@contextmanager
def _timed(timing_ms: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timing_ms[stage] = 1000.0 * (time.perf_counter() - start)
