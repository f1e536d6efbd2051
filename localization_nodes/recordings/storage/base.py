"""What every storage format offers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

_log = logging.getLogger(__name__)

# The most that one record or chunk may hold once unpacked.
MAX_RECORD_BYTES = 512 << 20


@dataclass(slots=True)
class Topic:
    """`type` is spelt as in ROS 2; `definition` is its .msg or IDL text, if the bag has it."""

    name: str
    type: str
    definition: str = ""
    count: int = 0


# The topic's name, the time of recording in nanoseconds, and the serialized message.
Record = tuple[str, int, bytes]


class Storage(ABC):
    """One file. A name may appear in `topics` once per publisher."""

    path: Path
    topics: list[Topic]
    _has_warned = False

    @abstractmethod
    def records(self, names: Collection[str]) -> Iterator[Record]:
        """The messages of the named topics, in the order of recording."""

    def close(self) -> None:  # noqa: B027
        """Release the file."""

    def warn_truncated(self) -> None:
        if not self._has_warned:
            _log.warning(
                "%s: the recording is truncated or damaged, as after a power loss; reading what "
                "it holds",
                self.path,
            )
        self._has_warned = True
