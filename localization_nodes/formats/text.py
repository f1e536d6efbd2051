"""The one way in for text files, whatever program saved them."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from localization_nodes.errors import InputError

MAX_LINE_LENGTH = 1_000_000
_SNIFFED_BYTES = 65_536


def _as_legacy_code_page(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("localization_nodes.legacy", _as_legacy_code_page)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > 0.45 * len(start) and 0 not in start[low::2]:
            return encoding
    return "utf-8-sig"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Stream (number from 1, line without its ending) from UTF-8, UTF-16 or Windows-1252."""
    try:
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(_SNIFFED_BYTES))
        with path.open(encoding=encoding, errors="localization_nodes.legacy") as file:
            lines = iter(lambda: file.readline(MAX_LINE_LENGTH + 1), "")
            for number, line in enumerate(lines, start=1):
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(
                        f"{path}, line {number}: longer than {MAX_LINE_LENGTH} characters; "
                        "is this a text file?"
                    )
                yield number, line.rstrip("\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_blocks(path: Path) -> Iterator[str]:
    """Stream the text in pieces, for formats such as XML that may be all one line."""
    try:
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(_SNIFFED_BYTES))
        with path.open(encoding=encoding, errors="localization_nodes.legacy") as file:
            yield from iter(lambda: file.read(_SNIFFED_BYTES), "")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
