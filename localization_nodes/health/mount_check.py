"""Camera and wheels check each other: which explanation of their strides holds, and its cure."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import matmul

import numpy as np
from scipy.special import logsumexp

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose, UncertainPose
from localization_nodes.geometry.rotation import skew
from localization_nodes.health.finding import Finding
from localization_nodes.health.floor import mount_numbers
from localization_nodes.health.hand_eye import (
    MountFit,
    MountModel,
    Stride,
    correction,
    fit_models,
    on_floor,
    predictive_log_odds,
)
from localization_nodes.health.mount_models import (
    MEASURED,
    MISTAKE_PROBABILITY,
    STATED,
    STATED_MODEL,
    USUAL_MODELS,
    WRONG_WHEELS,
    mount_models,
)

_MAX_STRIDES = 40
_RECOVERY_STRIDES = 8  # While nothing fits, older strides would only delay the wheels' return.
_REVIEW_STRIDES = 4
_LOG_CHANGE_PROBABILITY = math.log(1e-4)  # Per stride: a camera is knocked, or a wheel fails.
_UNRELATED_LOG_ODDS = math.log(MISTAKE_PROBABILITY)
_FLOOR_LOG_ODDS = 7.0  # For a floor where a careful mount puts it. It is the same in every stride.
_MIN_PLANE_PERSISTENCE = 0.3
_SAME_PLANE_COSINE, _SAME_PLANE_METRES = math.cos(math.radians(5.0)), 0.1
_MAX_WALL_LEAN, _MAX_LEANING_SHARE = math.radians(5.0), 0.25
_CONFIRMED_PROBABILITY, _SETTLED_PROBABILITY = 0.95, 0.99
_GUESSED_HEIGHT_DEVIATION = 1.0
_MIN_WEIGHT = 1e-4
_SETTLED_TURN = 1.0  # Radians. Only turns show the camera's lever arm, and which way is up.
_MIN_TURN = 0.2  # Radians of a stride that is mostly a turn.
# The chance that the camera is the one at fault, by whether the floor lies where it should.
_CAMERA_FAULT_PROBABILITY = {True: 0.1, False: 0.5}


class MountCheck:
    """Add strides. `correction` is X, which turns the stated mount into the one in force.

    `origin` is X at the first frame. The two differ once the camera has been knocked.
    """

    def __init__(self, mount: Pose) -> None:
        self._mount, self._centre = mount, mount.translation
        self.correction = self.origin = Pose.identity()
        self.finding: Finding | None = None
        self._strides: deque[Stride] = deque(maxlen=_MAX_STRIDES)
        self._fit: MountFit | None = MountFit.at_prior(STATED_MODEL)  # None: nothing fits.
        self._rivals: list[tuple[float, MountFit]] = []
        self._count, self._held, self._has_changed, self._has_floor = 0, 0, False, False
        self._cusum, self._suspects, self._probability = 0.0, 0, 0.0
        self._by_camera = self._by_wheels = Pose.identity()  # Since the wheels were given up.
        self._is_final = False
        self._misguided = np.zeros((6, 6))  # What a wrong prior may have left in the pose.

    @property
    def trusts_wheels(self) -> bool:
        return self._fit is not None and self._fit.model.name != WRONG_WHEELS

    @property
    def has_turned(self) -> bool:
        return sum(each.wheels.mean.angle for each in self._strides) > _SETTLED_TURN

    @property
    def is_confirmed(self) -> bool:
        """Whether the explanation in force holds, as far as the strides so far can tell."""
        return self._holds_with(_CONFIRMED_PROBABILITY)

    @property
    def is_settled(self) -> bool:
        """Whether more of the start of a recording would hardly change the verdict."""
        if self.finding is None:
            return self._holds_with(_SETTLED_PROBABILITY) or self._count >= _MAX_STRIDES
        return self._count >= _MAX_STRIDES or (self.has_turned and self._count > 10)

    def restarted(self) -> "MountCheck":
        """For the same recording from its start, with the verdict if that held all along."""
        fresh = MountCheck(self._mount)
        if self.finding and not self._has_changed:
            fresh._fit, fresh._rivals, fresh._held = self._fit, self._rivals, self._count
            fresh.correction, fresh.origin = self.correction, self.origin
            fresh.finding, fresh._has_floor = self.finding, self._has_floor
        return fresh

    def add(self, stride: Stride) -> None:
        self._strides.append(stride)
        self._count += 1
        self._by_camera = self._by_camera @ stride.camera.mean
        self._by_wheels = self._by_wheels @ stride.wheels.mean
        if self._count < self._held:
            return
        if self._fit:
            # Page's CUSUM of the evidence that the explanation in force has stopped holding.
            log_odds = predictive_log_odds(self._fit, stride, self._centre)
            self._cusum = max(self._cusum - log_odds, 0.0)
            self._suspects = self._suspects + 1 if self._cusum else 0
        if self._cusum > -_LOG_CHANGE_PROBABILITY:
            self._locate_change()
        elif self._is_due():
            self._judge(self._compare(self._recent()))

    def mended(self, stated: UncertainPose, from_start: bool) -> UncertainPose:
        """A motion of the base, from the stated mount to the one in force, with all the doubt."""
        if not (self.finding or self._rivals or self._has_changed):
            return stated
        is_shared = not (from_start and self._has_changed)
        first = self.origin if from_start else self.correction
        motion, moved = stated.mean, stated.seen_from(self.correction)
        reported, covariance = first @ motion @ self.correction.inverse(), moved.covariance
        for weight, fit in self._rivals:
            x = self._correction_of(fit)
            pose = (x if is_shared else first) @ motion @ x.inverse()
            offset = reported.local(pose)
            covariance += weight * np.outer(offset, offset)
            if fit.model.name == MEASURED:
                about_centre = np.eye(6)
                about_centre[:3, 3:] = skew(self._centre + fit.shift)
                jacobian = (is_shared * pose.inverse().adjoint() - np.eye(6)) @ about_centre
                covariance += weight * jacobian @ fit.covariance[:6, :6] @ jacobian.T
        if from_start and self._has_changed and self.origin.angle:
            # Wrong at first and then changed: as likely a camera that moves without TF saying so.
            offset = reported.local(motion)
            covariance += _CAMERA_FAULT_PROBABILITY[False] * np.outer(offset, offset)
        if not self.trusts_wheels and from_start:
            doubt = _gap_covariance(self._by_camera, self._by_wheels)
            covariance += _CAMERA_FAULT_PROBABILITY[self._has_floor] * doubt
        return UncertainPose(reported, covariance + from_start * self._misguided)

    def _holds_with(self, probability: float) -> bool:
        is_sure = self._probability > probability or self._count >= 4 * _REVIEW_STRIDES
        return is_sure and not self._suspects

    def _recent(self) -> list[Stride]:
        return list(self._strides)[0 if self._fit else -_RECOVERY_STRIDES :]

    def _is_due(self) -> bool:
        """The stated mount is reviewed ever more rarely, and a mended one until it is final."""
        if self.finding:
            return not self._is_final
        period = _REVIEW_STRIDES * (1 if self._count <= 4 * _REVIEW_STRIDES else 4)
        is_first_turn = self._strides[-1].wheels.mean.angle > _MIN_TURN and not self.has_turned
        is_due = is_first_turn or self._count % period == 0
        return is_due and self._cusum < -_LOG_CHANGE_PROBABILITY / 2

    def _locate_change(self) -> None:
        """Either one explanation holds for all the strides, or a new one for the suspects."""
        strides = list(self._strides)
        before, after = strides[: -self._suspects], strides[-self._suspects :]
        fits = self._compare(strides, thorough=True)
        if before:
            later = self._compare(after, thorough=True)
            split = _evidence(self._compare(before)) + _evidence(later)
            if split + _LOG_CHANGE_PROBABILITY / 2 > _evidence(fits):
                fits, self._has_changed = later, True
                self._strides = deque(after, _MAX_STRIDES)
        self._judge(fits)
        # Strides that were put down as slips stay suspect, or a lasting fault would never add up.
        fit = self._fit
        log_odds = sum(predictive_log_odds(fit, each, self._centre) for each in after) if fit else 0
        self._cusum = max(-log_odds, 0.0)
        self._suspects = len(after) if self._cusum else 0

    def _compare(self, strides: Sequence[Stride], thorough: bool = False) -> list[MountFit]:
        """All models, unless the stated mount is the best of the usual ones."""
        planes = _persistent_planes(strides)

        def fitted(models: Sequence[MountModel]) -> list[MountFit]:
            fits = fit_models(models, strides, self._centre)
            return [_with_floor(fit, planes, self._centre) for fit in fits]

        if not thorough and self.finding is None:
            fits = fitted(USUAL_MODELS)
            if fits[0].log_odds >= max(0.0, *(fit.log_odds for fit in fits)):
                return fits
        return fitted(mount_models(self._mount))

    def _judge(self, fits: list[MountFit]) -> None:
        trusted_wheels, best = self.trusts_wheels, max(fits, key=lambda fit: fit.log_odds)
        stated = MountFit.at_prior(STATED_MODEL)
        self._has_floor = bool(on_floor(stated, _persistent_planes(self._recent()), self._centre))
        self._fit = best if best.log_odds > _UNRELATED_LOG_ODDS + _FLOOR_LOG_ODDS else None
        if best.model.name == MEASURED and _is_skewed(best, self._strides):
            self._fit = None
            if not self._has_changed:
                self.correction = self.origin = Pose.identity()
        self._probability = math.exp(best.log_odds - _evidence(fits))
        was_clear, self._rivals, self.finding = not (self.finding or self._rivals), [], None
        if self._fit:
            self.correction = self._correction_of(best)
            self.origin = self.origin if self._has_changed else self.correction
        # A verdict that has been taken back was a close one, so its doubt stays.
        if self._fit and not (was_clear and best.model.name == STATED):
            total = _evidence(fits)
            weights = [math.exp(fit.log_odds - total) for fit in fits]
            self._rivals = [p for p in zip(weights, fits, strict=True) if p[0] > _MIN_WEIGHT]
        if trusted_wheels:
            self._by_camera = reduce(matmul, (each.camera.mean for each in self._strides))
            self._by_wheels = reduce(matmul, (each.wheels.mean for each in self._strides))
        if was_clear and self._rivals:
            # Where the view left a direction open, the wheels filled it through the wrong mount.
            seen = self.correction @ self._by_camera @ self.correction.inverse()
            # Such directions are translations. A gap in rotation is a knock, and has been mended.
            self._misguided[:3, :3] += _gap_covariance(seen, self._by_wheels)[:3, :3]
        # Later strides would push the turn out, and with it what is known of the lever arm.
        is_full = len(self._strides) == _MAX_STRIDES
        self._is_final = self.trusts_wheels and is_full and self.has_turned
        if not self.trusts_wheels:
            self.finding = _disagreement(self._recent())
        elif best.model.name != STATED:
            self.finding = _wrong_mount(best.model.name, self._mount, self.correction @ self._mount)

    def _correction_of(self, fit: MountFit) -> Pose:
        """A named mistake has an exact cure; what remains is as small as on any rig."""
        if fit.model.name == MEASURED:
            is_significant = fit.shift**2 > fit.covariance.diagonal()[:3]
            return correction(fit.rotation, fit.shift * is_significant, self._centre)
        return correction(fit.model.rotation, np.zeros(3), self._centre)


def _with_floor(fit: MountFit, planes: Array, centre: Array) -> MountFit:
    is_careful = fit.model.deviations[2] == STATED_MODEL.deviations[2]
    levelled = on_floor(fit, planes, centre)
    is_at_stated_height = is_careful and levelled is not None
    if fit.model.name == MEASURED:  # Whoever guessed the angles may have guessed the height too.
        covariance = fit.covariance + np.diag(np.eye(8)[2] * _GUESSED_HEIGHT_DEVIATION**2)
        levelled = on_floor(replace(fit, covariance=covariance), planes, centre)
    # At any other height, a table would do as well.
    log_odds = _FLOOR_LOG_ODDS / (1 if is_at_stated_height else 2)
    if levelled is None:
        return fit
    return replace(levelled, log_odds=max(levelled.log_odds + log_odds, fit.log_odds))


def _is_skewed(fit: MountFit, strides: Sequence[Stride]) -> bool:
    """Wrong intrinsics can pass for a mount, but then walls do not stand upright on the floor."""
    rises = np.abs(np.concatenate([each.planes[:, :3] for each in strides]) @ fit.rotation[2])
    rises = rises[rises < math.sqrt(0.5)]
    return fit.has_floor and (rises > _MAX_WALL_LEAN).sum() > _MAX_LEANING_SHARE * len(rises)


def _gap_covariance(first: Pose, second: Pose) -> Array:
    gap = first.inverse() @ second
    return UncertainPose.isotropic(gap, gap.distance, gap.angle).covariance


def _evidence(fits: Sequence[MountFit]) -> float:
    return float(logsumexp([_UNRELATED_LOG_ODDS, *(fit.log_odds for fit in fits)]))


def _persistent_planes(strides: Sequence[Stride]) -> Array:
    """Planes that stay put in the camera's view: the floor, and walls along the way."""
    planes = np.concatenate([each.planes for each in strides])
    owners = np.repeat(np.eye(len(strides)), [len(each.planes) for each in strides], axis=0)
    is_same = planes[:, :3] @ planes[:, :3].T > _SAME_PLANE_COSINE
    is_same &= np.abs(planes[:, 3] - planes[:, 3:]) < _SAME_PLANE_METRES
    members = is_same[(is_same @ owners > 0).mean(axis=1) >= _MIN_PLANE_PERSISTENCE]
    means = members @ planes / members.sum(axis=1, keepdims=True)
    means[:, :3] /= np.linalg.norm(means[:, :3], axis=1, keepdims=True)
    return np.asarray(means)


def _wrong_mount(cause: str, stated: Pose, mended: Pose) -> Finding:
    error = stated.inverse() @ mended
    if cause == MEASURED:
        cause = f"it is {math.degrees(error.angle):.0f} degrees and {error.distance:.2f} m off"
    return Finding(
        ("the camera's mount",),
        "wrong",
        f"by the camera's and the wheels' motion, {cause}. Poses use the corrected x, y, z, roll, "
        f"pitch and yaw from the base to the camera (x forward), {mount_numbers(mended)}; put "
        "them in TF or in recording.camera_mount. If it is not there, check the camera info",
    )


def _disagreement(strides: Sequence[Stride]) -> Finding:
    def travel(motions: list[Pose]) -> str:
        metres, angle = sum(m.distance for m in motions), sum(m.angle for m in motions)
        return f"{metres:.1f} m and {math.degrees(angle):.0f} degrees"

    return Finding(
        ("the wheel odometry",),
        "at odds with the camera",
        f"the wheels count {travel([each.wheels.mean for each in strides])} where the camera sees "
        f"{travel([each.camera.mean for each in strides])}, and no mount explains it. The wheels "
        "are left out and the covariance is widened; check for slip, the wheels' radius, track and "
        "signs, the odometry's topic and clock, the camera info and the depth's scale",
    )
