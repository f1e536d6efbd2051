"""Each frame of a recording, looked for in a map by itself."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_json
from localization_nodes.formats.hypothesis_file import hypothesis_writer
from localization_nodes.formats.map_file import read_map
from localization_nodes.formats.tum import covariance_writer, trajectory_writer
from localization_nodes.mapping.place_recognition.relocalization import Relocalization
from localization_nodes.offline import files
from localization_nodes.offline.read_ahead import read_ahead
from localization_nodes.pipeline.chain import FrontEnd
from localization_nodes.pipeline.map_run import map_summary
from localization_nodes.pipeline.progress import progress
from localization_nodes.recordings.recording import Recording
from localization_nodes.registration.surface.view import View
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.map_server import MapServer


@dataclass
class QueryCounts:
    frames: int = 0
    answered: int = 0
    timing_ms: dict[str, list[float]] = field(default_factory=dict)


def relocalize_recording(
    recording: Recording, map_file: Path, settings: Settings, output: Path
) -> QueryCounts:
    """A fault or Ctrl-C is raised again once the frames before it have been written."""
    place_map, counts = read_map(map_file), QueryCounts()
    server = MapServer(settings.mapping, place_map, is_mapping=False, mount=recording.mount)
    try:
        with (
            read_ahead(recording.captures()) as captures,
            progress(captures, recording.frame_count, "searching") as counted,
        ):
            place_map.update_index()
            results = _results(FrontEnd(settings), server, counted, counts, recording.path)
            # An earlier run's files stay until there is something to replace them with.
            _write(chain([next(results)], results), output, counts)
    finally:
        if counts.frames:
            times = {
                name: np.median(ms[3:] or ms).round(3) for name, ms in counts.timing_ms.items()
            }
            summary = {
                "frames": counts.frames,
                "tracked": counts.answered,
                "poses_of": "base" if recording.mount else "optical",
                "timing_ms": times,
                "map": {**map_summary(place_map), "file": str(map_file)},
            }
            write_json(output / files.SUMMARY, summary)
    return counts


def _results(
    front_end: FrontEnd,
    server: MapServer,
    captures: Iterable[Capture],
    counts: QueryCounts,
    path: Path,
) -> Iterator[tuple[float, Relocalization]]:
    for capture in captures:
        timing_ms: dict[str, float] = {}
        try:
            frame, segmentation, features = front_end.process(capture, timing_ms)
        except InputError as error:
            raise InputError(f"{path}, frame at {capture.stamp:.3f} s: {error}") from None
        start = time.perf_counter()
        result = server.relocalize(View.of(frame, segmentation, features))
        timing_ms["map"] = 1000.0 * (time.perf_counter() - start)
        for name, milliseconds in {**timing_ms, "total": sum(timing_ms.values())}.items():
            counts.timing_ms.setdefault(name, []).append(milliseconds)
        yield frame.stamp, result


def _write(
    results: Iterable[tuple[float, Relocalization]], output: Path, counts: QueryCounts
) -> None:
    files.remove_earlier(output)
    with (
        trajectory_writer(output / files.TRAJECTORY) as write_pose,
        covariance_writer(output / files.POSE_COVARIANCE) as write_covariance,
        hypothesis_writer(output / files.HYPOTHESES) as write_hypotheses,
    ):
        for stamp, result in results:
            hypotheses = [
                (each.component, each.score, each.pose.mean) for each in result.hypotheses
            ]
            write_hypotheses(stamp, result.is_accepted, hypotheses)
            if result.is_accepted:
                write_pose(stamp, result.hypotheses[0].pose.mean)
                write_covariance(stamp, result.hypotheses[0].pose.covariance)
            counts.frames += 1
            counts.answered += result.is_accepted
