"""What a node says about itself, in its log and on /diagnostics."""

import socket
import threading
import time
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from localization_nodes.health.finding import Finding

# The log repeats a problem ever more rarely, while /diagnostics keeps showing it.
_MIN_THROTTLE_SECONDS, _MAX_THROTTLE_SECONDS = 10.0, 300.0
_RECURRENCE_THROTTLE_SECONDS = 30.0  # For one that had gone away.
_WARNING_LIFETIME_SECONDS = 3.0


class Status:
    """Any thread may call `warn`. `values` are shown as they stand."""

    def __init__(self, name: str, logger: Any) -> None:
        self._name, self._logger = name, logger
        self._lock = threading.Lock()
        self._problems: dict[str, tuple[float, str]] = {}
        self._logged: dict[str, tuple[float, float]] = {}
        self.values: dict[str, object] = {}

    def warn(self, subject: str, text: str) -> None:
        """Call this for as long as the problem lasts; each of a few subjects is logged rarely."""
        self._note([subject], text)

    def report(self, finding: Finding) -> None:
        """Likewise. Topics that share a finding at one time and not the next add no log lines."""
        self._note([each.subject for each in finding.apart()], str(finding))

    def _note(self, subjects: list[str], text: str) -> None:
        now, is_due = time.monotonic(), False
        with self._lock:
            for subject in subjects:
                seen, _ = self._problems.get(subject, (now, ""))
                self._problems[subject] = now, text
                last, throttle = self._logged.get(subject, (now, 0.0))
                if now - seen > _MIN_THROTTLE_SECONDS:
                    throttle = min(throttle, _RECURRENCE_THROTTLE_SECONDS)
                if now - last >= throttle:
                    is_due = True
                    self._logged[subject] = (
                        now,
                        min(max(2 * throttle, _MIN_THROTTLE_SECONDS), _MAX_THROTTLE_SECONDS),
                    )
            if is_due:
                self._logger.warning(text)

    def message(self, counts: Mapping[str, int]) -> DiagnosticStatus:
        since = time.monotonic() - _WARNING_LIFETIME_SECONDS
        with self._lock:
            current = [text for seen, text in self._problems.values() if seen > since]
        values = {**counts, **self.values}
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if current else DiagnosticStatus.OK,
            name=self._name,
            hardware_id=socket.gethostname(),
            message=". ".join(dict.fromkeys(current)) or "OK",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
