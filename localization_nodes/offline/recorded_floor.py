"""The mount against the floor of a whole recording, since motion cannot show a wrong height."""

from localization_nodes.health.finding import Finding
from localization_nodes.health.floor import FloorCheck
from localization_nodes.pipeline.chain import FrameResult, RigSurvey
from localization_nodes.recordings.recording import Recording


class RecordedFloor:
    """Add each frame's result. A mount that the motion has refuted is not judged again."""

    def __init__(self, recording: Recording, survey: RigSurvey) -> None:
        self._by_motion = survey.monitor.mount
        base, height = recording.base_frame, recording.base_height
        self._check = FloorCheck(base, survey.mount, height, views=None) if survey.mount else None

    @property
    def verdict(self) -> str:
        """On a mount that the floor has no finding against."""
        if self._check is None:
            return "unknown"
        if self._by_motion.finding:
            return "does not fit the motion"
        return "fits the floor" if self._check.fits else "unchecked; too little floor"

    def add(self, result: FrameResult) -> None:
        if self._check and self._check.is_due(result.frame.stamp):
            self._check.add(result.frame.stamp, result.segmentation, result.estimate.mount)

    def finding(self, gross_only: bool = False) -> Finding | None:
        if self._check is None or self._by_motion.finding:
            return None
        return self._check.finding(gross_only)
