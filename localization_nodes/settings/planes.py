"""Settings of plane segmentation."""

from localization_nodes.settings.group import Group


class PlaneSettings(Group):
    """Finding planar segments."""
