"""The filter, on a short straight drive."""

from localization_nodes.fusion.measurements import LocalFix, Wheels
from localization_nodes.settings.schema import Settings
from localization_nodes.stages.fusion import FusionStage


def warm_up(settings: Settings) -> None:
    stage = FusionStage(settings.fusion.model_copy(update={"muted": ()}))
    for stamp in (0.0, 0.1, 0.2):
        stage.process(Wheels(stamp, 1.0, 0.0))
        stage.process(LocalFix(stamp, stamp, 0.0, 0.0, (1.0, 1.0, 2.0)))
