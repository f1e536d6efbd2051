"""Find the planes in one depth image.

Writes labels.png (16 bits, pixel for pixel with the input, 0 where there is no plane),
planes.json and the picture planes.png.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from localization_nodes.cli.options import add_output, add_settings, load_settings
from localization_nodes.errors import InputError

if TYPE_CHECKING:
    from localization_nodes.arrays import Array
    from localization_nodes.geometry.camera import Camera
    from localization_nodes.planes.segments import Segmentation

_OUTPUTS = ("labels.png", "planes.png", "planes.json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "image", type=Path, metavar="DEPTH_IMAGE", help="16-bit PNG, or TIFF of float metres"
    )
    parser.add_argument(
        "--camera",
        type=Path,
        metavar="FILE",
        help="calibration (default: camera.yaml beside the image, or one folder up)",
    )
    parser.add_argument(
        "--depth-scale",
        type=float,
        metavar="N",
        help="units per metre in a 16-bit image (default: 5000, unless it is clearly 1000)",
    )
    add_settings(parser)
    add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    from localization_nodes.depth.capture import Capture
    from localization_nodes.formats.atomic import write_json
    from localization_nodes.formats.camera_file import read_camera
    from localization_nodes.formats.depth_file import read_depth
    from localization_nodes.recordings.layout.data_sets import TUM_UNITS
    from localization_nodes.recordings.layout.depth_scale import infer_depth_scale
    from localization_nodes.reports.plane_picture import colour_planes
    from localization_nodes.stages.depth_ingest import DepthIngest
    from localization_nodes.stages.plane_segmentation import PlaneSegmentation

    settings = load_settings(arguments, {"recording.depth_scale": arguments.depth_scale})
    image = arguments.image
    labels_path, picture_path, json_path = paths = [arguments.output / name for name in _OUTPUTS]
    scale = settings.recording.depth_scale or infer_depth_scale(image, [image], TUM_UNITS)
    depth = read_depth(image, scale)
    if any(path.exists() and path.samefile(image) for path in paths):
        raise InputError(f"{image}: a result would overwrite it; choose another folder with -o")
    camera = read_camera(arguments.camera or _find_camera(image), (depth.shape[1], depth.shape[0]))
    try:
        camera = camera.fitted(depth.shape)
        frame = DepthIngest(settings.depth).process(Capture(0.0, depth, camera))
    except InputError as error:
        raise InputError(f"{image}: {error}") from None

    segmentation = PlaneSegmentation(settings.planes).process(frame)

    labels = _as_delivered(segmentation.labels, camera, settings.depth.mirrored) * (depth > 0)
    _write_png(labels_path, labels)
    _write_png(picture_path, colour_planes(depth, labels)[..., ::-1])
    write_json(json_path, {"planes": _describe(segmentation, frame.camera)})
    share = (labels > 0).mean()
    print(f"{len(segmentation.segments)} planes cover {share:.0%} of the image: {picture_path}")


def _find_camera(image: Path) -> Path:
    for folder in image.absolute().parents[:2]:
        if (folder / "camera.yaml").is_file():
            return folder / "camera.yaml"
    raise InputError(f"{image}: no camera.yaml beside it; give the calibration with --camera FILE")


def _as_delivered(labels: Array, lens: Camera, mirrored: bool) -> Array:
    """Undo the rectification, so that the labels lie over the input image."""
    import cv2
    import numpy as np

    labels = cv2.flip(labels, 1) if mirrored else labels
    if not lens.is_distorted:
        return labels
    pixels = np.indices(labels.shape)[::-1].reshape(2, -1).T
    bands = np.array_split(pixels, -(-len(pixels) // 20_000))  # OpenCV's Jacobians are large.
    ideal = np.vstack([lens.undistorted().project(lens.rays(band)) for band in bands])
    sources = ideal.reshape(*labels.shape, 2).astype(np.float32)
    return cv2.remap(labels, sources, None, cv2.INTER_NEAREST)


def _describe(segmentation: Segmentation, camera: Camera) -> list[dict[str, Any]]:
    from localization_nodes.planes.outlines import outlines

    segments = segmentation.segments
    return [
        {
            "label": index + 1,
            "pixels": int(segments.counts[index]),
            "normal": segments.normals[index].tolist(),
            "distance": float(segments.distances[index]),
            "centroid": segments.centroids[index].tolist(),
            "axes": segments.axes[index].T[:2].tolist(),
            "spreads": segments.spreads[index].tolist(),
            "tilt_variances": segments.perturbation_variances[index, :2].tolist(),
            "offset_variance": float(segments.offset_variances[index]),
            "outline": outline.round(4).tolist(),
        }
        for index, outline in enumerate(outlines(segmentation, camera))
    ]


def _write_png(path: Path, image: Array) -> None:
    import cv2

    from localization_nodes.formats.atomic import write_file

    write_file(path, cv2.imencode(".png", image)[1].tobytes())
