"""Tables from test benches: an odometer on a lathe, and a target on a turntable."""

from pathlib import Path

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.formats.image_list import named_images
from localization_nodes.formats.table import Column, read_table

MAX_VIEWS = 100_000
_SPEED = Column("speed", ("reported_speed", "mean_speed", "pulses_per_second", "pulse_rate", "v"))
_RATE = Column("revolutions_per_second", ("rps", "rev/s", "turns_per_second"), required=False)
_TURNS = Column("revolutions", ("turns", "revs"), required=False)
_DURATION = Column("duration", ("seconds",), required=False, units={"s": 1.0, "min": 60.0})
_YAW = Column(
    "yaw", ("angle", "imposed_yaw"), units={"deg": 1.0, "degrees": 1.0, "rad": 180 / np.pi}
)
_DISTANCE = Column(
    "distance", ("range", "imposed_distance"), units={"m": 1.0, "cm": 0.01, "mm": 1e-3}
)


def read_lathe_runs(path: Path) -> tuple[Array, Array]:
    """Each run's revolutions per second, and the speed that the odometer reported."""
    table = read_table(path, [_SPEED, _RATE, _TURNS, _DURATION])
    if _RATE.name in table:
        rates = table[_RATE.name]
    elif _TURNS.name in table and _DURATION.name in table:
        rates = table[_TURNS.name] / np.where(table["duration"] > 0, table["duration"], np.nan)
    else:
        raise InputError(f"{path}: expected a column {_RATE.name}, or revolutions and duration")
    if len(lacking := table.lines[~np.isfinite(rates)]):
        raise InputError(f"{path}, line {lacking[0]}: the rate of turning is missing")
    return rates, table["speed"]


def read_bench_views(path: Path) -> list[tuple[Path, float, float]]:
    """Each image, with its imposed yaw in degrees and distance in metres."""
    table = read_table(path, [_YAW, _DISTANCE], max_rows=MAX_VIEWS)
    images = named_images(path, table)
    return list(zip(images, table["yaw"].tolist(), table["distance"].tolist(), strict=True))
