"""Least squares over views of a board: some values shared by all, and a pose for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from localization_nodes.arrays import Array
from localization_nodes.calibration.fitting import inverse_information

# (shared values, corners (views, n, 3) in the camera's frame) -> pixel errors (views, m, 2)
Errors = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class ViewFit:
    """`poses` (views, 6) are as `Pose.vector` gives them, and `errors` is each view's RMS."""

    shared: Array
    deviations: Array
    poses: Array
    errors: Array


def fit_views(errors: Errors, corners: Array, shared: Sequence[float], poses: Array) -> ViewFit:
    count, views = len(shared), len(poses)

    def evaluate(values: Array) -> Array:
        each = values[count:].reshape(-1, 6)
        turns = Rotation.from_rotvec(each[:, 3:]).as_matrix().transpose(0, 2, 1)
        return errors(values[:count], corners @ turns + each[:, None, :3]).reshape(views, -1)

    def differentiate(values: Array) -> Array:
        """Views are independent, so one perturbation serves the same coordinate of every pose."""
        base, own = evaluate(values), np.arange(views)
        jacobian = np.zeros((*base.shape, len(values)))
        for index in range(count + 6):
            columns = np.full(views, index) + 6 * own * (index >= count)
            step, perturbed = 1e-7 * max(1.0, abs(values[index])), values.copy()
            perturbed[np.unique(columns)] += step
            jacobian[own, :, columns] = (evaluate(perturbed) - base) / step
        return jacobian.reshape(-1, len(values))

    start = np.append(shared, poses)
    fit = least_squares(
        lambda values: evaluate(values).ravel(), start, differentiate, method="lm", max_nfev=100
    )
    final = fit.fun.reshape(views, -1)
    # The corners of a view share errors, as from a bent board, so the sandwich sums by view.
    covariance = inverse_information(fit.jac)
    influences = np.einsum("vmk,vm->vk", fit.jac.reshape(views, -1, len(start)), final) @ covariance
    by_view = np.sum(influences**2, axis=0) * views / max(views - 2, 1)
    by_corner = covariance.diagonal() * np.sum(final**2) / max(final.size - len(start), 1)
    deviations = np.sqrt(np.maximum(by_view, by_corner))[:count]
    rms = np.sqrt(2.0 * np.mean(final**2, axis=1))
    return ViewFit(fit.x[:count], deviations, fit.x[count:].reshape(-1, 6), rms)


def inlier_views(errors: Array) -> Array:
    """The mask of views that are not far worse than the rest, as blurred or misread ones are."""
    return np.asarray(errors < max(4.0 * float(np.median(errors)), 0.5))
