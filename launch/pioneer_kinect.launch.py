"""A Pioneer with a depth camera: its drivers, the nodes and RViz."""

from localization_nodes.nodes.bringup.actions import launch_description
from localization_nodes.nodes.bringup.arguments import ROBOT
from localization_nodes.nodes.bringup.robot import robot_plan


def generate_launch_description():
    return launch_description(ROBOT, robot_plan)
