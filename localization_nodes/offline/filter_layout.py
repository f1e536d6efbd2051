"""What a robot_localization file changes in `localize fuse`, beside the choice of readings."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from localization_nodes.formats.robot_localization_file import FilterLayout
from localization_nodes.fusion.measurements import Fix, Heading, Measurement, SetPose
from localization_nodes.settings.fusion import FusionSettings
from localization_nodes.spool import SpooledList
from localization_nodes.stages.world_filter import MOMENT, filter_settings, start_pose

_log = logging.getLogger(__name__)


def as_configured(
    readings: Sequence[Measurement], layout: FilterLayout, settings: FusionSettings
) -> tuple[Sequence[Measurement], FusionSettings]:
    """With fixes the track is east and north of the datum, else in the filter's world frame."""
    start, navsat = start_pose(layout.filter), layout.navsat
    settings = filter_settings(layout.filter, settings)
    if not any(isinstance(reading, Fix) for reading in readings):
        if start and readings:
            placed = SetPose(min(each.stamp for each in readings) - MOMENT, start)
            readings = SpooledList(chain([placed], readings))
        return readings, settings
    if start:
        _log.warning(
            "initial_state, initial_estimate_covariance: not used, since the fixes place the track"
        )
    if any(navsat.datum[2:]):
        _log.warning("datum: its heading is not used, since the track is east and north of it")
    corrected = SpooledList(
        replace(each, yaw=each.yaw + navsat.heading_correction)
        if isinstance(each, Heading)
        else each
        for each in readings
    )
    datum = settings.datum or navsat.datum[:2]
    return corrected, FusionSettings(**settings.model_dump() | {"datum": datum})
