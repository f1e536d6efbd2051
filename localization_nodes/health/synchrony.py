"""Whether a stream can be paired with the frames."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from localization_nodes.health.finding import Finding, duration
from localization_nodes.health.stream import MAX_TRANSPORT_DELAY, Arrival

MAX_LAG = 0.5
"""How far, by their stamps, other streams may lag behind the frames."""


@dataclass(frozen=True, slots=True)
class SyncCheck:
    """Stamps, plus `offset`, must come within `tolerance` of the frames'; None interpolates."""

    cure: str
    offset: float = 0.0
    tolerance: float | None = None

    @staticmethod
    def of_colour(tolerance: float) -> "SyncCheck":
        cure = "turn on the driver's synchronization, or raise depth.colour_tolerance"
        return SyncCheck(cure, tolerance=tolerance)

    @staticmethod
    def of_wheels(offset: float) -> "SyncCheck":
        cure = "synchronize the hosts, or measure the offset with `localize calibrate clock`"
        return SyncCheck(cure, offset)

    def problem(
        self, name: str, arrivals: list[Arrival], frames_name: str, frames: list[Arrival]
    ) -> Finding | None:
        lead = _lead(arrivals, frames)
        if lead is None:
            return None
        if abs(lead := lead + self.offset) > MAX_LAG:
            cure = f"unless those are only delayed, {self.cure}" if lead > 0 else self.cure
            cure = "stamp both by one clock" if abs(lead) > MAX_TRANSPORT_DELAY else cure
            side = "ahead of" if lead > 0 else "behind"
            detail = f"its stamps run {duration(lead)} {side} those of {frames_name}; {cure}"
        elif self.tolerance is not None and (gap := _gap(arrivals, frames)) > self.tolerance:
            detail = (
                f"its stamps are {duration(gap)} from the nearest on {frames_name}, too far to "
                f"pair them; {self.cure}"
            )
        else:
            return None
        return Finding((name,), "unsynchronized", detail)


def _lead(arrivals: list[Arrival], frames: list[Arrival]) -> float | None:
    """Compares only messages that came one right after the other, so no clock or rate matters."""
    tagged = [(a.monotonic, 1, a.stamp) for a in arrivals] + [
        (a.monotonic, -1, a.stamp) for a in frames
    ]
    tagged.sort()
    leads = [
        side * (stamp - earlier)
        for (_, earlier_side, earlier), (_, side, stamp) in pairwise(tagged)
        if side != earlier_side
    ]
    return median(leads) if len(leads) >= 4 else None


def _gap(arrivals: list[Arrival], frames: list[Arrival]) -> float:
    """The usual time from a message of the slower stream to the nearest of the other."""
    gaps = np.abs(np.subtract.outer([a.stamp for a in arrivals], [a.stamp for a in frames]))
    return float(min(np.median(gaps.min(axis=0)), np.median(gaps.min(axis=1))))
