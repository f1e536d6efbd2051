"""Any topic of any bag: ROS 1, or ROS 2 in MCAP or SQLite; split, compressed or cut off."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from localization_nodes.errors import InputError
from localization_nodes.recordings.storage.base import Record, Topic
from localization_nodes.recordings.storage.files import bag_files, is_ros1, open_storages
from localization_nodes.recordings.storage.packing import ZSTD_START, unpack

_log = logging.getLogger(__name__)


class BagMessage(NamedTuple):
    """`received` is the recorder's time in seconds; `content` has the fields of its ROS type."""

    topic: str
    received: float
    content: Any


def is_bag(path: Path) -> bool:
    return path.exists() and bool(bag_files(path))


class Bag:
    """Use in a `with` block, and read one stream at a time. `topics` has those with messages."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: dict[str, Topic] = {}
        self._first: dict[str, BagMessage | None] = {}
        self._damaged: set[str] = set()
        with ExitStack() as cleanup:
            self._storages = open_storages(path, cleanup)
            self.is_ros1 = is_ros1(self._storages[0].path)
            for topic in (t for storage in self._storages for t in storage.topics if t.count):
                self.topics.setdefault(topic.name, replace(topic, count=0)).count += topic.count
            if not self.topics:
                raise InputError(f"{path}: the recording is empty: it holds no message")
            self._cleanup = cleanup.pop_all()

    def topics_of(self, *types: str) -> list[str]:
        """The sorted names of the topics of these types, such as `sensor_msgs/msg/Imu`."""
        return sorted(name for name, topic in self.topics.items() if topic.type in types)

    def choose(
        self, what: str, setting: str, wanted: str, types: Collection[str], candidates: list[str]
    ) -> str | None:
        """The topic that the user `wanted`, else the only candidate, else None if there is none.

        Wanting `none` gives None. Errors list the choices and name the `setting` that picks one.
        """
        if wanted == "none":
            return None
        if not wanted and len(candidates) > 1:
            raise InputError(
                f"{self.path}: several topics could be the {what}: {', '.join(candidates)}; "
                f"choose one with --set {setting}=TOPIC"
            )
        if not wanted:
            return candidates[0] if candidates else None
        fitting = self.topics_of(*types)
        for name in fitting:
            if name.lstrip("/") == wanted.lstrip("/"):
                return name
        raise InputError(
            f"{self.path}: it has no {what} on {wanted}; {setting} can be: "
            f"{', '.join(fitting) or 'nothing in this bag'}"
        )

    def messages(self, topics: Collection[str]) -> Iterator[BagMessage]:
        """Stream in the order of recording. Damaged messages are skipped, with one warning."""
        for name, time, data in self.serialized(topics):
            if (content := self.decoded(name, data)) is not None:
                yield BagMessage(name, time / 1e9, content)

    def decoded(self, name: str, data: bytes) -> Any:
        """A serialized message of that topic; None if it is damaged."""
        topic = self.topics[name]
        store = _typestore(topic.type, topic.definition, self.is_ros1)
        read = store.deserialize_ros1 if self.is_ros1 else store.deserialize_cdr
        return self._converted(name, data, read)

    def as_cdr(self, name: str, data: bytes) -> bytes | None:
        """Likewise, but serialized as ROS 2 sends it. The type must be a standard one."""
        if not self.is_ros1:
            return bytes(data)
        cdr = self._converted(name, data, _standard_types(is_ros1=False).ros1_to_cdr)
        return None if cdr is None else bytes(cdr)

    def _converted(self, name: str, data: bytes, convert: Callable[[bytes, str], Any]) -> Any:
        try:
            return convert(data, self.topics[name].type)
        except Exception as error:  # Generated readers fail in many ways on bad bytes.
            if name not in self._damaged:
                _log.warning(
                    "%s: skipping truncated or unreadable messages on %s (%s)",
                    *(self.path, name, error),
                )
            self._damaged.add(name)
            return None

    def serialized(self, topics: Collection[str]) -> Iterator[Record]:
        """(topic, nanoseconds, bytes): CDR, unless the bag `is_ros1`."""
        names = set(topics) & set(self.topics)
        for storage in self._storages:
            if any(topic.count and topic.name in names for topic in storage.topics):
                for name, time, data in storage.records(names):
                    yield name, time, unpack(data, "zstd") if data[:4] == ZSTD_START else data

    def first(self, topic: str) -> BagMessage | None:
        if topic not in self._first:
            self._first[topic] = next(self.messages([topic]), None)
        return self._first[topic]

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@cache
def _typestore(kind: str, definition: str, is_ros1: bool) -> Typestore:
    """From the embedded definition, one type at a time so that a bad one harms no other topic."""
    with suppress(TypesysError, KeyError):
        if definition:
            store = get_typestore(Stores.EMPTY)
            if re.search(r"^\s*module\s+\w+\s*{", definition, re.MULTILINE):
                for part in re.split(r"={80}\nIDL: .*\n", definition):
                    store.register(get_types_from_idl(part) if part.strip() else {})
            else:
                store.register(get_types_from_msg(definition, kind))
            store.get_msgdef(kind)
            return store
    return _standard_types(is_ros1)


@cache
def _standard_types(is_ros1: bool) -> Typestore:
    return get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
