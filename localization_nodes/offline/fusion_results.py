"""What `localize fuse` writes."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_json
from localization_nodes.formats.datum_file import write_datum
from localization_nodes.formats.gpx import write_gpx
from localization_nodes.formats.sensor_files import read_gnss
from localization_nodes.formats.track_file import write_track
from localization_nodes.fusion.measurements import Measurement
from localization_nodes.fusion.models import MODELS
from localization_nodes.offline import files
from localization_nodes.pipeline.fusion_run import Fused, FusionInterrupt, fuse, reference_rows
from localization_nodes.pipeline.interrupts import interrupts_deferred
from localization_nodes.reports.fusion_report import Ranking, write_fusion_report
from localization_nodes.settings.fusion import FilterName, FusionSettings

_log = logging.getLogger(__name__)
_TRACK_STEMS = {"filtered": "track", "smoothed": "track_smoothed"}


def fuse_to_folder(
    readings: Sequence[Measurement],
    settings: FusionSettings,
    output: Path,
    title: str,
    reference_file: Path | None = None,
    compare: bool = False,
    interrupted_at: float | None = None,
) -> dict[str, Any]:
    """Returns the summary. An interrupt is raised again once what was computed has been written.

    `interrupted_at` is the stamp up to which the readings are whole, if one came while reading.
    """
    true_fixes = read_gnss(reference_file) if reference_file else []
    is_interrupted = interrupted_at is not None
    try:
        until = math.inf if interrupted_at is None else interrupted_at
        whole = (each for each in readings if not each.stamp > until)
        fused = fuse(whole, settings, smooths=not is_interrupted)
    except FusionInterrupt as interrupt:
        fused, is_interrupted = interrupt.fused, True

    with interrupts_deferred():
        _write_tracks(fused, output)
        rows = reference_rows(true_fixes, fused.filtered.datum)
        reference = rows if len(rows) and fused.filtered.score(rows) else None
        ranking: Ranking = []
        if compare and reference is not None and not is_interrupted:
            try:
                _compare(readings, settings, reference, ranking)
            except KeyboardInterrupt:
                is_interrupted = True
        fault = "interrupted" if is_interrupted else None
        summary = _summary(fused, settings, reference, ranking) | {"fault": fault}
        write_json(output / files.SUMMARY, summary)
        write_fusion_report(
            output / files.REPORT, title, fused, settings, reference, ranking, fault
        )
        if is_interrupted:
            _log.warning("the %d rows done so far are in %s", len(fused.filtered), output)
            raise KeyboardInterrupt
    if reference_file and reference is None:
        raise InputError(
            f"{reference_file}: it shares no time with a track on Earth, so nothing was scored; "
            f"the track is in {output}"
        )
    return summary


def _write_tracks(fused: Fused, output: Path) -> None:
    # No ending may leave two runs' files mixed.
    tracks = (f"{stem}.{form}" for stem in _TRACK_STEMS.values() for form in ("csv", "gpx"))
    for earlier in (files.SUMMARY, files.REPORT, *tracks):
        (output / earlier).unlink(missing_ok=True)
    for name, track in fused.tracks.items():
        write_track(output / f"{_TRACK_STEMS[name]}.csv", track)
        if track.datum:
            blocks = (np.column_stack((each.stamps, each.geodetic())) for each in track.blocks())
            points = (point for block in blocks for point in block.tolist())
            write_gpx(output / f"{_TRACK_STEMS[name]}.gpx", points)
    if fused.filtered.datum:
        write_datum(output / "datum.yaml", fused.filtered.datum, fused.map_tie)


def _compare(
    readings: Sequence[Measurement], settings: FusionSettings, reference: Array, ranking: Ranking
) -> None:
    """Fills `ranking` with every filter and model, best first, so that an interrupt loses none."""
    logging.disable(logging.WARNING)  # The first run has given them all.
    try:
        for name in get_args(FilterName):
            for model in MODELS:
                fused = fuse(readings, settings.model_copy(update={"filter": name, "model": model}))
                filtered, smoothed = (
                    fused.filtered.score(reference),
                    fused.smoothed.score(reference),
                )
                assert filtered and smoothed
                ranking.append((name, model, filtered, smoothed))
                ranking.sort(key=lambda row: row[2].rmse)
    finally:
        logging.disable(logging.NOTSET)


def _summary(
    fused: Fused, settings: FusionSettings, reference: Array | None, ranking: Ranking
) -> dict[str, Any]:
    datum = fused.filtered.datum
    summary: dict[str, Any] = {
        "filter": settings.filter,
        "model": settings.model,
        "rows": len(fused.filtered),
        "datum": asdict(datum) if datum else None,
        "sensors": {
            name: asdict(replace(health, silent_for=min(health.silent_for, 1e12)))
            for name, health in fused.health.items()
        },
    }
    if reference is not None:
        for name, track in fused.tracks.items():
            score = track.score(reference)
            summary[name] = asdict(score) if score else None
    if ranking:
        summary["comparison"] = [
            {"filter": name, "model": model, "filtered": asdict(first), "smoothed": asdict(second)}
            for name, model, first, second in ranking
        ]
    return summary
