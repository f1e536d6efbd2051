"""Fit a model robustly to a table of matches, or to two images, and write the inliers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.atomic import write_file, write_json
from localization_nodes.formats.camera_file import read_camera
from localization_nodes.formats.image_file import read_colour
from localization_nodes.formats.mask_file import read_mask
from localization_nodes.formats.matches import read_matches, read_regression, write_matches
from localization_nodes.geometry.camera import Camera
from localization_nodes.offline.files import REPORT
from localization_nodes.reports.match_report import draw_matches, match_sections
from localization_nodes.reports.page import write_page
from localization_nodes.robust.estimate import estimate
from localization_nodes.robust.model import Fit, Model, NoModel
from localization_nodes.robust.models.choice import TwoViewResult, fit_two_view
from localization_nodes.robust.models.linear import Linear
from localization_nodes.robust.models.rigid import Rigid
from localization_nodes.settings.tie_points import TiePointSettings
from localization_nodes.tiepoints.extraction import extract_image
from localization_nodes.tiepoints.matching import match

INLIERS, MODEL, PICTURE, MATCHES = "inliers.txt", "model.json", "matches.png", "matches.csv"


def judge_files(
    paths: Sequence[Path],
    name: str,
    camera_file: Path | None,
    settings: TiePointSettings,
    out: Path,
) -> TwoViewResult:
    """`paths` are one table or two images, and `name` is that of the model."""
    written = [out / file for file in (INLIERS, MODEL, PICTURE, REPORT)]
    for path in paths:
        if path.exists() and any(file.exists() and file.samefile(path) for file in written):
            raise InputError(f"{path}: a result would overwrite it; choose another folder with -o")
    images = [read_colour(path) for path in paths] if len(paths) == 2 else []
    if name in (Linear.name, Rigid.name):
        if images:
            raise InputError(f"the {name} model needs a table; two images give only pixels")
        verdict, views = _fit_table(paths[0], name, settings.method)
    else:
        camera = read_camera(camera_file) if camera_file else None
        camera = camera.fitted(images[0].shape) if camera and images else camera
        views = _match_images(images, camera, settings) if images else read_matches(paths[0])
        verdict = fit_two_view(name, *views, camera, settings.method)

    fit = verdict.fit
    inliers = fit.inliers if isinstance(fit, Fit) else np.zeros(len(verdict.model), bool)
    picture = draw_matches(views, inliers, images)
    write_file(out / INLIERS, "".join("1\n" if kept else "0\n" for kept in inliers))
    write_json(out / MODEL, _describe(verdict, name, settings.method))
    write_file(out / PICTURE, cv2.imencode(".png", picture[..., ::-1])[1].tobytes())
    if images:
        write_matches(out / MATCHES, *views)
    sections = match_sections(verdict, settings.method, picture)
    write_page(out / REPORT, "Tie points", sections, ", ".join(path.name for path in paths))
    return verdict


def _fit_table(path: Path, name: str, method: str) -> tuple[TwoViewResult, tuple[Array, Array]]:
    model: Model
    if name == Rigid.name:
        first, second = read_matches(path, "xyz")
        model = Rigid(first, second)
        return TwoViewResult(model, estimate(model, method)), (first[:, :2], second[:, :2])
    design, observed = read_regression(path)
    model = Linear(design, observed)
    fit = estimate(model, method)
    # The picture shows each row's observed value beside its fitted one.
    across = np.linspace(0, 1.3 * (np.ptp(observed) or 1), len(observed))
    fitted = design @ fit.parameters if isinstance(fit, Fit) else observed
    views = np.column_stack((across, -observed)), np.column_stack((across, -fitted))
    return TwoViewResult(model, fit), views


def _match_images(
    images: Sequence[Array], camera: Camera | None, settings: TiePointSettings
) -> tuple[Array, Array]:
    mask, found = read_mask(settings.mask), []
    for image in images:
        height, width = image.shape[:2]
        if camera and (camera.width, camera.height) != (width, height):
            raise InputError("the images differ in size, so one calibration cannot serve both")
        size = float(max(width, height))
        lens = camera or Camera(width, height, size, size, width / 2, height / 2)
        found.append(extract_image(image, lens, settings, mask))
    a, b = match(found[0], found[1], ratio=settings.ratio).T
    return found[0].pixels[a].astype(float).round(3), found[1].pixels[b].astype(float).round(3)


def _describe(verdict: TwoViewResult, asked: str, method: str) -> dict[str, Any]:
    model, fit = verdict.model, verdict.fit
    common = {"requested": asked, "method": method, "matches": len(model)}
    if isinstance(fit, NoModel):
        return {"model": None, "reason": fit.reason, **common, "inliers": 0}
    return {
        "model": model.name,
        "reason": verdict.replaced,
        **common,
        "inliers": int(fit.inliers.sum()),
        "noise": fit.scale,
        **model.describe(fit),
        "residuals": [value if np.isfinite(value) else None for value in fit.residuals.tolist()],
    }
