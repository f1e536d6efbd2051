"""Parameters in the form that robot_localization takes."""

CHANNELS = "x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az".split()  # noqa: SIM905


def mask(names):
    assert set(names.split()) <= set(CHANNELS)
    return [channel in names.split() for channel in CHANNELS]


def source(name, topic, channels, **options):
    """The parameters of one input, such as odom0."""
    named = {f"{name}_{key}": value for key, value in options.items()}
    return {name: topic, f"{name}_config": mask(channels), **named}
