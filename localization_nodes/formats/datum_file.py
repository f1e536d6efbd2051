"""The datum and the indoor map's tie to it, saved as a settings file."""

from collections.abc import Sequence
from pathlib import Path

import yaml

from localization_nodes.formats.atomic import write_file
from localization_nodes.formats.settings_file import read_settings
from localization_nodes.geometry.geodesy import Datum
from localization_nodes.settings.fusion import FusionSettings


def write_datum(path: Path, datum: Datum, map_tie: Sequence[float] = ()) -> None:
    values = {"datum": [float(datum.latitude), float(datum.longitude), float(datum.altitude)]}
    if map_tie:
        values["map_tie"] = list(map_tie)
    write_file(path, yaml.safe_dump({"fusion": values}, default_flow_style=None))


def with_saved_datum(settings: FusionSettings, path: Path) -> FusionSettings:
    """Settings win over the file. A saved tie holds only for the datum that it was saved with."""
    if not path.exists():
        return settings
    saved = read_settings(path).fusion
    datum = settings.datum or saved.datum
    is_same = (*datum, 0.0)[:3] == (*saved.datum, 0.0)[:3]
    tie = settings.map_tie or (saved.map_tie if is_same else ())
    return settings.model_copy(update={"datum": datum, "map_tie": tie})
