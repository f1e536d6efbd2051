"""Settings of fusion."""

from localization_nodes.settings.group import Group


class FusionSettings(Group):
    """Filtering GNSS, wheels, IMU and vision into one track."""
