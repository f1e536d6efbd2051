"""The overlap of two views at a pose, and their free-space violations."""

from dataclasses import dataclass

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.triples import dot, load, minus, rotate, transform
from localization_nodes.registration.icp.correspondences import MIN_NORMAL_COSINE
from localization_nodes.registration.surface.surfels import (
    DEVIATION,
    NORMAL,
    POINT,
    Intrinsics,
    project_samples,
)
from localization_nodes.registration.surface.view import View

_MAX_SAMPLES = 600
_INLIER_SIGMAS = 3.0
VIOLATION_PENALTY = 2.0


@dataclass(frozen=True, slots=True)
class Overlap:
    """Shares of the samples that the other view sees too, and that it sees straight through."""

    shared: float
    free_space_violations: float

    @property
    def score(self) -> float:
        return self.shared - VIOLATION_PENALTY * self.free_space_violations

    @property
    def free_space_consistency(self) -> float:
        return self.shared / (self.shared + self.free_space_violations + 1e-9)


def directed_overlap(
    scene: View, model: View, model_from_scene: Pose, margin: float = 0.0
) -> Overlap:
    """Of the scene's samples in the model. `margin` is the pose's error per metre."""
    samples, pose = scene.samples[:_MAX_SAMPLES], model_from_scene.matrix()
    shared, free_space_violations = count_overlap(
        samples, model.surface, model.intrinsics, pose, margin
    )
    return Overlap(shared / max(len(samples), 1), free_space_violations / max(len(samples), 1))


def mutual_overlap(scene: View, model: View, model_from_scene: Pose) -> Overlap:
    """The mean of both directions."""
    forward = directed_overlap(scene, model, model_from_scene)
    backward = directed_overlap(model, scene, model_from_scene.inverse())
    return Overlap(
        (forward.shared + backward.shared) / 2,
        (forward.free_space_violations + backward.free_space_violations) / 2,
    )


@compiled
def count_overlap(
    samples: Array, surface: Array, intrinsics: Intrinsics, pose: Array, margin: float
) -> tuple[int, int]:
    width, height = intrinsics[4], intrinsics[5]
    shared = free_space_violations = 0
    for k, cell in enumerate(project_samples(samples, surface, intrinsics, pose)):
        if not (
            width < cell < (height - 1) * width
            and 0 < np.uint32(cell) % np.uint32(width) < width - 1
        ):
            continue
        point = transform(pose, load(samples, k, POINT))
        normal, seen = load(surface, cell, NORMAL), load(surface, cell, POINT)
        tolerance = (
            _INLIER_SIGMAS * (samples[k, DEVIATION] + surface[cell, DEVIATION]) + margin * point[2]
        )
        is_inlier = abs(dot(normal, minus(point, seen))) < tolerance
        if is_inlier and dot(normal, rotate(pose, load(samples, k, NORMAL))) > MIN_NORMAL_COSINE:
            shared += 1
            continue
        # At a silhouette a ray may just miss, so the neighbouring rays must pass through too.
        for neighbour in (cell - width, cell - 1, cell + 1, cell + width):
            seen = seen[0], seen[1], min(seen[2], surface[neighbour, POINT + 2])
        if point[2] < seen[2] - 2.0 * tolerance:
            free_space_violations += 1
    return shared, free_space_violations
