"""Settings of reading a recording."""

from localization_nodes.settings.group import Group


class RecordingSettings(Group):
    """Which topics to read; found unaided when left empty."""
