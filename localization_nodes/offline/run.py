"""A recording in; a trajectory, a summary and a report out."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path

import yaml

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.formats.tum import covariance_writer, trajectory_writer
from localization_nodes.health.floor import FloorCheck
from localization_nodes.offline import files
from localization_nodes.offline.read_ahead import read_ahead
from localization_nodes.offline.recorded_floor import RecordedFloor
from localization_nodes.offline.warning_log import WarningLog
from localization_nodes.pipeline.chain import FrameResult, RigSurvey, StageChain
from localization_nodes.pipeline.history import RunHistory
from localization_nodes.pipeline.interrupts import interrupts_deferred
from localization_nodes.pipeline.map_run import MapRun, open_map_run
from localization_nodes.pipeline.outcome import RunOutcome
from localization_nodes.pipeline.progress import progress
from localization_nodes.pipeline.survey import survey_rig
from localization_nodes.recordings.recording import Recording
from localization_nodes.reports.run_report import write_run_report
from localization_nodes.self_calibration.result import settings_text
from localization_nodes.settings.schema import Settings

_log = logging.getLogger(__name__)


def run_recording(
    recording: Recording,
    settings: Settings,
    output: Path,
    map_file: Path | None = None,
    *,
    is_mapping: bool = False,
    warnings: WarningLog | None = None,
) -> RunOutcome:
    """A fault or an interrupt is raised again once the frames before it have been written.

    The report repeats what `warnings` has caught.
    """
    survey = survey_rig(recording, settings)
    if map_file is None:
        return _run(recording, settings, output, None, survey, warnings)
    with open_map_run(map_file, is_mapping, settings.mapping, survey.mount) as map_run:
        if is_mapping and len(map_run.server.map):
            _log.warning("extending %s, which has %d nodes", map_file, len(map_run.server.map))
        return _run(recording, settings, output, map_run, survey, warnings)


def _run(
    recording: Recording,
    settings: Settings,
    output: Path,
    map_run: MapRun | None,
    survey: RigSurvey,
    warnings: WarningLog | None,
) -> RunOutcome:
    stages = StageChain(settings, recording.mount, map_run.server if map_run else None, survey)
    history = RunHistory(warnings=warnings.texts if warnings else [])
    faults = list[BaseException]()
    with ExitStack() as until_written:
        with (
            read_ahead(recording.captures()) as captures,
            progress(captures, recording.frame_count, "localizing") as counted,
        ):
            results = _floor_checked(_results(stages, counted, recording.path), recording, survey)
            # An earlier run's files stay until there is something to replace them with.
            results = chain([next(results)], results)
            until_written.enter_context(interrupts_deferred())
            with _noting(faults):
                files.remove_earlier(output, files.SETTINGS)
                write_file(output / files.SETTINGS, _as_yaml(settings))
                if map_run:
                    _write_map_covariances(results, history, output, map_run)
                else:
                    _write_poses(results, history, output)
        if map_run:
            _save_map(map_run, faults)
        if history.frames:
            if map_run:  # Last, since each loop closure moves the poses before it.
                with _noting(faults), trajectory_writer(output / files.TRAJECTORY) as write_pose:
                    for stamp, pose in map_run.poses():
                        write_pose(stamp, pose)
            with _noting(faults):
                fault = (str(faults[0]) or "interrupted") if faults else None
                outcome = _write_summary_and_report(recording, history, map_run, output, fault)
                if fault and not isinstance(faults[0], MapNotSavedError):
                    _log.warning("the %d frames done so far are in %s", history.frames, output)
        if faults:
            raise faults[0]
    return outcome


class MapNotSavedError(LocalizationError):
    """Of all that can go wrong at a run's end, this costs the most, so it is reported first."""


@contextmanager
def _noting(faults: list[BaseException]) -> Iterator[None]:
    """One file that cannot be written must not cost the others."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as fault:
        faults.append(fault)


def _results(stages: StageChain, captures: Iterable[Capture], path: Path) -> Iterator[FrameResult]:
    for capture in captures:
        try:
            yield stages.process(capture)
        except InputError as error:
            raise InputError(f"{path}, frame at {capture.stamp:.3f} s: {error}") from None


def _floor_checked(
    results: Iterable[FrameResult], recording: Recording, survey: RigSurvey
) -> Iterator[FrameResult]:
    floor = RecordedFloor(recording, survey)
    for result in results:
        floor.add(result)
        yield result
    if finding := floor.finding(gross_only=True):
        logging.getLogger(FloorCheck.__module__).warning("%s", finding)


def _write_poses(results: Iterable[FrameResult], history: RunHistory, output: Path) -> None:
    with (
        trajectory_writer(output / files.TRAJECTORY) as write_pose,
        covariance_writer(output / files.POSE_COVARIANCE) as write_pose_covariance,
        covariance_writer(output / files.MOTION_COVARIANCE) as write_motion_covariance,
    ):
        for result in results:
            estimate = result.estimate
            write_pose(estimate.stamp, estimate.pose.mean)
            write_pose_covariance(estimate.stamp, estimate.pose.covariance)
            write_motion_covariance(estimate.stamp, estimate.motion.covariance)
            history.add(result)


def _write_map_covariances(
    results: Iterable[FrameResult], history: RunHistory, output: Path, map_run: MapRun
) -> None:
    with covariance_writer(output / files.POSE_COVARIANCE) as write_covariance:
        for result in results:
            assert result.in_map
            history.add(result)
            map_run.add(result)
            if result.in_map.pose:
                write_covariance(result.in_map.stamp, result.in_map.pose.covariance)
    map_run.finish()


def _save_map(map_run: MapRun, faults: list[BaseException]) -> None:
    try:
        map_run.save()
    except (LocalizationError, OSError) as error:
        faults.insert(0, MapNotSavedError(f"the map was not saved: {error}"))


def _write_summary_and_report(
    recording: Recording,
    history: RunHistory,
    map_run: MapRun | None,
    output: Path,
    fault: str | None,
) -> RunOutcome:
    if history.calibration:
        write_file(output / files.CALIBRATION, settings_text(history.calibration.parameters))
    # A bag's truth takes a pass over all of it, which a second Ctrl-C may cut short.
    outcome = RunOutcome.of(recording, history, None, fault, map_run)
    write_json(output / files.SUMMARY, outcome.summary())
    try:
        truth = recording.ground_truth()
    except LocalizationError as error:
        _log.warning("going on without ground truth: %s", error)
        truth = None
    outcome = RunOutcome.of(recording, history, truth, fault, map_run)
    if truth and not outcome.accuracy and len(outcome.trajectory) > 1:
        _log.warning("%s: the ground truth has no poses at the frames' times", recording.path)
    write_json(output / files.SUMMARY, outcome.summary())
    write_run_report(output / files.REPORT, outcome)
    return outcome


def _as_yaml(settings: Settings) -> str:
    return yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False)
