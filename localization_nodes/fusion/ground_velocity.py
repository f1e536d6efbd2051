"""The velocity that a GNSS receiver gives beside its fixes."""

import math

import numpy as np

from localization_nodes.fusion.kalman import CHI2, LIKELIHOOD
from localization_nodes.fusion.measurements import GroundVelocity
from localization_nodes.fusion.mixture import CORE, Observation
from localization_nodes.fusion.observations import VELOCITY
from localization_nodes.fusion.receiver_errors import LATENCY, ZERO
from localization_nodes.fusion.state import Frame, Sensor, State, plausible


class GroundVelocitySensor(Sensor):
    def prepare(self, state: State, reading: GroundVelocity) -> None:
        pass

    def fuse(self, state: State, reading: GroundVelocity) -> None:
        if not state.receivers or state.is_still:
            return
        tie = state.tie_states if state.frame is Frame.MAP else []
        own = range(state.receivers[0] + LATENCY, state.receivers[0] + ZERO)
        # Receivers smooth their velocity, so it trails by a share of itself in every turn.
        variance = plausible(reading.variance, 1e-4, 100.0) if reading.variance else 0.3**2
        variance += 0.03**2 * (reading.east**2 + reading.north**2)
        seen = Observation(
            VELOCITY,
            np.array([*CORE, *own, *tie]),
            np.array([0.0, 1.0, bool(tie), *state.pivot]),
            np.array([reading.east, reading.north, math.nan]),
            np.eye(3) * variance * max(1.0, 1.0 / max(reading.stamp - self.last, 0.01)),
            freedom=4.0,
            gate=reading.gate**2,
        )
        fits = state.correct(seen)
        state.weigh(fits[:, LIKELIHOOD])
        self.is_doubted = bool(fits[state.mixture.best, CHI2] > 30)
