"""The compressions that bags use, unpacked within a limit and as far as the data goes."""

import bz2
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import lz4.frame

from localization_nodes.errors import InputError
from localization_nodes.recordings.storage.base import MAX_RECORD_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_START = b"\x28\xb5\x2f\xfd"

_UNPACKERS = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
_BLOCK_BYTES = 1 << 20
_SPARE_DISK_BYTES = 100 << 20


def unpack(data: bytes, method: str) -> bytes:
    """What `data` holds, even if it is cut off; nothing if it is damaged or over the limit."""
    try:
        unpacked: bytes = _UNPACKERS[method]().decompress(data, MAX_RECORD_BYTES)
    except (KeyError, OSError, RuntimeError, zstd.ZstdError):
        return b""
    return unpacked if len(unpacked) < MAX_RECORD_BYTES else b""


def unpack_file(source: Path, target: Path) -> None:
    """The storage's own reader notices if the result is cut off."""
    room = shutil.disk_usage(target.parent).free - _SPARE_DISK_BYTES
    with (
        zstd.open(source, "rb") as packed,
        target.open("wb") as unpacked,
        suppress(EOFError, zstd.ZstdError),
    ):
        while block := packed.read1(_BLOCK_BYTES):
            if unpacked.tell() + len(block) > room:
                raise InputError(
                    f"{source}: no room to unpack it in {target.parent}; point TMPDIR elsewhere"
                )
            unpacked.write(block)
