"""Settings of registration."""

from localization_nodes.settings.group import Group


class RegistrationSettings(Group):
    """Odometry from depth."""
