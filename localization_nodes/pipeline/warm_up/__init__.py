"""Runs of the stages on made-up data, which compile their hot loops or load them from the cache.

Each module has `warm_up(settings)`. A node runs the one of its name before it subscribes, and
`localize compile` runs them all. Modules are imported one by one, since each brings its stage.
"""

import importlib
import pkgutil

from localization_nodes.settings.schema import Settings

WARM_UPS = tuple(module.name for module in pkgutil.iter_modules(__path__))


def run_warm_up(name: str, settings: Settings) -> None:
    importlib.import_module(f"{__name__}.{name}").warm_up(settings)
