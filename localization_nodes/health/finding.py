"""One thing that is wrong."""

from collections.abc import Iterable
from dataclasses import dataclass

_UNITS = (("years", 365.25 * 86400), ("days", 86400.0), ("h", 3600.0), ("min", 60.0))


@dataclass(frozen=True, slots=True)
class Finding:
    """Reads "`names` is `state`: `detail`". The detail has the evidence, then the cure."""

    names: tuple[str, ...]
    state: str
    detail: str

    @property
    def subject(self) -> str:
        """Stays the same for as long as the problem lasts, while the figures change."""
        return f"{', '.join(self.names)} {'is' if len(self.names) == 1 else 'are'} {self.state}"

    def apart(self) -> list["Finding"]:
        """One for each name."""
        return [Finding((name,), self.state, self.detail) for name in self.names]

    def __str__(self) -> str:
        return f"{self.subject}: {self.detail}"


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Those that differ only in their names become one."""
    names: dict[tuple[str, str], tuple[str, ...]] = {}
    for finding in findings:
        key = finding.state, finding.detail
        names[key] = names.get(key, ()) + finding.names
    return [Finding(alike, *key) for key, alike in names.items()]


def duration(seconds: float) -> str:
    """Without its sign, and rounded for reading."""
    seconds = abs(seconds)
    unit, size = next((entry for entry in _UNITS if seconds >= 2 * entry[1]), ("s", 1.0))
    count = seconds / size
    return f"{count:.0f} {unit}" if count >= 10 else f"{count:.2g} {unit}"


def missing_mount(base: str, optical: str) -> Finding:
    return Finding(
        ("the camera's mount",),
        "missing",
        f"TF has no transform from {base} to {optical or 'the camera'}, so the wheels cannot help "
        "and poses are of the optical frame; put it on /tf_static, or set recording.camera_mount "
        "or recording.base_frame",
    )


def stamp_leap(frames: float, wheels: float) -> list[Finding]:
    """For streams whose stamps have leapt by so many seconds."""
    return [
        Finding(
            (f"the {name} clock",),
            "leaping",
            f"its stamps leapt {duration(leap)} {'ahead' if leap > 0 else 'back'} while messages "
            "kept arriving on time. The leap is taken out to pair frames with wheels; have the "
            "driver stamp by its host's clock, and let that slew, not step",
        )
        for name, leap in (("camera's", frames), ("wheel odometry's", wheels))
        if leap
    ]
