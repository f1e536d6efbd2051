"""Numbers and times, as people and spreadsheets spell them."""

import math
import re
import unicodedata
from datetime import datetime, timedelta, timezone
from decimal import Decimal

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}([ '.,])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"|(?P<dotted_day>\d\d?)\.(?P<dotted_month>\d\d?)\.(?P<dotted_year>\d{4}))"
    r"(?:[T ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
_MAX_CELL_LENGTH = 200
# No epoch time in seconds reaches these sizes, so they mark nano-, micro- and milliseconds.
_EPOCH_DIGITS = ((1e17, 9), (1e14, 6), (1e11, 3))


class CellParser:
    """Parses the cells of one file, which must keep to one decimal mark.

    A cell that says "no value" gives NaN; any other failure is a ValueError with the cause.
    """

    def __init__(self) -> None:
        self._mark = ""

    def number(self, cell: str) -> float:
        return float(self._plain(cell))

    def time(self, cell: str, digits: int | None = None) -> float:
        """Seconds, from a date or from a number in units of 10**-digits s (default: by size)."""
        if _DATE.fullmatch(cell.strip()):
            return parse_date(cell)
        if re.match(r"\s*\d\d?[/-]\d\d?[/-]\d", cell):
            raise ValueError("could be day or month first; write dates as 2024-12-31T23:59:59Z")
        try:
            plain = self._plain(cell)
        except ValueError:
            raise ValueError("is no time; write seconds, or 2024-12-31T23:59:59Z") from None
        value = float(plain)
        if digits is None:
            digits = next((count for size, count in _EPOCH_DIGITS if abs(value) >= size), 0)
        return float(Decimal(plain).scaleb(-digits)) if digits else value

    def _plain(self, cell: str) -> str:
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("°")
        if len(text) > _MAX_CELL_LENGTH:
            raise ValueError("is too long for a number")
        if text.lower() in _MISSING:
            return "nan"
        if not _NUMBER.fullmatch(text.replace(",", ".")):
            grouped = _GROUPED.fullmatch(text)
            if not grouped:
                raise ValueError("is not a number")
            text = text.replace(grouped[1], "")
        mark = "," if "," in text else "." if "." in text else ""
        if mark and self._mark and mark != self._mark:
            raise ValueError(
                f"has the decimal mark '{mark}' but earlier numbers have '{self._mark}'; "
                "use one, and no thousands separators"
            )
        self._mark = self._mark or mark
        text = text.replace(",", ".")
        if math.isinf(float(text)):
            raise ValueError("is too large")
        return text


def parse_date(text: str) -> float:
    """Unix seconds of a year-first (or 31.12.2024) date and time; UTC unless it has an offset."""
    found = _DATE.fullmatch(text.strip())
    if not found:
        raise ValueError("is no date; write dates as 2024-12-31T23:59:59Z")
    parts = {name: value for name, value in found.groupdict().items() if value}
    year, month, day = (
        int(parts.get(name) or parts[f"dotted_{name}"]) for name in ("year", "month", "day")
    )
    hour, minute, second, zone_hour, zone_minute = (
        int(parts.get(name, 0)) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    offset = timedelta(hours=zone_hour, minutes=zone_minute)
    try:
        zone = timezone(-offset if parts.get("sign") == "-" else offset)
        whole = datetime(year, month, day, hour, minute, tzinfo=zone).timestamp()
    except (ValueError, OverflowError):
        raise ValueError("is no valid date") from None
    if second > 60:
        raise ValueError("is no valid date")
    return float(Decimal(int(whole) + second) + Decimal(f"0.{parts.get('fraction', 0)}"))
