"""rosbag2's SQLite files.

rosbags refuses a cut-off file, and does not see the write-ahead log that a killed recorder
leaves, so the two tables are read here.
"""

import sqlite3
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.recordings.storage.base import Record, Storage, Topic

SQLITE_START = b"SQLite format 3\0"


class SqliteStorage(Storage):
    def __init__(self, path: Path) -> None:
        self.path = path
        has_log = path.with_name(f"{path.name}-wal").exists()
        mode = "mode=ro" if has_log else "immutable=1"
        address = f"{path.resolve().as_uri()}?{mode}"
        try:
            self._database = sqlite3.connect(address, uri=True, check_same_thread=False)
            # Without this, SQLite refuses any file that is shorter than its header says.
            self._database.execute("PRAGMA writable_schema = ON")
            rows = self._database.execute("SELECT id, name, type FROM topics").fetchall()
        except sqlite3.Error as error:
            raise InputError(f"{path}: truncated, or not a ROS 2 bag: {error}") from None
        definitions: dict[str, str] = {}
        with suppress(sqlite3.Error):  # Bags from before Iron have none.
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions.update(self._database.execute(query))
        self._topics = {
            key: Topic(name, kind, definitions.get(kind, "")) for key, name, kind in rows
        }
        self.topics = list(self._topics.values())
        self._is_whole = True
        self._intact = "1" if has_log else self._intact_rows()
        for (key,) in self._rows(f"SELECT topic_id FROM messages NOT INDEXED WHERE {self._intact}"):
            if key in self._topics:
                self._topics[key].count += 1

    def records(self, names: Collection[str]) -> Iterator[Record]:
        keys = ",".join(str(int(key)) for key, topic in self._topics.items() if topic.name in names)
        order = "timestamp, id" if self._is_whole else "id"
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys})"
        for key, time, data in self._rows(f"{query} AND {self._intact} ORDER BY {order}"):
            if isinstance(time, int) and isinstance(data, bytes):
                yield self._topics[key].name, time, data

    def close(self) -> None:
        self._database.close()

    def _intact_rows(self) -> str:
        """A condition that leaves out the rows near a cut: SQLite pads half a page with zeros."""
        (page,) = self._database.execute("PRAGMA page_size").fetchone()
        if self.path.stat().st_size % page == 0:
            return "1"
        self._is_whole = False
        self.warn_truncated()
        last, read, doubtful = 0, 0, deque[tuple[int, int]]()
        for key, data in self._rows("SELECT id, data FROM messages NOT INDEXED"):
            if isinstance(data, bytes):
                read += len(data)
                doubtful.append((key, read))
                while doubtful[0][1] + page < read:
                    last = doubtful.popleft()[0]
        return f"id <= {int(last)}"

    def _rows(self, query: str) -> Iterator[Any]:
        try:
            # Not `yield from`, which would close the cursor after its database may have gone.
            for row in self._database.execute(query):  # noqa: UP028
                yield row
        except sqlite3.Error:
            self._is_whole = False
            self.warn_truncated()
