"""The filter, on a short straight drive that meets each of its models."""

from localization_nodes.fusion.measurements import Gyro, LocalFix, Wheels
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.fusion import FusionStage


def warm_up(settings: Settings) -> None:
    stage = FusionStage(
        settings.fusion.model_copy(update={"muted": ()}), logs_warnings=False, logs_drops=False
    )
    for tick in range(12):
        stamp, shake = tick / 10, 1e-3 * (-1) ** tick
        stage.process(LocalFix(stamp, stamp, 0.0, 0.0, (1.0, 1.0, 2.0)))
        stage.process(Gyro(stamp, shake, tilt_rates=(shake, 0.0), force=(shake, 0.0, 9.8)))
        if tick > 8:
            stage.process(Wheels(stamp, 1.0, 0.0))
    stage.rates()
