"""The fused track as CSV."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from localization_nodes.formats.atomic import atomic_path
from localization_nodes.fusion.track import Track

_DECIMALS = {
    "latitude": 9,
    "longitude": 9,
    "altitude": 3,
    "east": 4,
    "north": 4,
    "yaw": 5,
    "speed": 4,
    "sigma_east": 4,
    "sigma_north": 4,
    "correlation": 4,
    "sigma_yaw": 5,
    "roll": 5,
    "pitch": 5,
    "sigma_up": 4,
}


def write_track(path: Path, track: Track) -> None:
    """What is not known stays empty."""
    with atomic_path(path) as partial, partial.open("w", encoding="ascii") as file:
        file.write(",".join(("time", *_DECIMALS)) + "\n")
        for block in track.blocks():
            file.writelines(_lines(block))


def _lines(track: Track) -> Iterator[str]:
    sigmas = np.sqrt(track.covariances[:, [0, 1], [0, 1]])
    correlations = track.covariances[:, 0, 1] / np.maximum(sigmas.prod(axis=1), 1e-18)
    columns = (
        *(track.geodetic(), track.positions, track.yaws, track.speeds),
        *(sigmas, correlations.clip(-0.9999, 0.9999), np.sqrt(track.yaw_variances)),
        *(track.tilts, np.sqrt(track.height_variances)),
    )
    for stamp, row in zip(track.stamps.tolist(), np.column_stack(columns), strict=True):
        cells = (
            "" if math.isnan(value) else f"{value:.{decimals}f}"
            for value, decimals in zip(row.tolist(), _DECIMALS.values(), strict=True)
        )
        yield ",".join((repr(stamp).removesuffix(".0"), *cells)) + "\n"
