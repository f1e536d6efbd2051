"""Kept and rejected matches, and the Forward Search through them."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.reports.chart import BLUE, RED, Chart, Series
from localization_nodes.reports.page import Block, Facts, Picture, Section, Text
from localization_nodes.robust.forward_search import forward_curve
from localization_nodes.robust.model import Fit, NoModel
from localization_nodes.robust.models.choice import TwoViewResult

_HEIGHT, _MAX_WIDTH, _GAP = 600, 1200, 12
_KEPT, _REJECTED = (0, 158, 115), (230, 60, 30)
_MAX_DRAWN_MATCHES = 3000


def draw_matches(views: Sequence[Array], inliers: Array, images: Sequence[Array] = ()) -> Array:
    """Both views side by side, as RGB. Each point trails towards its place in the other view."""
    if images:
        low, span = np.zeros(2), np.max([image.shape[1::-1] for image in images], axis=0)
    else:
        both = np.vstack(views)
        span = 1.06 * np.ptp(both, axis=0).clip(1e-9)
        low = both.min(axis=0) - 0.03 * span
    zoom = min(_HEIGHT / span[1], _MAX_WIDTH / span[0])
    width, height = np.ceil(span * zoom).astype(int).clip(40)
    places = [np.rint((view - low) * zoom).astype(int).tolist() for view in views]
    shown = np.arange(len(inliers))[:: len(inliers) // _MAX_DRAWN_MATCHES + 1]
    panels = []
    for side in (0, 1):
        panel = np.full((height, width, 3), 245, np.uint8)
        if images:
            size = np.maximum(np.multiply(images[side].shape[1::-1], zoom).astype(int), 1)
            picture = cv2.resize(images[side], tuple(size.tolist()), interpolation=cv2.INTER_AREA)
            panel[: size[1], : size[0]] = picture // 2 + 110
        for index in sorted(shown, key=lambda index: bool(inliers[index])):
            here, there = places[side][index], places[1 - side][index]
            if inliers[index]:
                cv2.line(panel, here, there, _KEPT, 1, cv2.LINE_AA)
                cv2.circle(panel, here, 3, _KEPT, -1, cv2.LINE_AA)
            else:
                cv2.drawMarker(panel, here, _REJECTED, cv2.MARKER_TILTED_CROSS, 7, 2, cv2.LINE_AA)
        panels.append(panel)
    return np.hstack((panels[0], np.full((height, _GAP, 3), 255, np.uint8), panels[1]))


def match_sections(verdict: TwoViewResult, method: str, picture: Array) -> list[Section]:
    model, fit = verdict.model, verdict.fit
    facts = {"Model": model.name, "Method": method, "Matches": str(len(model))}
    notes: list[Block] = []
    if isinstance(fit, NoModel):
        notes.append(Text(f"No model: {fit.reason}.", warning=True))
    else:
        facts.update({"Kept": str(fit.inliers.sum()), "Noise": f"{fit.scale:.3g}"})
    if verdict.replaced:
        notes.append(Text(f"A {model.name} was fitted instead: {verdict.replaced}.", warning=True))
    caption = "Dots are kept, and trail to their place in the other view; crosses are rejected."
    return [
        Section("Result", [Facts(facts), *notes]),
        Section("Matches", [replace(Picture.from_image(picture, caption, photo=True), wide=True)]),
        Section("Forward Search", [_curve(verdict, fit)] if isinstance(fit, Fit) else []),
    ]


def _curve(verdict: TwoViewResult, fit: Fit) -> Chart:
    with np.errstate(all="ignore"):
        steps = forward_curve(verdict.model, fit)
    sizes, nearest, limits = np.reshape([(s.size, s.nearest, s.limit) for s in steps], (-1, 3)).T
    return Chart(
        [Series("next match", sizes, nearest, BLUE), Series("99.9%", sizes, limits, RED, "dashed")],
        "matches in the subset",
        "deletion residual (deviations)",
        "The subset grows by the match that fits best. The curve leaps where true ones end.",
    )
