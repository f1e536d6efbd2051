"""What `localize fuse` writes."""

import logging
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
from localization_nodes.pipeline.fusion_run import Fused, fuse, reference_rows
from localization_nodes.reports.fusion_report import Ranking, write_fusion_report
from localization_nodes.settings.fusion import FilterName, FusionSettings

_log = logging.getLogger(__name__)


def fuse_to_folder(
    readings: Sequence[Measurement],
    settings: FusionSettings,
    output: Path,
    title: str,
    reference_file: Path | None = None,
    compare: bool = False,
) -> dict[str, Any]:
    """Returns the summary."""
    true_fixes = read_gnss(reference_file) if reference_file else []
    fused = fuse(readings, settings)
    _write_tracks(fused, output)

    datum, reference = fused.filtered.datum, None
    if reference_file:
        reference = reference_rows(true_fixes, datum)
    is_scored = reference is not None and len(reference) and fused.filtered.score(reference)
    reference = reference if is_scored else None
    ranking = _compare(readings, settings, reference) if compare and reference is not None else []
    summary = _summary(fused, settings, reference, ranking)
    write_json(output / files.SUMMARY, summary)
    write_fusion_report(output / files.REPORT, title, fused, settings, reference, ranking)
    if reference_file and not is_scored:
        raise InputError(
            f"{reference_file}: it shares no time with a track on Earth, so nothing was scored; "
            f"the track is in {output}"
        )
    return summary


def _write_tracks(fused: Fused, output: Path) -> None:
    # No ending may leave two runs' files mixed.
    tracks = (f"track{kind}.{form}" for kind in ("", "_smoothed") for form in ("csv", "gpx"))
    for earlier in (files.SUMMARY, files.REPORT, *tracks):
        (output / earlier).unlink(missing_ok=True)
    for name, track in (("track", fused.filtered), ("track_smoothed", fused.smoothed)):
        write_track(output / f"{name}.csv", track)
        if track.datum:
            points = np.column_stack((track.stamps, track.geodetic()))
            write_gpx(output / f"{name}.gpx", map(np.ndarray.tolist, points))
    if fused.filtered.datum:
        write_datum(output / "datum.yaml", fused.filtered.datum, fused.map_tie)


def _compare(
    readings: Sequence[Measurement], settings: FusionSettings, reference: Array
) -> Ranking:
    """Every filter with every model, best first."""
    ranking = []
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
    finally:
        logging.disable(logging.NOTSET)
    return sorted(ranking, key=lambda row: row[2].rmse)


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
        for name, track in (("filtered", fused.filtered), ("smoothed", fused.smoothed)):
            score = track.score(reference)
            summary[name] = asdict(score) if score else None
    if ranking:
        summary["comparison"] = [
            {"filter": name, "model": model, "filtered": asdict(first), "smoothed": asdict(second)}
            for name, model, first, second in ranking
        ]
    return summary
