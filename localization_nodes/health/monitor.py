"""The streams of one node or one recording, judged together."""

from collections.abc import Container

from localization_nodes.health.finding import Finding, merged
from localization_nodes.health.stream import Stream
from localization_nodes.health.synchrony import SyncCheck

CHECK_DRIVER = "check the sensor's driver, power and cable"


class Monitor:
    """Streams with a `SyncCheck` are compared with `frames`."""

    def __init__(self) -> None:
        self.frames: Stream | None = None
        self._streams: list[tuple[Stream, SyncCheck | None]] = []

    def watch(
        self, name: str, pairing: SyncCheck | None = None, cure: str = CHECK_DRIVER
    ) -> Stream:
        self._streams.append((Stream(name, cure), pairing))
        return self._streams[-1][0]

    def findings(self, now: float, expected: Container[str]) -> list[Finding]:
        """Streams that are not `expected` may stay silent from the start."""
        found: list[Finding | None] = []
        for stream, pairing in self._streams:
            if silence := stream.silence(now, stream.name in expected):
                found.append(silence)
                continue
            found.append(stream.timing(now))
            if pairing and self.frames:
                others = self.frames.name, self.frames.recent(now)
                found.append(pairing.problem(stream.name, stream.recent(now), *others))
        return merged(filter(None, found))
