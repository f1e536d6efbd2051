"""The one settings schema behind YAML files, the command line and ROS parameters."""
