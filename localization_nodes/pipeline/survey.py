"""A first look at the start of a recording, so that a mistake is mended from the first frame on."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.pipeline.chain import FrontEnd, RigSurvey
from localization_nodes.recordings.recording import Recording
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.plane_registration import PlaneRegistration

_MAX_FRAMES = 3000
_MIN_MOTION = 0.05  # Metres and radians between the frames that are looked at.
_MAX_SKIPPED_FRAMES = 30  # In case the wheels stand still while the robot does not.
_MAX_FRAMES_WITHOUT_WHEELS = 60


def survey_rig(recording: Recording, settings: Settings) -> RigSurvey:
    """Reads about 1.5 m of a sound recording, and up to the first turn of a faulty one."""
    front_end, mount = FrontEnd(settings), recording.mount
    stage = PlaneRegistration(settings.registration, mount)
    if mount and settings.registration.use_wheels:
        with suppress(InputError):  # The run itself meets the same fault, and reports it.
            for capture in _spaced(islice(recording.captures(), _MAX_FRAMES)):
                frame, segmentation, features = front_end.process(capture, {})
                stage.process(frame, segmentation, capture.wheels, features, capture.mount)
                if stage.monitor.mount.is_settled:
                    break
    monitor = stage.monitor.restarted()
    return RigSurvey(front_end, monitor, mount and monitor.mount.correction @ mount)


def _spaced(captures: Iterator[Capture]) -> Iterator[Capture]:
    last, skipped, without_wheels = None, 0, 0
    for capture in captures:
        without_wheels = 0 if capture.wheels else without_wheels + 1
        if capture.wheels is None:
            if without_wheels > _MAX_FRAMES_WITHOUT_WHEELS:
                return
            continue
        step = last.inverse() @ capture.wheels.pose if last else None
        skipped += 1
        if (
            not step
            or max(step.distance, step.angle) > _MIN_MOTION
            or skipped > _MAX_SKIPPED_FRAMES
        ):
            last, skipped = capture.wheels.pose, 0
            yield capture
