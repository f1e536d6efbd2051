"""Settings of tie points."""

from localization_nodes.settings.group import Group


class TiePointSettings(Group):
    """Features, matching and outlier rejection."""
