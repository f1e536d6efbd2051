"""Bayesian model comparison on the hand-eye equation B = X A X^-1.

A is the base's motion by the camera and the stated mount, B that by the wheels, and X a correction
of the mount. A model is a Gaussian prior on eight parameters: a shift of the camera, a rotation
about its centre (both along the base's axes), and the wheels' log scales of distance and of turns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector, skew

OUTLIER_PROBABILITY = 0.03  # Of a stride: wheels slip, and floors have sills.
_OUTLIER_COVARIANCE = np.diag([0.4**2] * 6)  # About a stride's own size.
_ITERATIONS = 8
_ANNEALED_ITERATIONS = 3  # In these every stride counts, so that a distant start is drawn in.
_MAX_LOG_SCALE = 5.0
_FLOOR_GATE_CHI2 = 11.34  # 3 degrees of freedom, 99%.
_FLOOR_COVARIANCE = np.diag([0.02**2, 0.02**2, 0.1**2])  # A base may lie above the floor.


@dataclass(frozen=True, eq=False, slots=True)
class Stride:
    """One stretch of driving. `planes` (n, 4) has the large ones' normals and distances.

    Normals are along the base's axes by the stated mount, and distances from the camera.
    """

    camera: UncertainPose
    wheels: UncertainPose
    planes: Array


@dataclass(frozen=True, eq=False, slots=True)
class MountModel:
    """A prior about `rotation`, with `wheel_signs` of distance and turn. Eight `deviations`."""

    name: str
    probability: float
    rotation: Array
    deviations: Array
    wheel_signs: tuple[int, int] = (1, 1)


@dataclass(frozen=True, eq=False, slots=True)
class MountFit:
    """`log_odds` is against strides that have nothing to do with each other, prior included."""

    model: MountModel
    rotation: Array
    shift: Array
    log_scales: Array
    covariance: Array
    log_odds: float
    has_floor: bool = False

    @staticmethod
    def at_prior(model: MountModel) -> "MountFit":
        covariance = np.diag(model.deviations**2)
        return MountFit(model, model.rotation, np.zeros(3), np.zeros(2), covariance, 0.0)


def correction(rotation: Array, shift: Array, centre: Array) -> Pose:
    """X, for a camera that is stated to be at `centre`."""
    return Pose(rotation, centre + shift - rotation @ centre)


def predictive_log_odds(fit: MountFit, stride: Stride, centre: Array) -> float:
    """Of a new stride under `fit`, against an unrelated one."""
    batch = StrideBatch([stride], centre)
    state = fit.rotation[None], fit.shift[None], fit.log_scales[None]
    residuals, jacobians, noise = batch.linearize(*state, np.array([fit.model.wheel_signs]))
    noise = noise + jacobians @ fit.covariance @ jacobians.swapaxes(2, 3)
    return float(_with_outliers(_log_density(residuals, noise) - batch.unrelated).sum())


def fit_models(
    models: Sequence[MountModel], strides: Sequence[Stride], centre: Array
) -> list[MountFit]:
    """Each by robust Gauss-Newton, with its evidence by Laplace's approximation."""
    batch = StrideBatch(strides, centre)
    starts = np.array([model.rotation for model in models])
    signs = np.array([model.wheel_signs for model in models])
    information = np.array([model.deviations for model in models]) ** -2.0
    rotations, values = starts, np.zeros((len(models), 8))
    for iteration in range(_ITERATIONS + 1):
        residuals, jacobians, noise = batch.linearize(
            rotations, values[:, :3], values[:, 6:], signs
        )
        weighted = jacobians.swapaxes(2, 3) @ np.linalg.inv(noise)
        log_ratios = _log_density(residuals, noise) - batch.unrelated
        log_odds = _with_outliers(log_ratios)
        inlier = (1.0 - OUTLIER_PROBABILITY) * np.exp(log_ratios - log_odds)
        if iteration < _ANNEALED_ITERATIONS:
            inlier = np.maximum(inlier, 0.1 / (1.0 + np.abs(log_ratios) / 100.0))
        weighted *= inlier[..., None, None]
        hessians = (weighted @ jacobians).sum(axis=1) + information[..., None] * np.eye(8)
        if iteration == _ITERATIONS:
            break
        gradients = (weighted @ residuals[..., None]).sum(axis=1) + (information * values)[
            ..., None
        ]
        steps = -np.linalg.solve(hessians, gradients)[..., 0]
        rotations, values = (
            Rotation.from_rotvec(steps[:, 3:6]).as_matrix() @ rotations,
            values + steps,
        )
        values[:, 3:6] = Rotation.from_matrix(rotations @ starts.swapaxes(1, 2)).as_rotvec()
        values[:, 6:] = np.clip(values[:, 6:], -_MAX_LOG_SCALE, _MAX_LOG_SCALE)
    occam = np.linalg.slogdet(hessians)[1] - np.log(information).sum(axis=1)
    evidence = log_odds.sum(axis=1) - 0.5 * ((information * values**2).sum(axis=1) + occam)
    return [
        MountFit(
            model, rotation, value[:3], value[6:], covariance, odds + math.log(model.probability)
        )
        for model, rotation, value, covariance, odds in zip(
            models, rotations, values, np.linalg.inv(hessians), evidence.tolist(), strict=True
        )
    ]


def on_floor(fit: MountFit, planes: Array, centre: Array) -> MountFit | None:
    """Updated with the plane that can best be its floor, which fixes what driving does not.

    The log odds fall by that plane's misfit.
    """
    jacobian = np.zeros((3, 8))
    jacobian[0, 3] = jacobian[1, 4] = jacobian[2, 2] = 1.0
    normals = planes[:, :3] @ fit.rotation.T
    axes = np.cross(normals, (0.0, 0.0, 1.0))[:, :2]
    sines = np.maximum(np.linalg.norm(axes, axis=1), 1e-9)
    tilts = axes * (np.arctan2(sines, normals[:, 2]) / sines)[:, None]
    innovations = np.column_stack((tilts, planes[:, 3] - centre[2] - fit.shift[2]))
    information = np.linalg.inv(jacobian @ fit.covariance @ jacobian.T + _FLOOR_COVARIANCE)
    chi2 = ((innovations @ information) * innovations).sum(axis=1)
    chi2[normals[:, 2] < -0.99] = math.inf
    if not len(chi2) or chi2.min() > _FLOOR_GATE_CHI2:
        return None
    gain = fit.covariance @ jacobian.T @ information
    step = gain @ innovations[chi2.argmin()]
    return MountFit(
        fit.model,
        rotation_from_vector(step[3:6]) @ fit.rotation,
        fit.shift + step[:3],
        fit.log_scales + step[6:],
        fit.covariance - gain @ jacobian @ fit.covariance,
        fit.log_odds - 0.5 * float(chi2.min()),
        True,
    )


class StrideBatch:
    """Strides as arrays. Results have the axes (model, stride, ...)."""

    def __init__(self, strides: Sequence[Stride], centre: Array) -> None:
        self._centre = centre
        self._camera = np.array([each.camera.mean.matrix() for each in strides])
        self._camera_noise = np.array([each.camera.covariance for each in strides])
        self._wheels = np.array([each.wheels.mean.vector() for each in strides])
        self._wheel_noise = np.array([each.wheels.covariance for each in strides])
        seen = np.array([each.camera.mean.vector() for each in strides])
        self.unrelated = _log_density(seen, self._camera_noise + _OUTLIER_COVARIANCE)

    def linearize(
        self, rotations: Array, shifts: Array, log_scales: Array, signs: Array
    ) -> tuple[Array, Array, Array]:
        """Residuals of X A X^-1 from B, their Jacobians (6x8) and their covariances."""
        centres = self._centre + shifts
        offsets = centres - rotations @ self._centre
        adjoints = np.array([Pose(*x).adjoint() for x in zip(rotations, offsets, strict=True)])
        x_rotation, x_offset = rotations[:, None], offsets[:, None, :, None]
        turn = x_rotation @ self._camera[:, :3, :3] @ x_rotation.swapaxes(2, 3)
        back, lever = turn.swapaxes(2, 3), np.eye(3) - turn
        shift = x_rotation @ self._camera[:, :3, 3:] + lever @ x_offset
        scales = np.exp(log_scales)[:, None, :, None]
        flips = np.column_stack((signs[:, 0], signs.prod(axis=1), np.ones(len(signs))))
        driven = flips[:, None] * scales[:, :, 0] * self._wheels[:, :3]
        turned = signs[:, 1, None, None] * scales[:, :, 1] * self._wheels[:, 3:]
        vectors = Rotation.from_matrix(turn.reshape(-1, 3, 3)).as_rotvec().reshape(turned.shape)
        residuals = np.concatenate(
            ((back @ (shift - driven[..., None]))[..., 0], vectors - turned), axis=2
        )
        jacobians = np.zeros((*residuals.shape, 8))
        about_centre = np.array([skew(centre) for centre in centres])[:, None]
        jacobians[..., :3, :3] = back @ lever
        jacobians[..., :3, 3:6] = back @ (lever @ about_centre - _skews(shift[..., 0]))
        jacobians[..., 3:, 3:6] = -_skews(vectors)
        jacobians[..., :3, 6] = -(back @ driven[..., None])[..., 0]
        jacobians[..., 3:, 7] = -turned
        carried = adjoints[:, None] @ self._camera_noise @ adjoints[:, None].swapaxes(2, 3)
        return residuals, jacobians, carried + self._wheel_noise


def _skews(vectors: Array) -> Array:
    return np.asarray(np.cross(np.eye(3), vectors[..., None, :]))


def _log_density(residuals: Array, covariances: Array) -> Array:
    """Of Gaussians, up to a constant."""
    chi2 = (residuals * np.linalg.solve(covariances, residuals[..., None])[..., 0]).sum(axis=-1)
    return np.asarray(-0.5 * (chi2 + np.linalg.slogdet(covariances)[1]))


def _with_outliers(log_ratios: Array) -> Array:
    inlier = math.log(1.0 - OUTLIER_PROBABILITY) + log_ratios
    return np.asarray(np.logaddexp(inlier, math.log(OUTLIER_PROBABILITY)))
