"""How large each part of a receiver's error is, from what it states and how its fixes behave.

Sizes are in units of the stated accuracy, so they follow it from fix to fix.
"""

import math

from localization_nodes.arrays import Array
from localization_nodes.fusion.receiver_noise import ReceiverNoise
from localization_nodes.fusion.state import Shallow

TYPICAL_SIGMA = 6.0  # Metres along each axis, for a receiver that states none.
# Each part's share of the stated accuracy, and the seconds and metres over which it is renewed.
QUICK = (0.87, 60.0, 80.0)
SLOW = (0.5, 2500.0, math.inf)

PRECISE = 0.4  # Metres; better than this takes carrier phase.

_SLIP = 0.02**2  # Of odometry, per metre.
_ROUGH_SECONDS, _ROUGHEST = 3.0, 10.0
_MULTIPATH = 15.0  # Metres; roughness suggests no larger error than this.
_AFTER_OUTAGE = 5.0  # Extra variance of the quick part while a receiver finds its feet.
_SETTLING_SECONDS = 12.0
_SPIKE, _LONGEST_SPIKE = 25.0, 3


class ReceiverErrors(Shallow):
    """`quick`, `slow` and `jitter` are variances. `roughness` is 1 while the steps are as usual."""

    def __init__(self, sigma: float, is_stated: bool) -> None:
        self.quick, self.slow, self.roughness = QUICK[0] ** 2, SLOW[0] ** 2, 1.0
        self._noise = ReceiverNoise.unknown(1 / sigma).expecting(1.0)
        self._sigma, self._is_stated = sigma, is_stated
        self.is_overconfident = False
        self._straying = 0.5  # The quick part's mean square.
        self.rough = 0.0  # By how much the recent squared steps exceed the usual ones.
        self._settling = self._pace = 0.0
        self._spike: tuple[Array | float, float, int] = (0.0, 0.0, 0)  # Its steps, time and count.

    @property
    def jitter(self) -> float:
        return self._noise.jitter**2

    @property
    def size(self) -> float:
        return math.sqrt(self.quick + self.slow + self.jitter)

    @property
    def quick_now(self) -> float:
        rough = min(self.quick * min(self.roughness, _ROUGHEST), (_MULTIPATH / self._sigma) ** 2)
        return max(self.quick, rough) * (1 + self._settling)

    @property
    def _is_believed(self) -> bool:
        return self._is_stated and not self.is_overconfident

    def resume(self, gap: float) -> float:
        """After an outage. Returns the variance to add to the quick part."""
        if not self._is_believed:  # Else its stated accuracy tells how far it has settled.
            self._settling = max(self._settling, _AFTER_OUTAGE * min(1.0, gap / 20))
        self._spike = (0.0, 0.0, 0)
        return self.quick * self._settling

    def learn(
        self, step: Array, seconds: float, sigma: float, speed: float, veer: float, is_echo: bool
    ) -> None:
        """`step` is the fix's less the odometry's, whose velocity has the variance `veer`."""
        self._settling *= math.exp(-seconds / _SETTLING_SECONDS)
        step, seconds = step / sigma + self._spike[0], seconds + self._spike[1]
        self._sigma, veer = sigma, veer / sigma**2
        slip = (veer * seconds + _SLIP * speed / sigma**2) * seconds
        usual = 2 * self.jitter + self._noise.wander**2 * seconds + slip
        square = float(step @ step) / 2
        if square > _SPIKE * (usual + self.rough) and self._spike[2] < _LONGEST_SPIKE:
            self._spike = step, seconds, self._spike[2] + 1  # A later step may undo it.
            return
        self._spike = (0.0, 0.0, 0)
        excess = min(square / 1.5 - usual, 9 * (usual + self.rough))
        self.rough += (excess - self.rough) * min(1.0, seconds / _ROUGH_SECONDS)
        self.rough = max(self.rough, 0.0)
        self.roughness = 1 + self.rough / usual
        # Many receivers hold their fix at a standstill, which says nothing of their accuracy.
        if (speed > 0.3 or square > usual) and not is_echo:
            # The odometry may be worse than it seems, so a statement gets the benefit of the doubt.
            doubt = 8.0 if self._is_believed else 1.0
            self._noise = self._noise.after(step, seconds, doubt * slip, doubt * veer)
            self._pace += (speed - self._pace) * min(1.0, seconds / 20.0)
            if self._is_stated:
                self._check_statement()
            self._share_out()

    def note(self, error: float, seconds: float) -> None:
        """Take note of the size of the quick part, as the filter has estimated it."""
        sample = min(error**2 / 2, 4 * self._straying + 4)
        self._straying += (sample - self._straying) * min(1.0, seconds / 60.0)

    def _check_statement(self) -> None:
        least = 0.15 / self._sigma  # Odometry cannot contradict less than this.
        excess = max(self._noise.jitter / max(2.0, least), self._noise.wander / max(0.5, least))
        if self._sigma > PRECISE:
            excess = max(excess, self._straying / 1.5)
        if excess > 1.0 if not self.is_overconfident else excess < 0.5:
            self.is_overconfident = not self.is_overconfident
            typical = max(1.0, 0.5 * TYPICAL_SIGMA / self._sigma)
            noise = self._noise.expecting(typical if self.is_overconfident else 1.0)
            self._noise = self._noise._replace(cells=noise.cells)

    def _share_out(self) -> None:
        """A receiver that smooths its fixes hides errors of tens of times its step in a second."""
        wander = self._noise.wander
        smoothness = wander**2 / (wander**2 + self.jitter)
        lasting = max(1.0 - 1.2 * self.jitter, 0.03) * self._is_stated
        if not self._is_believed:
            hidden = min((15 if self._is_stated else 50) * wander, TYPICAL_SIGMA / self._sigma)
            lasting = max(lasting, hidden**2 * smoothness)
        seconds = 1 / (1 / QUICK[1] + self._pace / QUICK[2])
        # Jitter hides any wander, so then a statement that is believed says more than the steps.
        walked = wander**2 * seconds / 2 * (smoothness if self._is_believed else 1.0)
        self.quick = max(QUICK[0] ** 2 * lasting, walked)
        self.slow = SLOW[0] ** 2 * max(lasting if self._is_stated else 1.0, self.quick)
