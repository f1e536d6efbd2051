"""The part of launch_ros that the launch files use, for the ROS wheels, which lack it."""
