"""The report of `localize run`."""

from pathlib import Path

import numpy as np

from localization_nodes.evaluation.errors import path_length
from localization_nodes.motion.estimate import Tracking
from localization_nodes.pipeline.history import RunHistory
from localization_nodes.pipeline.map_run import MapRun
from localization_nodes.pipeline.outcome import RunOutcome
from localization_nodes.reports.accuracy import (
    PlottedTrack,
    compared_tracks,
    error_blocks,
    track_charts,
)
from localization_nodes.reports.chart import BLUE, GREEN, ORANGE, RED, Chart, Series
from localization_nodes.reports.closures import closure_blocks
from localization_nodes.reports.floor_plan import floor_plan
from localization_nodes.reports.page import Block, Facts, Picture, Section, Table, Text, write_page
from localization_nodes.reports.plane_picture import colour_planes
from localization_nodes.reports.self_calibration import calibration_blocks

_MAX_PICTURES = 4
_STATES = {
    Tracking.FULL: ("tracked", GREEN),
    Tracking.PARTIAL: ("tracked, with a direction left open", ORANGE),
    Tracking.LOST: ("lost", RED),
}


def write_run_report(path: Path, outcome: RunOutcome) -> None:
    history, accuracy = outcome.history, outcome.accuracy
    start = history.in_time()[0].stamp
    errors = error_blocks(accuracy, outcome.wheel_accuracy, start) if accuracy else []
    sections = [
        Section("", [*_notices(outcome), _facts(outcome)]),
        Section("Map", _map(outcome.map_run) if outcome.map_run else []),
        Section("Trajectory", _trajectory(outcome, start) if outcome.trajectory else []),
        Section("Errors", errors),
        Section("Tracking", _tracking(history, start)),
        Section(
            "Self-calibration",
            calibration_blocks(history.calibration) if history.calibration else [],
        ),
        Section("Planes", _planes(history, start)),
        Section("Time per frame", _timings(history, start)),
    ]
    frame = "the robot's base" if outcome.is_of_base else "the camera's optical frame"
    write_page(path, "Localization run", sections, f"{outcome.source}: poses of {frame}")


def _notices(outcome: RunOutcome) -> list[Block]:
    notices: list[Block] = []
    if outcome.fault:
        notices.append(Text(f"The run is incomplete: {outcome.fault}", warning=True))
    notices += [
        Text(text[0].upper() + text[1:], warning=True) for text in outcome.history.warnings()
    ]
    if (stride := outcome.history.records.stride) > 1:
        notices.append(Text(f"The run is long, so errors and times are of one frame in {stride}."))
    if not outcome.trajectory:
        notices.append(Text("No frame could be placed in the map.", warning=True))
    elif not outcome.accuracy:
        notices.append(Text("There is no ground truth for these frames, so errors are not known."))
    return notices


def _facts(outcome: RunOutcome) -> Facts:
    history, accuracy = outcome.history, outcome.accuracy
    facts = {
        "Frames tracked": f"{outcome.tracked} of {history.frames}",
        "Distance": f"{path_length(outcome.trajectory.positions):.1f} m",
        "Time per frame": f"{np.median(history.timings()['total'][:, 1]):.1f} ms",
    }
    if accuracy:
        facts["ATE"] = f"{100 * accuracy.ate:.1f} cm"
    if outcome.wheel_accuracy:
        facts["ATE of the wheels"] = f"{100 * outcome.wheel_accuracy.ate:.1f} cm"
    if accuracy and accuracy.inside_95 is not None:
        facts["Steps inside their 95% ellipsoid"] = f"{accuracy.inside_95:.0%}"
    return Facts(facts)


def _map(map_run: MapRun) -> list[Block]:
    summary = map_run.summary()
    counts = {key: summary[key] for key in ("nodes", "loop_closures", "components")}
    counts |= {f"frames {state}": frames for state, frames in summary["states"].items()}
    facts = Facts({key.replace("_", " ").capitalize(): str(n) for key, n in counts.items()})
    visited = summary["components_visited"]
    blocks: list[Block] = [
        facts,
        *(floor_plan(map_run.server.map, k) for k in visited[:_MAX_PICTURES]),
        *closure_blocks(map_run.server.map, map_run.new_closures),
    ]
    if len(visited) > 1:
        text = "The run passed through components that are not joined; each has its own frame."
        blocks.insert(0, Text(text, warning=True))
    return blocks


def _trajectory(outcome: RunOutcome, start: float) -> list[Block]:
    if outcome.accuracy:
        tracks = compared_tracks(outcome.accuracy, outcome.wheel_accuracy)
        return track_charts(tracks, start, "After the best rigid fit to the truth.")
    estimate, wheels = outcome.trajectory, outcome.wheels
    tracks = [PlottedTrack("estimate", estimate.stamps, estimate.positions, BLUE)]
    if outcome.map_run:
        return track_charts(tracks, start, "In the map's frame.")
    if wheels:
        together = estimate.pose(int(np.searchsorted(estimate.stamps, wheels.stamps[0])))
        positions = (together @ wheels.pose(0).inverse()).apply(wheels.positions)
        tracks.insert(0, PlottedTrack("wheels", wheels.stamps, positions, ORANGE))
    return track_charts(tracks, start, "From the first pose.")


def _tracking(history: RunHistory, start: float) -> list[Block]:
    records = history.in_time()
    times, planes, deviations = np.array(
        [(r.stamp - start, r.planes, r.deviation) for r in records]
    ).T
    states = []
    for state, (label, colour) in _STATES.items():
        chosen = np.array([record.tracking is state for record in records])
        label = f"{label} ({history.tracking[state]})"
        states.append(Series(label, times[chosen], planes[chosen], colour, "dots"))
    deviation = Series("", times, 100.0 * deviations, BLUE)
    return [
        Chart(states, "time (s)", "planes in view"),
        Chart([deviation], "time (s)", "cm", "Reported deviation of the position from the start."),
    ]


def _planes(history: RunHistory, start: float) -> list[Block]:
    samples = history.samples.items
    chosen = np.unique(np.linspace(0, len(samples) - 1, _MAX_PICTURES).round().astype(int))
    return [
        Picture.from_image(
            colour_planes(sample.frame.depth, sample.segmentation.labels),
            f"{sample.frame.stamp - start:.1f} s: {len(sample.segmentation.segments)} planes",
            photo=True,
        )
        for sample in (samples[index] for index in chosen)
    ]


def _timings(history: RunHistory, start: float) -> list[Block]:
    timings = history.timings()
    rows = [
        [stage, *(f"{value:.1f}" for value in np.percentile(times[:, 1], (50, 95, 100)))]
        for stage, times in timings.items()
    ]
    # Late compilation or a busy machine gives a few spikes that would flatten the rest.
    top = 2.0 * np.percentile(timings["total"][:, 1], 95)
    lines = [Series(name, t[:, 0] - start, np.minimum(t[:, 1], top)) for name, t in timings.items()]
    return [
        Table(["stage", "median", "95%", "max"], rows, "Milliseconds, without file decoding."),
        Chart(lines, "time (s)", "ms", f"After warm-up; cut off at {top:.0f} ms."),
    ]
