"""Bare matrices, as NumPy, MATLAB and people write them."""

import math
import re
from itertools import islice
from pathlib import Path

from localization_nodes.errors import InputError
from localization_nodes.formats.cells import CellParser, without_comment
from localization_nodes.formats.table_layout import as_numbers
from localization_nodes.formats.text import read_lines

_MAX_ROWS = 5_000_000
_INFINITY = re.compile(r"[+-]?(?:inf|1\.#INF\d*)\b", re.IGNORECASE)


def read_number_rows(path: Path, limit: int = _MAX_ROWS) -> list[tuple[int, list[float]]]:
    """The first `limit` lines that hold only numbers, each with its number. Infinity gives NaN."""
    cells = CellParser()

    def parsed(number: int, fields: list[str]) -> tuple[int, list[float]]:
        try:
            return number, [cells.number(field) if field else math.nan for field in fields]
        except ValueError as error:
            raise InputError(f"{path}, line {number}: a value {error}") from None

    rows = ((number, numbers_in(line)) for number, line in read_lines(path))
    return list(islice((parsed(number, fields) for number, fields in rows if fields), limit))


def numbers_in(line: str) -> list[str]:
    """The fields of a line that holds only numbers, perhaps in brackets; else none."""
    text = without_comment(_INFINITY.sub("nan", line).strip(" \t\x00\x1a\ufeff"))
    text = re.sub(r"[\[\]]", " ", text).strip(" ,;\t")
    row = as_numbers(text) if text else None
    return row[1] if row else []
