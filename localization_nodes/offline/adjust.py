"""Adjust a folder of images or a video to a track, and write the results."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.mask_file import read_mask
from localization_nodes.formats.position_track import PositionTrack, read_position_track
from localization_nodes.formats.tum import covariance_writer, write_trajectory
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.geometry.trajectory import Trajectory
from localization_nodes.offline.files import (
    POSE_COVARIANCE,
    REPORT,
    SUMMARY,
    TRAJECTORY,
    remove_earlier,
)
from localization_nodes.pipeline.progress import progress
from localization_nodes.recordings.image_sequence import open_images
from localization_nodes.reports.adjustment_report import adjustment_sections
from localization_nodes.reports.page import write_page
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.adjustment.adjust import Adjustment, adjust
from localization_nodes.tiepoints.extraction import extract_image
from localization_nodes.tiepoints.selection import Stamped, select_frames

_log = logging.getLogger(__name__)
TRACK = "track.csv"
_UNMODELLED_ACCELERATION = 0.25  # m/s², off the line between two fixes.
_UNKNOWN_HEIGHT_SIGMA = 10.0


@dataclass(frozen=True)
class AdjustRequest:
    """`deviation` is that of a position of the track; `start` is the time of the first image."""

    images: Path
    track: Path
    camera: Path
    deviation: float = 2.0
    start: float | None = None
    rate: float | None = None


def adjust_files(request: AdjustRequest, settings: TiePointSettings, out: Path) -> dict[str, Any]:
    """Returns the summary."""
    track = read_position_track(request.track)
    if any((out / n).exists() and (out / n).samefile(request.track) for n in (TRACK, TRAJECTORY)):
        raise InputError(f"{request.track}: a result would overwrite it; choose another -o")
    camera, sequence = read_camera(request.camera), open_images(request.images, request.rate)
    with progress(sequence.images, sequence.count, "features") as images:
        start = request.start
        if start is None and not sequence.is_stamped:
            start = float(track.stamps[0])
        covered = _covered(images, start, track, request)
        mask = read_mask(settings.mask)
        frames = ((s, extract_image(i, camera.fitted(i.shape), settings, mask)) for s, i in covered)
        chosen: list[Stamped] = list(select_frames(frames, settings.ratio))
    if len(chosen) < 3:
        raise InputError(f"{request.images}: fewer than three images show texture and motion")
    stamps = np.array([stamp for stamp, _ in chosen])
    positions, deviations = position_priors(track, stamps, request.deviation)

    result = adjust([features for _, features in chosen], positions, deviations, settings)

    if not result.poses:
        raise InputError(
            f"{request.images}: no run of images both overlaps and travels further than the "
            "track's deviation; give more images, or a smaller --deviation if the track is better"
        )
    if len(result.poses) < len(chosen):
        _log.warning("%d images could not be oriented", len(chosen) - len(result.poses))
    summary = _summary(result, len(chosen), positions, track.datum)
    summary["residual_pixels"] = result.misfit * camera.fx
    remove_earlier(out, *[TRACK] * bool(track.datum))
    _write_poses(out, result, stamps, track)
    write_json(out / SUMMARY, summary)
    sections = adjustment_sections(result, stamps, positions, summary)
    write_page(out / REPORT, "Adjustment", sections, request.images.name)
    return summary


def position_priors(track: PositionTrack, stamps: Array, deviation: float) -> tuple[Array, Array]:
    """Positions (n, 3) at the stamps, and deviations that grow between fixes and when shared."""
    after = np.searchsorted(track.stamps, stamps).clip(1, len(track.stamps) - 1)
    since, until = stamps - track.stamps[after - 1], track.stamps[after] - stamps
    _, groups, counts = np.unique(after - (since < until), return_inverse=True, return_counts=True)
    spread = np.hypot(deviation * np.sqrt(counts[groups]), _UNMODELLED_ACCELERATION * since * until)
    positions, deviations = np.zeros((len(stamps), 3)), np.tile(spread[:, None], 3)
    for axis, values in enumerate(track.positions.T):
        if (known := np.isfinite(values)).any():
            positions[:, axis] = np.interp(stamps, track.stamps[known], values[known])
        else:
            deviations[:, axis] = np.hypot(spread, _UNKNOWN_HEIGHT_SIGMA)
    return positions, deviations


def _covered(
    images: Iterable[tuple[float, Array]],
    start: float | None,
    track: PositionTrack,
    request: AdjustRequest,
) -> Iterator[tuple[float, Array]]:
    """The images within the track's span, on the track's clock."""
    shift, inside, outside, last = None, 0, 0, 0.0
    for stamp, image in images:
        if shift is None:
            shift = 0.0 if start is None else start - stamp
        last = stamp + shift
        if track.stamps[0] - 1e-3 <= last <= track.stamps[-1] + 1e-3:
            inside += 1
            yield last, image
        else:
            outside += 1
    if outside and not inside:
        raise InputError(
            f"{request.track}: it runs from {track.stamps[0]:.1f} to {track.stamps[-1]:.1f} s, but "
            f"the images end at {last:.1f} s; give the first image's time with --start"
        )
    if outside:
        _log.warning("%d images lie outside the time of the track, and are left out", outside)


def _summary(result: Adjustment, chosen: int, priors: Array, datum: Datum | None) -> dict[str, Any]:
    shifts = [pose.mean.translation - priors[image] for image, pose in result.poses.items()]
    return {
        "selected": chosen,
        "adjusted": len(result.poses),
        "blocks": result.blocks,
        "points": len(result.points),
        "sightings": result.observations,
        "horizontal_shift": float(np.sqrt(np.square(shifts)[:, :2].sum(axis=1).mean())),
        "origin": datum and {"latitude": datum.latitude, "longitude": datum.longitude},
    }


def _write_poses(out: Path, result: Adjustment, stamps: Array, track: PositionTrack) -> None:
    trajectory = Trajectory.from_poses((stamps[k], pose.mean) for k, pose in result.poses.items())
    write_trajectory(out / TRAJECTORY, trajectory)
    with covariance_writer(out / POSE_COVARIANCE) as write:
        for image, pose in result.poses.items():
            write(stamps[image], pose.covariance)
    if track.datum:
        east, north, up = trajectory.positions.T
        heights = [f"{z:.3f}" if np.isfinite(track.positions[:, 2]).any() else "" for z in up]
        rows = zip(trajectory.stamps, *track.datum.to_geodetic(east, north), heights, strict=True)
        lines = ("{:.6f},{:.9f},{:.9f},{}\n".format(*row) for row in rows)
        write_file(out / TRACK, "time,latitude,longitude,altitude\n" + "".join(lines))
