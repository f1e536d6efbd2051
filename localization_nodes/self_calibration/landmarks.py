"""Planes as landmarks: data association, and the parallels and right angles among them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.rotation import skew
from localization_nodes.self_calibration.joint_filter import (
    POSE,
    JointFilter,
    LinearConstraint,
)
from localization_nodes.self_calibration.open_turn import (
    MAX_TILT_DEVIATION,
    align_across_open_turn,
    blind_to_open_turn,
)
from localization_nodes.self_calibration.plane_observations import PlaneObservation

_CAPACITY = 16
_MAX_COPLANARITY_CHI2 = 11.3  # 3 degrees of freedom, 99%.
_MAX_GAP = 2.0  # Metres between what is seen and what has been seen of a landmark.
# A pose less certain than this could match the wrong one of two like planes.
_MAX_OFFSET_DEVIATION = 0.15
# Builders' tolerance for plumb, level and square: 1 in 200.
SQUARENESS = 0.005
# An angle is taken as 0 or 90 degrees only if it is known well enough to tell that from 87.
_MAX_ANGLE_DEVIATION = math.radians(1.0)
# Up to here a right angle, measured with Student-t errors of 4 degrees of freedom and half a
# degree, is likelier than an arbitrary one, if 7 of 10 angles in buildings are right.
_MAX_ANGLE_CHI2, _STUDENT_DEGREES = 25.0, 4.0
_MIN_SIGHTINGS = 3
_UNKNOWN_VARIANCE = 100.0
# Keyframes by which each parallel plane prolongs a landmark's life, as the keeper of a direction.
_KEYFRAMES_PER_PARALLEL, _MAX_PARALLELS = 20, 10


@dataclass(eq=False, slots=True)
class PlaneLandmark:
    """`low` and `high` bound what was seen of it, along its own x and y."""

    low: Array = field(default_factory=lambda: np.zeros(2))
    high: Array = field(default_factory=lambda: np.zeros(2))
    sightings: int = 0
    last_seen: int = 0
    parallel_to: "PlaneLandmark | None" = None
    parallels: int = 0
    perpendicular_to: list["PlaneLandmark"] = field(default_factory=list)

    def gap_to(self, point: Array) -> float:
        return float(np.maximum(self.low - point, point - self.high).max())


class PlaneLandmarks:
    """Keeps the filter's planes, oldest first. The ground is the xy plane of the world."""

    def __init__(self, state: JointFilter, has_ground: bool) -> None:
        self._state = state
        self._landmarks: list[PlaneLandmark] = []
        if has_ground:
            state.add_plane(Pose.identity(), 0.0)
            self._landmarks.append(PlaneLandmark(sightings=_MIN_SIGHTINGS))

    @property
    def oldest(self) -> PlaneLandmark:
        return self._landmarks[0]

    def observe(self, seen: PlaneObservation, keyframe: int) -> PlaneLandmark:
        """Update the oldest landmark that explains the observation, or else start one."""
        state = self._state
        placed = state.pose @ seen.frame
        for index in self._near(placed, seen.radii):
            constraint = self._coplanarity(index, seen)
            chi2, covariance = state.innovation(constraint)
            offset, *tilts = np.sqrt(np.diag(covariance - constraint.covariance).clip(0.0))
            is_distinct = offset < _MAX_OFFSET_DEVIATION and max(tilts) < MAX_TILT_DEVIATION
            if is_distinct and chi2 < _MAX_COPLANARITY_CHI2:
                constraint = blind_to_open_turn(state, _heavy_tailed(constraint, chi2, covariance))
                break
        else:
            index = self._add(placed)
            constraint = self._coplanarity(index, seen)
        state.update(constraint)

        landmark, local = self._landmarks[index], state.plane(index).inverse() @ placed
        radii = np.abs(local.rotation[:2, :2]) @ seen.radii
        landmark.low = np.minimum(landmark.low, local.translation[:2] - radii)
        landmark.high = np.maximum(landmark.high, local.translation[:2] + radii)
        landmark.sightings, landmark.last_seen = landmark.sightings + 1, keyframe
        if landmark.parallel_to:
            landmark.parallel_to.last_seen = keyframe
        elif landmark.sightings >= _MIN_SIGHTINGS:
            self._relate(index)
        if landmark.sightings == _MIN_SIGHTINGS:
            known = [
                k for k, each in enumerate(self._landmarks) if each.sightings >= _MIN_SIGHTINGS
            ]
            align_across_open_turn(state, index, [k for k in known if k != index])
        return landmark

    def _near(self, placed: Pose, radii: Array) -> list[int]:
        planes = self._state.planes
        local = np.einsum("ni,nij->nj", placed.translation - planes[:, :3, 3], planes[:, :3, :3])
        is_near = planes[:, :3, 2] @ placed.rotation[:, 2] > math.cos(3.0 * MAX_TILT_DEVIATION)
        is_near &= np.abs(local[:, 2]) < 3.0 * _MAX_OFFSET_DEVIATION
        return [
            index
            for index in np.flatnonzero(is_near).tolist()
            if self._landmarks[index].gap_to(local[index, :2]) < _MAX_GAP + radii[0]
        ]

    def _add(self, plane: Pose) -> int:
        if len(self._landmarks) == _CAPACITY:
            lives = [
                each.last_seen + _KEYFRAMES_PER_PARALLEL * min(each.parallels, _MAX_PARALLELS)
                for each in self._landmarks
            ]
            stalest = int(np.argmin(lives))
            self._state.remove_plane(stalest)
            gone = self._landmarks.pop(stalest)
            for each in self._landmarks:
                each.parallel_to = None if each.parallel_to is gone else each.parallel_to
                each.perpendicular_to = [k for k in each.perpendicular_to if k is not gone]
        self._state.add_plane(plane, _UNKNOWN_VARIANCE)
        self._landmarks.append(PlaneLandmark())
        return len(self._landmarks) - 1

    def _coplanarity(self, index: int, seen: PlaneObservation) -> LinearConstraint:
        """The observed plane's height over the landmark, and its slopes against it."""
        state = self._state
        plane = state.pose.inverse() @ state.plane(index)
        normal, origin = plane.rotation[:, 2], seen.frame.translation
        levers = np.vstack((origin - plane.translation, seen.frame.rotation.T[:2]))
        count = seen.jacobian.shape[1]
        values = levers @ normal + seen.values + seen.jacobian @ state.parameters[:count]
        jacobian, own = state.zero_jacobian(3), state.columns_of(index).start
        jacobian[0, :3], jacobian[0, own] = normal, -1.0
        jacobian[:, 3:6] = np.vstack((origin, levers[1:])) @ skew(normal.copy())
        jacobian[:, POSE.stop : POSE.stop + count] = seen.jacobian
        jacobian[:, own + 1 : own + 3] = levers @ plane.rotation[:, :2]
        return LinearConstraint(values, jacobian, seen.covariance)

    def _relate(self, index: int) -> None:
        """Each direction is kept by its oldest landmark, so that no errors add up in a chain."""
        landmark = self._landmarks[index]
        keepers = [
            (other, each)
            for other, each in enumerate(self._landmarks[:index])
            if each.parallel_to is None and each.sightings >= _MIN_SIGHTINGS
        ]
        for other, keeper in keepers:
            if self._impose_right_angles(index, other, [0, 1]):
                landmark.parallel_to, keeper.parallels = keeper, keeper.parallels + 1
                return
        for other, keeper in keepers:
            is_new = keeper not in landmark.perpendicular_to
            if is_new and self._impose_right_angles(index, other, [2]):
                landmark.perpendicular_to.append(keeper)

    def _impose_right_angles(self, index: int, other: int, axes: list[int]) -> bool:
        """Between one plane's normal and some axes of another, if the data bear them out."""
        state = self._state
        cosines = state.planes[other, :3, :3].T @ state.planes[index, :3, :3]
        values = cosines[axes, 2]
        if np.abs(values).max() > 4.0 * _MAX_ANGLE_DEVIATION:
            return False
        x, y, z = cosines[:, 2]
        own, others = state.columns_of(index).start, state.columns_of(other).start
        jacobian = state.zero_jacobian(len(axes))
        jacobian[:, own + 1 : own + 3] = cosines[axes, :2]
        jacobian[:, others + 1 : others + 3] = np.array([[-z, 0.0], [0.0, -z], [x, y]])[axes]
        constraint = LinearConstraint(values, jacobian, SQUARENESS**2 * np.eye(len(axes)))
        chi2, covariance = state.innovation(constraint)
        if chi2 > _MAX_ANGLE_CHI2 or np.diag(covariance).max() > _MAX_ANGLE_DEVIATION**2:
            return False
        state.update(blind_to_open_turn(state, _heavy_tailed(constraint, chi2, covariance)))
        return True


def _heavy_tailed(constraint: LinearConstraint, chi2: float, innovation: Array) -> LinearConstraint:
    """With Student's weight: the less a plane fits, the likelier it is curved or out of square."""
    factor = (_STUDENT_DEGREES + chi2) / (_STUDENT_DEGREES + len(constraint.values))
    added = max(factor - 1.0, 0.0) * innovation
    return replace(constraint, covariance=constraint.covariance + added)
