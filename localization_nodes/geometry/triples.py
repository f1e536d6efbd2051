"""3-vectors as tuples, which compiled loops keep in registers instead of allocating."""

import math
from typing import TypeAlias

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled

Triple: TypeAlias = tuple[float, float, float]


@compiled
def load(table: Array, row: int, start: int) -> Triple:
    return float(table[row, start]), float(table[row, start + 1]), float(table[row, start + 2])


@compiled
def store(table: Array, row: int, start: int, a: Triple) -> None:
    table[row, start], table[row, start + 1], table[row, start + 2] = a


@compiled
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def plus(a: Triple, b: Triple) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def scaled(a: Triple, factor: float) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@compiled
def unit(a: Triple) -> Triple:
    return scaled(a, 1.0 / math.sqrt(dot(a, a) + 1e-300))


@compiled
def rotate(pose: Array, a: Triple) -> Triple:
    """Apply the rotation in the top left of a pose matrix."""
    return dot(load(pose, 0, 0), a), dot(load(pose, 1, 0), a), dot(load(pose, 2, 0), a)


@compiled
def rotate_back(pose: Array, a: Triple) -> Triple:
    return (
        pose[0, 0] * a[0] + pose[1, 0] * a[1] + pose[2, 0] * a[2],
        pose[0, 1] * a[0] + pose[1, 1] * a[1] + pose[2, 1] * a[2],
        pose[0, 2] * a[0] + pose[1, 2] * a[1] + pose[2, 2] * a[2],
    )


@compiled
def transform(pose: Array, a: Triple) -> Triple:
    return plus(rotate(pose, a), (pose[0, 3], pose[1, 3], pose[2, 3]))


@compiled
def transform_back(pose: Array, a: Triple) -> Triple:
    return rotate_back(pose, minus(a, (pose[0, 3], pose[1, 3], pose[2, 3])))
