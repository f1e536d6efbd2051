"""The nodes and RViz on a simulated robot."""

from localization_nodes.nodes.bringup.actions import launch_description
from localization_nodes.nodes.bringup.arguments import DEMO
from localization_nodes.nodes.bringup.playback import demo_plan


def generate_launch_description():
    return launch_description(DEMO, demo_plan)
