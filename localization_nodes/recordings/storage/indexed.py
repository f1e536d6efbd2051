"""Whole MCAP and ROS 1 files, read through their index by rosbags."""

from collections.abc import Collection, Iterator
from pathlib import Path

from rosbags import rosbag1
from rosbags.rosbag2.storage_mcap import McapReader

from localization_nodes.recordings.storage.base import Record, Storage, Topic
from localization_nodes.recordings.storage.salvage import ScannedStorage


class IndexedStorage(Storage):
    def __init__(self, path: Path, is_ros1: bool) -> None:
        self.path, self._is_ros1 = path, is_ros1
        self._reader = rosbag1.Reader(path) if is_ros1 else McapReader(path)
        self._reader.open()
        self.topics = [
            Topic(link.topic, link.msgtype, link.msgdef.data, link.msgcount)
            for link in self._reader.connections
        ]

    def records(self, names: Collection[str]) -> Iterator[Record]:
        links = [link for link in self._reader.connections if link.topic in names]
        newest = -1
        try:
            for link, newest, data in self._reader.messages(links) if links else ():
                yield link.topic, newest, bytes(data)
        except Exception:  # Each decompressor and parser fails in its own way.
            self.warn_truncated()
        else:
            # MCAP may leave out the message index, without which rosbags finds nothing.
            if newest >= 0 or not any(link.msgcount for link in links):
                return
        rest = ScannedStorage(self.path, self._is_ros1).records(names)
        yield from (record for record in rest if record[1] > newest)

    def close(self) -> None:
        self._reader.close()
