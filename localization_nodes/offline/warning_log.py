"""Keeps the warnings that readers and stages log, for a report or for `localize doctor`."""

import logging
import re

_NOT_ABOUT_INPUTS = ("localization_nodes.compiled", "localization_nodes.offline.run")


class WarningLog(logging.Handler):
    """Each once, whatever its figures. If `quiet`, they are kept from the user's terminal."""

    def __init__(self, quiet: bool = False) -> None:
        super().__init__(logging.WARNING)
        self._quiet, self._logger = quiet, logging.getLogger("localization_nodes")
        self._seen: set[str] = set()
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        # A run's history has its findings, with their times.
        if record.name in _NOT_ABOUT_INPUTS or getattr(record, "is_finding", False):
            return
        text = record.getMessage()
        if (words := re.sub(r"[\d.]+", "", text)) not in self._seen:
            self._seen.add(words)
            self.texts.append(text)

    def __enter__(self) -> "WarningLog":
        self._logger.addHandler(self)
        self._logger.propagate = not self._quiet
        return self

    def __exit__(self, *_: object) -> None:
        self._logger.removeHandler(self)
        self._logger.propagate = True
