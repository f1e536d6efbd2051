"""The nodes and RViz on a bag. It writes the trajectory, and ends when the bag does."""

from localization_nodes.nodes.bringup.actions import launch_description
from localization_nodes.nodes.bringup.arguments import REPLAY
from localization_nodes.nodes.bringup.playback import replay_plan


def generate_launch_description():
    return launch_description(REPLAY, replay_plan)
