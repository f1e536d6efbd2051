"""A map as one SQLite file: opened safely, and written in transactions by one writer at a time."""

from __future__ import annotations

import fcntl
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from operator import attrgetter
from pathlib import Path

from localization_nodes.errors import InputError, LocalizationError
from localization_nodes.formats.atomic import atomic_path
from localization_nodes.formats.map_tables import (
    APPLICATION_ID,
    VERSION,
    create_tables,
    read_tables,
    version_of,
    write_tables,
)
from localization_nodes.mapping.place_map import PlaceMap

_BUSY_TIMEOUT = 5.0  # Seconds to wait for another program's transaction.
_SQLITE_MAGIC = b"SQLite format 3\0"
_RESTORE = "restore it from a copy, or map again"


def read_map(path: Path) -> PlaceMap:
    """The last committed map. Nothing is written, even after a writer was killed."""
    _checked_header(path)
    try:
        return _read(path, path)
    except _UnfinishedError:
        pass
    # Only a writer may undo a half-written transaction, so that is done to a copy.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "map"
        with suppress(FileNotFoundError):
            shutil.copyfile(_journal(path), _journal(copy))
        shutil.copyfile(path, copy)
        return _read(copy, path, "rw")


class MapWriter:
    """Holds `map`: the file's if there is one, else an empty one. No other writer can open it."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, path.resolve()
        self._lock_file = self._file.with_name(f".{self._file.name}.lock")
        self._lock: int | None = self._acquire()
        try:
            self.map = PlaceMap()
            self._stored: PlaceMap | None = None
            if self._file.exists():
                self.map = read_map(path)
                self._stored = self.map.snapshot()
                with self._transaction(self._file):
                    pass
        except BaseException:
            self.close()
            raise

    def save(self, snapshot: PlaceMap | None = None) -> None:
        """Commits all or nothing. An empty map makes no file, and an unchanged one no write."""
        place_map = (self.map if snapshot is None else snapshot).snapshot()
        if self._stored is not None and self._file.exists():
            if _differs(place_map, self._stored):
                with self._transaction(self._file) as database:
                    write_tables(database, place_map, self._stored)
                self._stored = place_map
        elif len(place_map):
            # SQLite would play a deleted map's journal back into the new file.
            _journal(self._file).unlink(missing_ok=True)
            self._write_new_file(place_map)

    def replace(self, place_map: PlaceMap) -> Path:
        """Holds and saves another map. The old file is kept, under the name returned."""
        backup = self._backup_name()
        with atomic_path(backup) as partial:
            try:
                partial.hardlink_to(self._file)
            except OSError:  # FAT has no links.
                shutil.copyfile(self._file, partial)
        try:
            self._write_new_file(place_map.snapshot())
        except LocalizationError:
            backup.unlink()
            raise
        self.map = place_map
        return backup

    def start_afresh(self) -> Path | None:
        """Saves the map, moves it to the name returned, and holds an empty one."""
        self.save()
        backup = None if self._stored is None else self._file.rename(self._backup_name())
        self.map, self._stored = PlaceMap(), None
        return backup

    def close(self) -> None:
        if self._lock is not None:
            self._lock_file.unlink(missing_ok=True)
            os.close(self._lock)
        self._lock = None

    def __enter__(self) -> MapWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _backup_name(self) -> Path:
        names = (self._file.with_name(f"{self._file.name}.{k}") for k in count(1))
        return next(name for name in names if not name.exists())

    def _write_new_file(self, place_map: PlaceMap) -> None:
        with atomic_path(self._file) as partial, self._transaction(partial) as database:
            create_tables(database)
            write_tables(database, place_map, PlaceMap())
        self._stored = place_map

    def _acquire(self) -> int:
        """The system releases the lock of a process that dies, so none is ever left stale."""
        while True:
            try:
                self._file.parent.mkdir(parents=True, exist_ok=True)
                lock = os.open(self._lock_file, os.O_RDONLY | os.O_CREAT, 0o666)
            except OSError as error:
                raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                os.close(lock)
                raise _in_use(self.path) from None
            if os.fstat(lock).st_nlink:  # Else its last holder has just removed it.
                return lock
            os.close(lock)

    @contextmanager
    def _transaction(self, file: Path) -> Iterator[sqlite3.Connection]:
        try:
            with closing(_connect(file, "rwc")) as database:
                database.execute("BEGIN IMMEDIATE")
                yield database
                database.execute("COMMIT")
        except sqlite3.Error as error:
            if "locked" in str(error):
                raise _in_use(self.path) from None
            raise LocalizationError(
                f"{self.path}: cannot be written ({error}), and stays as it was last saved; "
                "check the free space and the permissions"
            ) from None


class _UnfinishedError(Exception):
    """The file has the journal of a transaction that was never finished."""


def _differs(a: PlaceMap, b: PlaceMap) -> bool:
    """All parts of a map are immutable, and compare by identity."""
    parts = attrgetter("node_poses", "nodes", "edges", "runs", "calibration")
    return bool(parts(a) != parts(b))


def format_version(path: Path) -> int:
    return int.from_bytes(_checked_header(path)[60:64], "big")


def _checked_header(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file; give the map file itself")
        with path.open("rb") as file:
            header = file.read(72)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; a map comes from `localize run --mode mapping`"
        ) from None
    if header[:16] != _SQLITE_MAGIC or int.from_bytes(header[68:], "big") != APPLICATION_ID:
        raise InputError(f"{path}: is not a map of this program; give another file name")
    return header


def _read(file: Path, name: Path, mode: str = "ro") -> PlaceMap:
    try:
        with closing(_connect(file, mode)) as database:
            database.execute("BEGIN")
            version = version_of(database)
            if version <= VERSION:
                if version < 1 or database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                    raise InputError("its pages do not fit together")
                return read_tables(database)
    except (sqlite3.Error, InputError, UnicodeError) as error:
        if isinstance(error, sqlite3.OperationalError):
            if "locked" in str(error):
                raise _in_use(name) from None
            if mode == "ro" and _journal(file).exists():
                raise _UnfinishedError from None
        raise InputError(f"{name}: the map is damaged ({error}); {_RESTORE}") from None
    raise InputError(
        f"{name}: the map has format version {version}, and this release reads up to {VERSION}; "
        "install a newer release"
    )


def _connect(file: Path, mode: str) -> sqlite3.Connection:
    address = f"{file.resolve().as_uri()}?mode={mode}"
    database = sqlite3.connect(address, _BUSY_TIMEOUT, isolation_level=None, uri=True)
    database.execute("PRAGMA trusted_schema = OFF")
    return database


def _journal(file: Path) -> Path:
    return Path(f"{file.resolve()}-journal")


def _in_use(path: Path) -> InputError:
    return InputError(f"{path}: the map is in use by another writer; stop that one first")
