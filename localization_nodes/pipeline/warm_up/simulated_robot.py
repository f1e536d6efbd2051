"""The simulator's depth and colour cameras."""

from localization_nodes.settings.schema import Settings
from localization_nodes.simulator.rig import PIONEER
from localization_nodes.simulator.scenarios import corridor_loop


def warm_up(_: Settings) -> None:
    corridor_loop(rig=PIONEER.but(size=(160, 120), colour=True))[0]
