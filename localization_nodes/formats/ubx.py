"""u-blox's binary logs: the NAV-PVT messages, with whatever else the receiver wrote between."""

import logging
import mmap
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from localization_nodes.errors import InputError
from localization_nodes.fusion.measurements import Fix, GroundVelocity
from localization_nodes.spool import SpooledList

_log = logging.getLogger(__name__)

# The sync bytes, and the class of a navigation, raw, information or monitoring message.
_START = re.compile(rb"\xb5\x62[\x01\x02\x04\x05\x0a\x0d\x10]")
_NAV_PVT = b"\x01\x07"
_MEASURED_FIX_TYPES = (2, 3, 4)  # 2D, 3D, and 3D with dead reckoning.
_SNIFFED_BYTES = 65_536


def is_ubx(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return any(is_intact for _, is_intact in _frames(file.read(_SNIFFED_BYTES)))
    except OSError:
        return False


def read_ubx(path: Path) -> Sequence[Fix | GroundVelocity]:
    """In Unix UTC seconds."""
    from pyubx2 import UBX_MSGIDS, UBXReader  # Slow to import.

    readings = SpooledList[Fix | GroundVelocity]()
    kinds, damaged = Counter[bytes](), 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for frame, is_intact in _frames(content):
            kinds[frame[2:4]] += is_intact
            if frame[2:4] == _NAV_PVT and is_intact:
                readings.extend(_readings(UBXReader.parse(frame)))
            elif frame[2:4] == _NAV_PVT:
                damaged += 1
    if damaged:
        _log.warning("%s: skipped %d NAV-PVT messages with a bad checksum", path, damaged)
    if not kinds[_NAV_PVT]:
        names = ", ".join(UBX_MSGIDS.get(kind, kind.hex()) for kind, _ in (+kinds).most_common(8))
        raise InputError(
            f"{path}: this u-blox log has {names}, but no NAV-PVT and no NMEA fix; have the "
            "receiver write one of those, or solve raw measurements with RTKLIB"
        )
    if not readings:
        raise InputError(
            f"{path}: none of its {kinds[_NAV_PVT]} NAV-PVT messages has a fix and a date; did "
            "the receiver see the sky?"
        )
    return readings


def _frames(content: bytes | mmap.mmap) -> Iterator[tuple[bytes, bool]]:
    """Each with whether its checksum holds. A damaged length costs no other message."""
    position = 0
    while found := _START.search(content, position):
        start = found.start()
        length = int.from_bytes(content[start + 4 : start + 6], "little") + 8
        frame = content[start : start + length]
        is_intact = len(frame) == length and _checksum(frame[2:-2]) == frame[-2:]
        yield frame, is_intact
        position = start + (length if is_intact else 2)


def _checksum(body: bytes) -> bytes:
    from pyubx2 import calc_checksum

    return bytes(calc_checksum(body))


def _readings(pvt: Any) -> list[Fix | GroundVelocity]:
    if not hasattr(pvt, "sAcc"):  # A request for the message has no payload.
        return []
    if pvt.fixType not in _MEASURED_FIX_TYPES or not (pvt.gnssFixOk and pvt.validDate):
        return []
    try:
        minute = datetime(pvt.year, pvt.month, pvt.day, pvt.hour, pvt.min, tzinfo=timezone.utc)
    except ValueError:
        return []
    stamp = round(minute.timestamp() + pvt.second + pvt.nano / 1e9, 6)
    altitude = None if pvt.fixType == 2 else pvt.height / 1e3
    sigma = pvt.hAcc / 1e3, pvt.hAcc / 1e3, pvt.vAcc / 1e3
    return [
        Fix(stamp, pvt.lat, pvt.lon, altitude, sigma),
        GroundVelocity(stamp, pvt.velE / 1e3, pvt.velN / 1e3, (pvt.sAcc / 1e3) ** 2 or None),
    ]
