"""People who walk a route and step around the robot."""

import numpy as np

from localization_nodes.arrays import Array
from localization_nodes.simulator.furniture import person
from localization_nodes.simulator.solids import Mesh

_ROBOT_CLEARANCE = 0.65


class PasserBy:
    def __init__(self, route: Array, random: np.random.Generator) -> None:
        self._route = route
        steps = np.linalg.norm(np.diff(route[:, :2], axis=0), axis=1)
        self._along = np.append(0.0, np.cumsum(steps))
        self._start, self._speed = random.uniform((0.0, 0.9), (self._along[-1], 1.4))
        self._body = Mesh.from_solids(person(random).solids)

    def mesh(self, time: float, robot: Array) -> Mesh:
        along = (self._start + self._speed * time) % self._along[-1]
        x, y, yaw = (np.interp(along, self._along, column) for column in self._route.T)
        ahead, left = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
        place = np.array([x, y])
        offset = place - robot[:2]
        clearance = _ROBOT_CLEARANCE * np.exp(-((offset @ ahead / 1.5) ** 4))
        place += left * np.copysign(max(clearance - abs(offset @ left), 0.0), offset @ left)
        return self._body.placed(np.append(place, 0.0), yaw)
