"""The part of launch that the launch files use, for the ROS wheels, which lack it."""


class LaunchDescription:
    def __init__(self, initial_entities):
        self.entities = list(initial_entities)
