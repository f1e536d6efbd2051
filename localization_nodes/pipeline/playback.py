"""A recording's readings in the order of their arrival."""

import heapq
import math
from array import array
from collections.abc import Iterable, Iterator

import numpy as np

from localization_nodes.fusion.measurements import Measurement
from localization_nodes.spool import SpooledList

_Entry = tuple[float, int, int, Measurement]  # With its arrival, its block and its place in that.


class Playback:
    """Gives each reading with its arrival. One that has none arrives as most others do.

    Only the blocks of readings that overlap in time are in memory together: one for each file.
    """

    def __init__(self, measurements: Iterable[Measurement]) -> None:
        self.readings = SpooledList(each for each in measurements if not math.isnan(each.stamp))
        self._usual_delay = 0.0
        if any(math.isnan(_arrival(each)) for each in self.readings):
            delays = (_arrival(each) - each.stamp for each in self.readings)
            if known := array("d", filter(math.isfinite, delays)):
                self._usual_delay = float(np.median(known, overwrite_input=True))
        blocks = range(self.readings.block_count if self.readings else 0)
        self._first_of_blocks = [min(self._entries(number))[:3] for number in blocks]

    def __iter__(self) -> Iterator[tuple[Measurement, float]]:
        # A block waits as its first entry, without the reading, and is opened when that comes up.
        waiting: list[tuple[float, int, int] | _Entry] = sorted(self._first_of_blocks)
        while waiting:
            entry = heapq.heappop(waiting)
            if len(entry) == 3:
                for opened in self._entries(entry[1]):
                    heapq.heappush(waiting, opened)
            else:
                yield entry[3], entry[0]

    def _entries(self, block: int) -> Iterator[_Entry]:
        for place, reading in enumerate(self.readings.block(block)):
            arrival = _arrival(reading)
            yield (
                reading.stamp + self._usual_delay if math.isnan(arrival) else arrival,
                block,
                place,
                reading,
            )


def _arrival(reading: Measurement) -> float:
    return math.nan if reading.arrival is None else float(reading.arrival)
