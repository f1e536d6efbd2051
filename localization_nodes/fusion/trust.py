"""When fixes that disagree with the track should replace it."""

import math

from localization_nodes.fusion.receiver_errors import PRECISE
from localization_nodes.fusion.state import Shallow

CALM = 4.0  # The roughness below which fixes follow the odometry.
_LONGEST_ECHO, _MOST_PATIENCE = 40.0, 90.0  # Seconds.
_PROVEN = 10.0


class Trust(Shallow):
    """Seconds for which fixes have borne the track out, spoken against it, and been passed over."""

    support = 0.0
    dissent = 0.0
    ignored_for = 0.0

    @property
    def is_in_echo(self) -> bool:
        return self.support > _PROVEN and 0 < self.ignored_for < _LONGEST_ECHO

    def may_ignore(self, is_echo: bool, interval: float) -> bool:
        """Any one fix may be wrong; multipath may last, but only a proven track can sit it out."""
        limit = min(_LONGEST_ECHO, self.support / 2) if is_echo else 0.0
        return self.ignored_for < max(limit, 1.5 * interval)

    def agree(self, seconds: float) -> None:
        self.support += seconds
        self.dissent = max(0.0, self.dissent - 2 * seconds)

    def disagree(self, seconds: float, is_credible: bool) -> None:
        self.dissent += seconds if is_credible or self.support < _PROVEN else seconds / 4

    def lapse(self, seconds: float) -> None:
        self.dissent *= math.exp(-seconds / _MOST_PATIENCE)

    def is_lost(self, interval: float, accuracy: float, roughness: float, offset: float) -> bool:
        """Precise receivers are seldom wrong, and wheels do slip a little."""
        limit = min(25.0 + 10.0 * accuracy, _MOST_PATIENCE)
        if accuracy < PRECISE and roughness < 1.5:
            limit = min(limit, 8.0 + 5.0 * offset)
        return self.dissent > max(1.5 * interval, min(self.support, limit))
