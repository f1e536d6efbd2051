"""When to use the shipped Fast DDS profile, without which large images get lost."""

from collections.abc import Mapping
from pathlib import Path

_PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
_OWN_SETUP = (_PROFILE, "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS")
_OWN_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")


def transport_variables(
    environment: Mapping[str, str], folder: Path, share: Path
) -> dict[str, str]:
    """Nothing if the user has set up DDS, whose own choices and limits must stand.

    That includes keeping to one host, since the profile opens every network interface.
    """
    is_confined = environment.get("ROS_LOCALHOST_ONLY") == "1" or environment.get(
        "ROS_AUTOMATIC_DISCOVERY_RANGE", ""
    ) in ("LOCALHOST", "OFF")
    is_set_up = any(map(environment.get, _OWN_SETUP)) or any(
        (folder / name).exists() for name in _OWN_FILES
    )
    is_fast_dds = "fastrtps" in (environment.get("RMW_IMPLEMENTATION") or "fastrtps")
    if is_confined or is_set_up or not is_fast_dds:
        return {}
    return {_PROFILE: str(share / "config" / "fastdds.xml")}
