"""The report of `localize fuse`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.fusion.track import CHI_SQUARED_95, Score, Track, errors
from localization_nodes.pipeline.fusion_run import Fused
from localization_nodes.reports.chart import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Chart, Series
from localization_nodes.reports.page import Block, Facts, Section, Table, Text, write_page
from localization_nodes.settings.fusion import FusionSettings

# Filter, model, and the scores of the filtered and the smoothed track.
Ranking = list[tuple[str, str, Score, Score]]
_COLOURS = {"filtered": BLUE, "smoothed": ORANGE}
_MAX_DRAWN_ROWS = 50_000
_ELLIPSES = 24
_MANY_REJECTED = 0.1


def write_fusion_report(
    path: Path,
    title: str,
    fused: Fused,
    settings: FusionSettings,
    reference: Array | None,
    ranking: Ranking,
    fault: str | None = None,
) -> None:
    thinned = {name: track.thinned(_MAX_DRAWN_ROWS) for name, track in fused.tracks.items()}
    drawn = replace(fused, filtered=thinned["filtered"], smoothed=[*thinned.values()][-1])
    notices = [Text(f"The run is incomplete: {fault}", warning=True)] if fault else []
    sections = [
        Section("Result", [*notices, *_headline(fused, drawn, reference)]),
        Section(
            "Track",
            [*_maps(drawn, reference), *_heights(drawn, reference), *_over_time(drawn, reference)],
        ),
        Section("Sensors", [_sensors(fused)]),
        Section("Filters and models", [_ranking(ranking)] if ranking else []),
    ]
    subtitle = f"{title}; filter {settings.filter}, model {settings.model}"
    write_page(path, "Fused track", sections, subtitle)


def _headline(fused: Fused, drawn: Fused, reference: Array | None) -> list[Block]:
    track = drawn.smoothed
    facts = {
        "Duration": f"{track.stamps[-1] - track.stamps[0]:.0f} s",
        "Distance": f"{np.hypot(*np.diff(track.positions, axis=0).T).sum():.0f} m",
        "Fixes rejected": f"{fused.fixes[:, 3].sum():.0f} of {len(fused.fixes)}",
        "Typical 95% bound": f"{np.median(drawn.filtered.reach_95()):.2f} m",
    }
    for name, each in fused.tracks.items():
        if reference is not None and (score := each.score(reference)):
            facts[f"{name.title()} RMSE"] = f"{score.rmse:.2f} m"
            facts[f"{name.title()}, inside 95% ellipse"] = f"{score.inside_95:.0%}"
    warnings = [f"{name}: {each.warning}." for name, each in fused.health.items() if each.warning]
    if len(fused.fixes) and (share := fused.fixes[:, 3].mean()) > _MANY_REJECTED:
        warnings.append(f"{share:.0%} of the fixes were rejected; see where they lie below.")
    advice = [f"{name}: {each.advice}." for name, each in fused.health.items() if each.advice]
    if track.datum is None:
        warnings.append("There is no GNSS fix, so the track is not placed on Earth.")
    return [
        Facts(facts),
        *(Text(warning, warning=True) for warning in warnings),
        *map(Text, advice),
    ]


def _maps(fused: Fused, reference: Array | None) -> list[Block]:
    low, high = fused.smoothed.positions.min(axis=0), fused.smoothed.positions.max(axis=0)
    margin = 0.3 * (high - low).max() + 5 * np.median(fused.filtered.reach_95())
    places, is_doubted = fused.fixes[:, 1:3], fused.fixes[:, 3] > 0
    is_shown = ((places > low - margin) & (places < high + margin)).all(axis=1)
    accepted, rejected = _fix_dots(places[is_shown], is_doubted[is_shown])
    tracks = [_line(name, each.positions, _COLOURS[name]) for name, each in fused.tracks.items()]
    if reference is not None:
        tracks.append(_line("reference", reference[:, 1:], GREEN))
    ellipses = _line("95% ellipses", _ellipses(fused.filtered), PURPLE)
    axes = ("east (m)", "north (m)") if fused.filtered.datum else ("x (m)", "y (m)")
    hidden = f" {(~is_shown).sum()} fixes lie outside the picture." if not is_shown.all() else ""
    return [
        Chart(
            [*accepted, *tracks, *rejected], *axes, f"Fixes and tracks.{hidden}", equal_axes=True
        ),
        Chart([tracks[0], ellipses], *axes, "What the filter reported.", equal_axes=True),
    ]


def _fix_dots(points: Array, is_rejected: Array) -> tuple[list[Series], list[Series]]:
    """To be drawn below the tracks, and above them."""
    accepted, rejected = (
        [Series(label, points[chosen, 0], points[chosen, 1], colour, "dots")] * bool(chosen.any())
        for label, chosen, colour in (("fixes", ~is_rejected, GREY), ("rejected", is_rejected, RED))
    )
    return accepted, rejected


def _heights(fused: Fused, reference: Array | None) -> list[Block]:
    track, start = fused.smoothed, fused.filtered.stamps[0]
    if np.isnan(track.heights).all():
        return []
    lines = [
        Series(name, each.stamps - start, each.heights, _COLOURS[name])
        for name, each in fused.tracks.items()
    ]
    if reference is not None and np.isfinite(reference[:, 3]).any():
        lines.append(_line("reference", reference[:, [0, 3]] - (start, 0), GREEN))
    low, high = np.nanmin(track.heights), np.nanmax(track.heights)
    fixes = fused.fixes[np.abs(fused.fixes[:, 4] - (low + high) / 2) < 2 * (high - low) + 50.0]
    accepted, rejected = _fix_dots(fixes[:, [0, 4]] - (start, 0), fixes[:, 3] > 0)
    return [Chart([*accepted, *lines, *rejected], "time (s)", "metres", "Height above the datum.")]


def _line(label: str, points: Array, colour: str) -> Series:
    return Series(label, points[:, 0], points[:, 1], colour)


def _ellipses(track: Track) -> Array:
    angles = np.append(np.linspace(0, 2 * np.pi, 33), np.nan)
    circle = np.column_stack((np.cos(angles), np.sin(angles)))
    rows = np.unique(np.linspace(0, len(track) - 1, _ELLIPSES).astype(int))
    sizes, axes = np.linalg.eigh(track.covariances[rows])
    shapes = axes * np.sqrt(CHI_SQUARED_95 * sizes.clip(min=0))[:, None]
    return (track.positions[rows, None] + circle @ shapes.swapaxes(1, 2)).reshape(-1, 2)


def _over_time(fused: Fused, reference: Array | None) -> list[Block]:
    start = fused.filtered.stamps[0]
    time = fused.filtered.stamps - start
    tracks = [(name, track, _COLOURS[name]) for name, track in fused.tracks.items()]
    bounds = [Series(name, time, track.reach_95(), colour) for name, track, colour in tracks]
    charts: list[Block] = [Chart(bounds, "time (s)", "metres", "The 95% bound.")]
    if reference is not None:
        raw = np.hypot(*errors(fused.fixes[:, 0], fused.fixes[:, 1:3], reference).T)
        sizes = [Series(n, time, np.hypot(*t.errors(reference).T), c) for n, t, c in tracks]
        limit = 3 * np.nanmax(sizes[0].y)
        dots = Series("fixes", fused.fixes[:, 0] - start, raw.clip(max=limit), GREY, "dots")
        caption = "Distance from the reference; fixes far off are drawn at the top."
        charts.append(Chart([dots, *sizes], "time (s)", "metres", caption))
    return charts


def _sensors(fused: Fused) -> Table:
    rows = [
        (
            name,
            each.used,
            each.doubted,
            ", ".join(f"{count} {cause}" for cause, count in each.dropped.items()) or "0",
            each.recoveries,
            ", ".join(f"{k.replace('_', ' ')} {v:.3f}" for k, v in each.calibration.items()),
        )
        for name, each in fused.health.items()
    ]
    header = ("Sensor", "Readings", "Rejected", "Dropped", "Restarts", "Errors, as last estimated")
    return Table(header, rows)


def _ranking(ranking: Ranking) -> Table:
    rows = [
        (name, model, f"{first.rmse:.2f}", f"{second.rmse:.2f}", f"{first.inside_95:.0%}")
        for name, model, first, second in ranking
    ]
    return Table(("Filter", "Model", "RMSE (m)", "Smoothed (m)", "Inside 95% ellipse"), rows)
