import numpy as np
from support.jacobians import numerical_jacobian
from support.mistakes import mount

from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import rotation_from_vector
from localization_nodes.health.hand_eye import Stride, StrideBatch, correction, fit_models
from localization_nodes.health.mount_models import mount_models

STATED, TRUE = mount(), mount(x=0.5, y=-0.2, pitch=35, yaw=70)


def strides(seed):
    random, x = np.random.default_rng(seed), TRUE @ STATED.inverse()
    for turn in [0, 0, 0.3, 0.3, -0.3, 0.1] * 3:
        step = Pose.from_euler((0.3, 0, 0), 0, 0, turn)
        camera, wheels = (step.retract(random.normal(0, 0.005, 6)) for _ in range(2))
        seen = UncertainPose.isotropic(camera, 0.005, 0.005).seen_from(x.inverse())
        yield Stride(seen, UncertainPose.isotropic(wheels, 0.005, 0.005), np.zeros((0, 4)))


def test_the_jacobian_matches_differences():
    batch, turn = StrideBatch(list(strides(0)), STATED.translation), mount(yaw=40).rotation

    def linearized(error):
        rotations = (rotation_from_vector(error[3:6]) @ turn)[None]
        return batch.linearize(rotations, 0.2 + error[None, :3], error[None, 6:], np.ones((1, 2)))

    expected = numerical_jacobian(lambda error: linearized(error)[0][0, 2], 8)
    # The residual's own axes turn with the parameters too, which Gauss-Newton leaves out.
    np.testing.assert_allclose(linearized(np.zeros(8))[1][0, 2, 3:], expected[3:], atol=1e-6)
    np.testing.assert_allclose(linearized(np.zeros(8))[1][0, 2, :, :3], expected[:, :3], atol=1e-6)


def test_the_fit_finds_the_mount_within_its_covariance():
    chi2 = []
    for seed in range(8):
        fits = fit_models(mount_models(STATED), list(strides(seed)), STATED.translation)
        fit = max(fits, key=lambda each: each.log_odds)
        found = correction(fit.rotation, fit.shift, STATED.translation) @ STATED
        turn = Pose(TRUE.rotation @ found.rotation.T, TRUE.translation - found.translation).vector()
        chi2.append(turn @ np.linalg.solve(fit.covariance[:6, :6], turn))
    assert 5 / 2 < np.mean(chi2) < 5 * 2  # Driving on a floor says nothing of the height.
