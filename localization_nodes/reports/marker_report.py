"""The page of `localize markers`."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.camera import Camera
from localization_nodes.reports.chart import Chart, Series
from localization_nodes.reports.page import Facts, Picture, Section, write_page
from localization_nodes.stages.marker_pose import MarkerEstimate

_MAX_PICTURES = 6
_WIDTH = 800
_MIN_UNAMBIGUOUS_WEIGHT = 0.99


class MarkerLog:
    """What the page and the summary need of each frame, with a few pictures spread over the run."""

    def __init__(self) -> None:
        self.timings: list[float] = []
        self.rows: list[tuple[float, ...]] = []  # Stamp, x, y, z, error, weight.
        self.pictures: list[Picture] = []
        self._stride = 1

    @property
    def frames(self) -> int:
        return len(self.timings)

    def add(
        self, stamp: float, grey: Array, estimate: MarkerEstimate | None, camera: Camera, ms: float
    ) -> None:
        self.timings.append(ms)
        if estimate is None:
            return
        if len(self.rows) % self._stride == 0:
            picture = _annotated(grey, estimate, camera.fitted(grey.shape))
            self.pictures.append(Picture.from_image(picture, f"Image {self.frames}", photo=True))
            if len(self.pictures) > _MAX_PICTURES:
                self.pictures, self._stride = self.pictures[::2], 2 * self._stride
        fit = estimate.fit
        self.rows.append(
            (stamp, *estimate.target.mean.translation, fit.error, fit.hypotheses[0].weight)
        )

    def summary(self) -> dict[str, Any]:
        *_, errors, weights = np.transpose(self.rows)
        return {
            "frames": self.frames,
            "tracked": len(self.rows),
            "ambiguous": int(np.sum(weights < _MIN_UNAMBIGUOUS_WEIGHT)),
            "median_error_pixels": float(np.median(errors)),
            "timing_ms": {"total": float(np.median(self.timings[1:] or self.timings))},
        }


def write_marker_report(path: Path, log: MarkerLog, subtitle: str) -> None:
    summary, (stamps, x, y, z, errors, _) = log.summary(), np.transpose(log.rows)
    facts = {
        "Found in": f"{summary['tracked']} of {summary['frames']} images",
        "With two likely poses": str(summary["ambiguous"]),
        "Reprojection error": f"{summary['median_error_pixels']:.2f} px",
    }
    times = stamps - stamps[0]
    axes = [Series(n, times, v, style="dots") for n, v in (("right", x), ("down", y), ("ahead", z))]
    charts = [
        Chart(axes, "time (s), or image", "m", "The target, seen from the camera."),
        Chart(
            [Series("RMS", times, errors, style="dots")],
            "time (s), or image",
            "px",
            "Reprojection error.",
        ),
    ]
    sections = [
        Section("", [Facts(facts)]),
        Section("Poses", charts),
        Section("Views", log.pictures),
    ]
    write_page(path, "Marker pose", sections, subtitle)


def _annotated(grey: Array, estimate: MarkerEstimate, camera: Camera) -> Array:
    """With the corners found, and the target's x, y and z in red, green and blue."""
    scale = _WIDTH / grey.shape[1]
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    picture = cv2.cvtColor(small, cv2.COLOR_GRAY2RGB)
    for corner in np.rint(scale * estimate.detection.pixels).astype(int).tolist():
        cv2.circle(picture, corner, 3, (255, 160, 0), 1, cv2.LINE_AA)
    length = 0.4 * np.ptp(estimate.detection.points, axis=0).max()
    tips = estimate.target.mean.apply(length * np.eye(4, 3, k=-1))
    if tips[:, 2].min() > 0:
        origin, *ends = np.clip(scale * camera.project(tips), -1e4, 1e4).astype(int).tolist()
        for end, colour in zip(ends, (255 * np.eye(3)).tolist(), strict=True):
            cv2.line(picture, origin, end, colour, 2, cv2.LINE_AA)
    return np.asarray(picture)
