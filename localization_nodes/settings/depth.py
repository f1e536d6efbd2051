"""Settings of depth ingestion."""

from localization_nodes.settings.group import Group


class DepthSettings(Group):
    """Turning a driver's images into frames."""
