"""Models of two images by name, and what to do when the matches cannot fix the one asked for."""

from dataclasses import dataclass

from localization_nodes.arrays import Array
from localization_nodes.errors import InputError
from localization_nodes.geometry.camera import Camera
from localization_nodes.robust.estimate import estimate
from localization_nodes.robust.model import Fit, Model, NoModel
from localization_nodes.robust.models.fundamental import Fundamental
from localization_nodes.robust.models.homography import Homography
from localization_nodes.robust.models.orientation import Essential, RelativeOrientation


@dataclass(frozen=True, eq=False, slots=True)
class TwoViewResult:
    """`model` is the one that `fit` belongs to. `replaced` says why, if another was asked for."""

    model: Model
    fit: Fit | NoModel
    replaced: str | None = None


def two_view_model(name: str, first: Array, second: Array, camera: Camera | None = None) -> Model:
    """With a camera, lens distortion is taken out of the pixels first."""
    if name in (Essential.name, RelativeOrientation.name):
        if camera is None:
            raise InputError(f"the {name} model needs a calibration; give it with --camera FILE")
        return (Essential if name == Essential.name else RelativeOrientation)(first, second, camera)
    if camera is not None and camera.is_distorted:
        first, second = (camera.undistorted().project(camera.rays(v)) for v in (first, second))
    return {Homography.name: Homography, Fundamental.name: Fundamental}[name](first, second)


def fit_two_view(
    name: str, first: Array, second: Array, camera: Camera | None = None, method: str = "ransac"
) -> TwoViewResult:
    """Matches on one plane fix no epipolar geometry, but a homography still tells the true ones."""
    model = two_view_model(name, first, second, camera)
    fit = estimate(model, method)
    if isinstance(fit, NoModel) and name != Homography.name:
        simpler = two_view_model(Homography.name, first, second, camera)
        if isinstance(fallback := estimate(simpler, method), Fit):
            return TwoViewResult(simpler, fallback, fit.reason)
    return TwoViewResult(model, fit)
