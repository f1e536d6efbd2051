"""The velocity that a GNSS receiver reports."""

import numpy as np

from localization_nodes.fusion.bank import DISTANCE, Observation
from localization_nodes.fusion.measurements import GroundVelocity
from localization_nodes.fusion.models import MOTION_SIZE
from localization_nodes.fusion.observations import ANTENNA_VELOCITY
from localization_nodes.fusion.state import Frame, Sensor, State


class GroundVelocitySensor(Sensor):
    def fuse(self, state: State, reading: GroundVelocity) -> None:
        if not state.has_fix or state.seconds_still > 0:
            return
        tie = state.tie_states if state.frame is Frame.MAP else []
        lever = reading.lever_arm[:2] if state.has_body else (0.0, 0.0)
        # Receivers smooth their velocity, so it trails by a share of itself in every turn.
        variance = self.variance(reading.variance, 1e-4, 100.0) if reading.variance else 0.3**2
        variance += 0.03**2 * (reading.east**2 + reading.north**2)
        observation = Observation(
            ANTENNA_VELOCITY,
            np.array([*range(MOTION_SIZE), *tie]),
            np.array([bool(tie), *lever], float),
            np.array([[reading.east, reading.north]], float),
            np.eye(2) * variance * max(1.0, 1.0 / max(reading.stamp - self.last, 0.01)),
            freedom=4.0,
        )
        self.is_doubted = bool(state.correct(observation)[DISTANCE] > 30)
