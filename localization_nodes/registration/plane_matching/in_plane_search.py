"""If only one plane is shared, a 3D grid search maximizes the overlap of all that is off it.

The tree needs two planes that are not parallel. A floor with chairs on it has one, and leaves a
turn about its normal and two translations.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter

from localization_nodes.arrays import Array
from localization_nodes.compiled import compiled
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.registration.icp.overlap import VIOLATION_PENALTY, count_overlap
from localization_nodes.registration.surface.surfels import NORMAL, POINT, Intrinsics
from localization_nodes.registration.surface.view import View

_SCENE_PLANES, _MODEL_PLANES, _MAX_PAIRS = 2, 6, 2
_SEARCH_SIGMAS = 2.0
_STEP_PER_RANGE = 0.045  # And radians: within the reach of coarse ICP.
_MAX_TURN_STEPS, _MAX_SHIFT_STEPS = 12, 5
_SAMPLES = 80
_MAX_PARALLEL_COSINE = 0.9
_PEAKS_PER_PAIR = 3


def search_in_plane(scene: View, model: View, prior: UncertainPose) -> list[Pose]:
    """Poses model_from_scene: the peaks of overlap, for the likeliest pairs of large planes."""
    deviations = np.sqrt(prior.covariance.diagonal())
    metres, radians = _SEARCH_SIGMAS * deviations[:3].max(), _SEARCH_SIGMAS * deviations[3:].max()
    pairs = []
    for i in np.argsort(-scene.segments.counts)[:_SCENE_PLANES]:
        for j in np.argsort(-model.segments.counts)[:_MODEL_PLANES]:
            pose = _on_plane(scene, int(i), model, int(j), prior.mean)
            change = prior.mean.inverse() @ pose
            if change.distance < metres and change.angle < radians:
                size = min(scene.segments.counts[i], model.segments.counts[j])
                pairs.append((size, pose, model.segments.normals[j]))
    pairs.sort(key=lambda pair: -pair[0])
    return [
        peak
        for _, pose, normal in pairs[:_MAX_PAIRS]
        for peak in _peaks(scene, model, pose, normal, metres, radians)
    ]


def _on_plane(scene: View, i: int, model: View, j: int, pose: Pose) -> Pose:
    """The pose nearest to `pose` at which the two segments are coplanar."""
    seen, normal = pose.rotation @ scene.segments.normals[i], model.segments.normals[j]
    axis = np.cross(seen, normal)
    sine = max(float(np.linalg.norm(axis)), 1e-12)
    turn = rotation_from_vector(axis * math.atan2(sine, seen @ normal) / sine)
    rise = scene.segments.distances[i] - model.segments.distances[j] - normal @ pose.translation
    return Pose(turn @ pose.rotation, pose.translation + rise * normal)


def _peaks(
    scene: View, model: View, middle: Pose, normal: Array, metres: float, radians: float
) -> list[Pose]:
    samples, model_samples = _off_plane(scene, normal @ middle.rotation), _off_plane(model, normal)
    if not (len(samples) and len(model_samples)):
        return []
    step = _STEP_PER_RANGE * float(np.median(samples[:, POINT + 2]))
    turns = min(math.ceil(radians / _STEP_PER_RANGE), _MAX_TURN_STEPS)
    shifts = min(math.ceil(metres / step), _MAX_SHIFT_STEPS)
    angles = _STEP_PER_RANGE * np.arange(-turns, turns + 1)
    rotations = np.array([rotation_from_vector(a * normal) @ middle.rotation for a in angles])
    along = np.linalg.svd(normal[None])[2][1:]
    offsets = step * (np.indices((2 * shifts + 1,) * 2).reshape(2, -1).T - shifts)
    positions = middle.translation + offsets @ along
    there = samples, model.surface, model.intrinsics
    back = model_samples, scene.surface, scene.intrinsics
    scores = _scores(*there, *back, rotations, positions).reshape(len(angles), 2 * shifts + 1, -1)
    peaks = np.flatnonzero((scores == maximum_filter(scores, 3)) & (scores > 0))
    best = peaks[np.argsort(-scores.ravel()[peaks], kind="stable")[:_PEAKS_PER_PAIR]]
    return [Pose(rotations[k // len(positions)], positions[k % len(positions)]) for k in best]


def _off_plane(view: View, normal: Array) -> Array:
    samples = view.samples
    return samples[samples[:, NORMAL : NORMAL + 3] @ normal < _MAX_PARALLEL_COSINE][:_SAMPLES]


@compiled
def _scores(
    samples: Array,
    model: Array,
    model_intrinsics: Intrinsics,
    model_samples: Array,
    scene: Array,
    scene_intrinsics: Intrinsics,
    rotations: Array,
    positions: Array,
) -> Array:
    scores = np.empty((len(rotations), len(positions)))
    pose, inverse, margin = np.zeros((4, 4)), np.zeros((4, 4)), 0.5 * _STEP_PER_RANGE
    for i in range(len(rotations)):
        for j in range(len(positions)):
            for row in range(3):
                pose[row, 3], inverse[row, 3] = positions[j, row], 0.0
                for column in range(3):
                    pose[row, column] = rotations[i, row, column]
                    inverse[row, column] = rotations[i, column, row]
                    inverse[row, 3] -= rotations[i, column, row] * positions[j, column]
            forward = count_overlap(samples, model, model_intrinsics, pose, margin)
            backward = count_overlap(model_samples, scene, scene_intrinsics, inverse, margin)
            shared, violations = forward[0] + backward[0], forward[1] + backward[1]
            scores[i, j] = shared - VIOLATION_PENALTY * violations
    return scores
