"""Numbers and times, as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from enum import Enum, auto

_MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
_COMPASS_POINTS = {"north", "south", "east", "west"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}([ '.,])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"|(?P<dotted_day>\d\d?)\.(?P<dotted_month>\d\d?)\.(?P<dotted_year>\d{4}))"
    r"(?:[T /_]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:(?:[.,]|:(?=\d{3}\b))(?P<fraction>\d+))?)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?",
    re.IGNORECASE,
)
# 20241231235959 and 20241231T235959Z. As a count of milli- or microseconds it would lie past 2600.
_PACKED_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[T_-]?([0-2]\d)([0-5]\d)([0-6]\d)"
    r"(?:[.,](\d+)|(\d{3})(?:[.,]0+)?)?Z?"
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAMED_MONTH = re.compile(rf"(\d\d?)[- ]({'|'.join(_MONTHS)})[- ](\d{{4}})", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d):([0-6]\d)(?:[.,](\d+)|:(\d{3}))?")
# What spreadsheets put in place of a value, in any language: #DIV/0!, #NAME?, #WERT!, #N/A.
_ERROR = r"#(?:[¡¿]?[^\W\d][\w/.]*[!?]|N/?[ABDV](?=\W|$))"
_SPREADSHEET_ERROR = re.compile(_ERROR)
_COMMENT = re.compile(rf"(?:^| )(?!{_ERROR}(?:$|[,;|\t]| +[-+.\d#]))#|^%")
_MAX_CELL_LENGTH = 200


class TimeForm(Enum):
    SECONDS = auto()
    TIME_OF_DAY = auto()
    BARE = auto()  # A number in no stated unit.


def is_placeholder(cell: str) -> bool:
    """Whether the cell stands for a value that is missing or could not be computed."""
    text = cell.strip('" ')
    return text.lower() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


def without_comment(text: str) -> str:
    """Up to any `#` that is no spreadsheet's error; nothing of a line that starts with `%`."""
    found = _COMMENT.search(text) if "#" in text or text[:1] == "%" else None
    is_quoted = found and text.count('"', 0, found.start()) % 2
    return text[: found.start()].rstrip(" ") if found and not is_quoted else text


class CellParser:
    """Parses the cells of one file, which must keep to one decimal mark.

    A cell that says "no value" gives NaN; any other failure is a ValueError with the cause.
    """

    def __init__(self) -> None:
        self._mark = self._grouping = ""

    def number(self, cell: str) -> float:
        return float(self._plain(cell))

    def signed(self, cell: str, signs: Mapping[str, float]) -> float:
        """With a letter of `signs` before or after it, as in 33.9S. A letter alone is its sign."""
        if cell.lower() in _COMPASS_POINTS:
            cell = cell[0]
        for letter, rest in ((cell[-1:], cell[:-1]), (cell[:1], cell[1:])):
            if (sign := signs.get(letter.upper())) and cell.lower() not in _MISSING:
                return sign * abs(self.number(rest)) if rest.strip() else sign
        return self.number(cell)

    def time(self, cell: str, factor: float | None = None) -> tuple[float, TimeForm]:
        """Seconds, but for a bare number. `factor` is the seconds in the stated unit."""
        text = cell.strip()
        if named := _NAMED_MONTH.match(text):
            month = 1 + _MONTHS.index(named[2].lower())
            text = f"{named[3]}-{month}-{named[1]}{text[named.end() :]}"
        elif factor is None and (packed := _PACKED_DATE.fullmatch(text)):
            text = "{}-{}-{}T{}:{}:{}.".format(*packed.groups()) + (packed[7] or packed[8] or "0")
        if _DATE.fullmatch(text):
            return parse_date(text), TimeForm.SECONDS
        if clock := _TIME_OF_DAY.fullmatch(text):
            whole = 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
            return float(f"{whole}.{clock[4] or clock[5] or 0}"), TimeForm.TIME_OF_DAY
        if re.match(r"\d\d?[/-]\d\d?[/-]\d", text):
            raise ValueError("could be day or month first; write dates as 2024-12-31T23:59:59Z")
        try:
            plain = self._plain(text)
        except ValueError:
            raise ValueError("is no time; write seconds, or 2024-12-31T23:59:59Z") from None
        if factor is None:
            return float(plain), TimeForm.BARE
        return float(Decimal(plain).scaleb(round(math.log10(factor)))), TimeForm.SECONDS

    def _is_grouped(self, text: str) -> bool:
        return bool(self._grouping) and text[-4:-3] == self._grouping

    def _plain(self, cell: str) -> str:
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("°")
        if len(text) > _MAX_CELL_LENGTH:
            raise ValueError("is too long for a number")
        if text.lower() in _MISSING:
            return "nan"
        # After 1,234,567 has shown the comma to part thousands, 1,234 is no fraction.
        if not _NUMBER.fullmatch(text.replace(",", ".")) or self._is_grouped(text):
            grouped = _GROUPED.fullmatch(text)
            if not grouped:
                is_error = _SPREADSHEET_ERROR.fullmatch(text)
                raise ValueError("is a spreadsheet's error" if is_error else "is not a number")
            if grouped[1] == self._mark:
                raise ValueError(f"has '{self._mark}' between thousands, but also as decimal mark")
            text, self._grouping = text.replace(grouped[1], ""), grouped[1]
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
