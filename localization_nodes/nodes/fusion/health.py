"""The health of the fusion stage's sensors, in a node's log and diagnostics."""

from collections.abc import Collection

from localization_nodes.fusion.screening import is_muted
from localization_nodes.nodes.runtime.diagnostics import Status
from localization_nodes.stages.fusion import Health

_SILENT_SECONDS = 5.0


def report_health(status: Status, report: dict[str, Health], muted: Collection[str]) -> None:
    for name, health in report.items():
        text = "muted" if is_muted(name, (*muted,)) else _status_text(health)
        if health.warning and text != "muted":
            status.warn(f"sensor {name}", f"{name}: {health.warning}")
        elif text not in ("muted", "ok"):
            status.warn(f"sensor {name}", f"{name} is {text}")
        figures = {"used": health.used, "doubted": health.doubted, **health.dropped}
        notes = [f"{key} {count}" for key, count in figures.items()]
        notes += [f"{key} {value:.4f}" for key, value in health.calibration.items()]
        notes += health.warning, health.advice
        status.values[name] = ", ".join(filter(None, (text, *notes)))


def _status_text(health: Health) -> str:
    if not health.used:
        return "unusable"
    if health.silent_for > _SILENT_SECONDS and health.used > 1:
        return "silent"
    return "in doubt" if health.is_doubted else "ok"
