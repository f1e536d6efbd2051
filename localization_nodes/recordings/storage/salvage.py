"""Reading MCAP and ROS 1 files front to back, for when their index was never written."""

import io
import struct
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from localization_nodes.recordings.storage.base import MAX_RECORD_BYTES, Record, Storage, Topic
from localization_nodes.recordings.storage.packing import unpack

MCAP_START = b"\x89MCAP0\r\n"
ROS1_START = b"#ROSBAG V2.0\n"

_Message = tuple[Topic, int, bytes]
_DAMAGE = (EOFError, KeyError, ValueError, struct.error)


class ScannedStorage(Storage):
    """Everything before the cut. Damage inside a compressed chunk costs only that chunk."""

    def __init__(self, path: Path, is_ros1: bool) -> None:
        self.path, self._is_ros1 = path, is_ros1
        topics: dict[int, Topic] = {}
        for topic, _, _ in self._scan():
            topics.setdefault(id(topic), topic).count += 1
        self.topics = list(topics.values())

    def records(self, names: Collection[str]) -> Iterator[Record]:
        return ((t.name, time, data) for t, time, data in self._scan() if t.name in names)

    def _scan(self) -> Iterator[_Message]:
        with self.path.open("rb") as file, suppress(*_DAMAGE):
            file.seek(len(ROS1_START if self._is_ros1 else MCAP_START))
            yield from _Ros1Scan().messages(file) if self._is_ros1 else _McapScan().messages(file)


def _take(file: BinaryIO, size: int) -> bytes:
    if size > MAX_RECORD_BYTES or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _number(file: BinaryIO, size: int) -> int:
    return int.from_bytes(_take(file, size), "little")


def _sized(file: BinaryIO) -> bytes:
    return _take(file, _number(file, 4))


def _chunk(
    file: BinaryIO, size: int, method: str, scan: Callable[..., Iterator[_Message]]
) -> Iterator[_Message]:
    # A recorder writes a chunk's size last, so the one it died in may claim to be empty.
    packed = file.read(min(size or MAX_RECORD_BYTES, MAX_RECORD_BYTES))
    with suppress(*_DAMAGE):
        yield from scan(io.BytesIO(unpack(packed, method)), is_nested=True)


class _McapScan:
    SCHEMA, CHANNEL, MESSAGE, CHUNK, DATA_END = 3, 4, 5, 6, 15

    def __init__(self) -> None:
        self._schemas: dict[int, tuple[str, str]] = {0: ("", "")}
        self._topics: dict[int, Topic] = {}

    def messages(self, file: BinaryIO, is_nested: bool = False) -> Iterator[_Message]:
        while (operation := _number(file, 1)) not in (0, self.DATA_END):
            length = _number(file, 8)
            if operation == self.CHUNK and not is_nested:
                _take(file, 28)
                method, size = _sized(file).decode(), _number(file, 8)
                if method:  # The records of an uncompressed chunk simply follow.
                    yield from _chunk(file, size, method, self.messages)
            elif operation == self.MESSAGE:
                body = _take(file, length)
                channel, _, time = struct.unpack_from("<HIQ", body)
                if channel in self._topics:
                    yield self._topics[channel], time, body[22:]
            else:
                self._note(operation, io.BytesIO(_take(file, length)))

    def _note(self, operation: int, body: BinaryIO) -> None:
        if operation == self.SCHEMA:
            key, name, _, text = _number(body, 2), _sized(body), _sized(body), _sized(body)
            self._schemas[key] = name.decode(), text.decode()
        elif operation == self.CHANNEL:
            key, schema, name = _number(body, 2), _number(body, 2), _sized(body)
            self._topics.setdefault(key, Topic(name.decode(), *self._schemas[schema]))


class _Ros1Scan:
    MESSAGE, CHUNK, CONNECTION = b"\x02", b"\x05", b"\x07"

    def __init__(self) -> None:
        self._topics: dict[bytes, Topic] = {}

    def messages(self, file: BinaryIO, is_nested: bool = False) -> Iterator[_Message]:
        while True:
            header, size = self._fields(_sized(file)), _number(file, 4)
            if header["op"] == self.CHUNK and not is_nested:
                if (method := header["compression"].decode()) != "none":
                    yield from _chunk(file, size, method, self.messages)
                continue
            body = _take(file, size)
            if header["op"] == self.MESSAGE and header["conn"] in self._topics:
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield self._topics[header["conn"]], seconds * 10**9 + nanoseconds, body
            elif header["op"] == self.CONNECTION:
                about = self._fields(body)
                kind = about["type"].decode().replace("/", "/msg/")
                topic = Topic(header["topic"].decode(), kind, about["message_definition"].decode())
                self._topics.setdefault(header["conn"], topic)

    @staticmethod
    def _fields(data: bytes) -> dict[str, bytes]:
        fields, file = {}, io.BytesIO(data)
        while file.tell() < len(data):
            name, _, value = _sized(file).partition(b"=")
            fields[name.decode()] = value
        return fields
