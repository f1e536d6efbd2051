"""How well two views agree at a pose: shared surface, and surface in the other's free space."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import dot, load, minus, rotate, transform
from localization_nodes.registration.icp.correspondences import SAME_FACING
from localization_nodes.registration.surface.surfels import (
    DEVIATION,
    NORMAL,
    POINT,
    Intrinsics,
    cell_at,
)
from localization_nodes.registration.surface.view import View

_SAMPLES = 600
_DEVIATIONS = 3.0
_CONFLICT_COST = 2.0


@dataclass(frozen=True, slots=True)
class Overlap:
    """Shares of the samples that the other view sees too, and that it sees straight through."""

    shared: float
    conflicting: float

    @property
    def score(self) -> float:
        return self.shared - _CONFLICT_COST * self.conflicting

    @property
    def purity(self) -> float:
        return self.shared / (self.shared + self.conflicting + 1e-9)


def seen_in(scene: View, model: View, model_from_scene: Pose, slack: float = 0.0) -> Overlap:
    """What the model says of the scene's samples. `slack` is the pose's error per metre."""
    samples, pose = scene.samples[:_SAMPLES], model_from_scene.matrix()
    shared, conflicting = _count(samples, model.surface, model.intrinsics, pose, slack)
    return Overlap(shared / max(len(samples), 1), conflicting / max(len(samples), 1))


def agreement(scene: View, model: View, model_from_scene: Pose) -> Overlap:
    """The mean of both directions."""
    there = seen_in(scene, model, model_from_scene)
    back = seen_in(model, scene, model_from_scene.inverse())
    return Overlap((there.shared + back.shared) / 2, (there.conflicting + back.conflicting) / 2)


@compiled
def _count(
    samples: Array, surface: Array, intrinsics: Intrinsics, pose: Array, slack: float
) -> tuple[int, int]:
    width, height = intrinsics[4], intrinsics[5]
    shared = conflicting = 0
    for k in range(len(samples)):
        point = transform(pose, load(samples, k, POINT))
        row, column = cell_at(intrinsics, point)
        if not (0 < row < height - 1 and 0 < column < width - 1):
            continue
        cell = row * width + column
        normal, seen = load(surface, cell, NORMAL), load(surface, cell, POINT)
        tolerance = (
            _DEVIATIONS * (samples[k, DEVIATION] + surface[cell, DEVIATION]) + slack * point[2]
        )
        is_on_it = abs(dot(normal, minus(point, seen))) < tolerance
        if is_on_it and dot(normal, rotate(pose, load(samples, k, NORMAL))) > SAME_FACING:
            shared += 1
            continue
        # At a silhouette a ray may just miss, so the neighbouring rays must pass through too.
        for neighbour in (cell - width, cell - 1, cell + 1, cell + width):
            seen = seen[0], seen[1], min(seen[2], surface[neighbour, POINT + 2])
        if point[2] < seen[2] - 2.0 * tolerance:
            conflicting += 1
    return shared, conflicting
