"""What every kind of depth recording offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from localization_nodes.depth.capture import Capture
from localization_nodes.errors import InputError
from localization_nodes.geometry.pose import Pose
from localization_nodes.geometry.trajectory import Trajectory

# This many unreadable frames, before a single good one, mean that all of them are.
_MAX_LEADING_BAD_FRAMES = 5

_Self = TypeVar("_Self", bound="Recording")


class Recording(ABC):
    """`mount` is base_from_optical of the frames that ingestion puts out, if it is known."""

    path: Path
    frame_count: int
    mount: Pose | None = None
    base_frame = "base_link"
    base_height: float | None = None
    """Above the floor, if TF says."""

    def captures(self) -> Iterator[Capture]:
        """Stream the captures.

        Unreadable depth images are passed over, and raise one `InputError` after the last good
        one, so that nothing is lost and nothing goes unnoticed.
        """
        good, bad, first_fault = 0, 0, None
        for capture in self._read():
            if isinstance(capture, Capture):
                good += 1
                yield capture
                continue
            bad, first_fault = bad + 1, first_fault or capture
            if not good and bad >= _MAX_LEADING_BAD_FRAMES:
                break
        if first_fault and good:
            raise InputError(f"{first_fault} ({bad} of {good + bad} depth frames were skipped)")
        if not good:
            raise first_fault or InputError(f"{self.path}: the recording is empty: no depth frame")

    @abstractmethod
    def ground_truth(self) -> Trajectory | None:
        """For reports only: of the base when the mount is known, else of the optical frame."""

    @abstractmethod
    def _read(self) -> Iterator[Capture | InputError]:
        """Each depth frame, or what is wrong with it."""

    def close(self) -> None:  # noqa: B027
        """Release open files."""

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
