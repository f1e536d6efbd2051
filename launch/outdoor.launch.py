"""A Pioneer with a depth camera and a GNSS receiver."""

from localization_nodes.nodes.bringup.actions import launch_description
from localization_nodes.nodes.bringup.arguments import OUTDOOR
from localization_nodes.nodes.bringup.robot import robot_plan


def generate_launch_description():
    return launch_description(OUTDOOR, robot_plan)
