"""The filter as first published: Cartesian points, fixed noise, and a recovery of the start frame.

The camera is at the robot's origin and looks along x. Pixels are (right, up) from the image's
centre. Points are (forward, left, up), in any one unit.
"""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.geometry.procrustes import nearest_rotation

# Pixels. The chapter states none; this was chosen to match its robot's 32 mm error after 800 s.
FOCAL = 860.0


def in_robot_frame(pose: Array, points: Array) -> Array:
    """For a pose (x, y, heading)."""
    cos, sin = np.cos(pose[2]), np.sin(pose[2])
    turn = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    return np.asarray((points - (pose[0], pose[1], 0.0)) @ turn)


def image_of(pose: Array, points: Array, focal: float) -> Array:
    local = in_robot_frame(pose, points)
    return np.asarray(focal * local[:, 1:] * (-1.0, 1.0) / local[:, :1])


class TextbookFilter:
    """The state is the pose, then the points. Process noise acts on the points alone."""

    def __init__(
        self, points: Array, focal: float, process: float = 10.0, noise: float = 10.0
    ) -> None:
        self.state = np.append(np.zeros(3), points)
        self._focal, self._noise = focal, noise
        self._process = np.diag(np.append(np.zeros(3), np.full(points.size, process)))
        self.covariance = self._process.copy()

    @property
    def pose(self) -> Array:
        return self.state[:3]

    @property
    def points(self) -> Array:
        return self.state[3:].reshape(-1, 3)

    def keep(self, slots: Array) -> None:
        """Forget all other points."""
        columns = np.append(np.arange(3), 3 + 3 * slots[:, None] + np.arange(3))
        block = np.ix_(columns, columns)
        self.state, self.covariance = self.state[columns], self.covariance[block]
        self._process = self._process[block]

    def predict(self, distance: float, turn: float, left: float = 0.0) -> None:
        """A camera that is off the axle moves `left` in a turn."""
        cos, sin = np.cos(self.state[2]), np.sin(self.state[2])
        dx, dy = cos * distance - sin * left, sin * distance + cos * left
        transition = np.eye(len(self.state))
        transition[:2, 2] = -dy, dx
        self.state[:3] += dx, dy, turn
        self.covariance = transition @ self.covariance @ transition.T + self._process

    def update(self, pixels: Array) -> None:
        jacobian = self.jacobian()
        cross_covariance = jacobian @ self.covariance
        gain = np.linalg.solve(
            cross_covariance @ jacobian.T + self._noise * np.eye(pixels.size), cross_covariance
        ).T
        self.state += gain @ (pixels - image_of(self.pose, self.points, self._focal)).ravel()
        covariance = self.covariance - gain @ cross_covariance
        self.covariance = (covariance + covariance.T) / 2

    def jacobian(self) -> Array:
        """Of the pixels by the state."""
        cos, sin = np.cos(self.state[2]), np.sin(self.state[2])
        to_local = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
        jacobian = np.zeros((len(self.points), 2, len(self.state)))
        for i, (ahead, left, up) in enumerate(in_robot_frame(self.pose, self.points)):
            by_local = self._focal / ahead * np.array([[left / ahead, -1, 0], [-up / ahead, 0, 1]])
            jacobian[i, :, 3 * i + 3 : 3 * i + 6] = by_point = by_local @ to_local
            jacobian[i, :, :2], jacobian[i, :, 2] = -by_point[:, :2], by_local @ (left, -ahead, 0)
        return jacobian.reshape(-1, len(self.state))


def recover_start_frame(
    heights: Array, first: Array, last: Array, focal: float
) -> tuple[Array, Array]:
    """The points in the start frame, and the pose at the last image.

    Only heights converge by themselves. Each puts its point on its ray of the first image, and at
    its place before the robot in the last; the pose is the motion that lays one set on the other.
    """
    points, local = (
        (heights / pixels[:, 1])[:, None] * np.insert(pixels * (-1.0, 1.0), 0, focal, axis=1)
        for pixels in (first, last)
    )
    start, now = points[:, :2], local[:, :2]
    rotation = nearest_rotation((start - start.mean(axis=0)).T @ (now - now.mean(axis=0)))
    position = start.mean(axis=0) - rotation @ now.mean(axis=0)
    return points, np.append(position, np.arctan2(rotation[1, 0], rotation[0, 0]))
