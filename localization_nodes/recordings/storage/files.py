"""Finding and opening the files of a bag."""

import logging
import re
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.yaml_file import read_yaml
from localization_nodes.recordings.storage.base import Storage
from localization_nodes.recordings.storage.indexed import IndexedStorage
from localization_nodes.recordings.storage.packing import ZSTD_START, unpack_file
from localization_nodes.recordings.storage.salvage import MCAP_START, ROS1_START, ScannedStorage
from localization_nodes.recordings.storage.sqlite import SQLITE_START, SqliteStorage

_log = logging.getLogger(__name__)

_BAG_FILE = re.compile(r".*\.(mcap|db3)(\.zstd)?|.*\.bag(\.active)?")


def bag_files(path: Path) -> list[Path]:
    """The file itself, or a folder's files in the order of their numbers."""
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path] if _BAG_FILE.fullmatch(path.name) or _has_bag_start(path) else []
    names = {file.name for file in path.iterdir() if _BAG_FILE.fullmatch(file.name)}
    # A recorder that died while compressing leaves both forms, and the plain one is whole.
    names -= {f"{name}.zstd" for name in names}
    return [path / name for name in sorted(names, key=_natural_order)]


def is_ros1(file: Path) -> bool:
    return _start(file).startswith(ROS1_START)


def open_storages(path: Path, cleanup: ExitStack) -> list[Storage]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    files = bag_files(path)
    if not files:
        raise InputError(
            f"{path}: empty, or not a recording: expected a bag (.mcap, .db3, .bag, or a folder "
            "of them) or a folder of 16-bit depth images"
        )
    storages, faults = [], []
    for file in files:
        try:
            storages.append(cleanup.enter_context(closing(_open(file, cleanup))))
        except InputError as error:
            faults.append(error)
    if not storages:
        raise faults[0]
    for fault in faults:
        _log.warning("%s; going on without it", fault)
    if path.is_dir() and not is_ros1(files[0]):
        _compare_with_metadata(path, files)
    return storages


def _open(file: Path, cleanup: ExitStack) -> Storage:
    start = _start(file)
    if start.startswith(ZSTD_START):
        plain = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / file.stem
        unpack_file(file, plain)
        source, start = plain, _start(plain)
    else:
        source = file
    if start.startswith(SQLITE_START):
        return SqliteStorage(source)
    if not start.startswith((MCAP_START, ROS1_START)):
        cause = "it is not a bag, or is damaged" if start else "the recording is empty"
        raise InputError(f"{file}: {cause}; record or copy it again")
    with suppress(Exception):  # Each decompressor and parser fails in its own way.
        return IndexedStorage(source, start.startswith(ROS1_START))
    storage = ScannedStorage(source, start.startswith(ROS1_START))
    if not storage.topics:
        raise InputError(f"{file}: the recording is truncated before its first whole message")
    storage.warn_truncated()
    return storage


def _compare_with_metadata(folder: Path, files: list[Path]) -> None:
    """The files describe themselves; the metadata only tells whether any is missing."""
    try:
        about = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
        listed = {Path(name).name.removesuffix(".zstd") for name in about["relative_file_paths"]}
    except (InputError, KeyError, TypeError):
        _log.warning(
            "%s: metadata.yaml is missing or damaged, so the recording may be truncated; reading "
            "the files that are there",
            folder,
        )
        return
    if missing := listed - {file.name.removesuffix(".zstd") for file in files}:
        _log.warning(
            "%s: the recording is truncated: it lacks %s", folder, ", ".join(sorted(missing))
        )


def _natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _has_bag_start(file: Path) -> bool:
    return file.is_file() and _start(file).startswith((MCAP_START, ROS1_START, SQLITE_START))


def _start(file: Path) -> bytes:
    try:
        with file.open("rb") as opened:
            return opened.read(16)
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
