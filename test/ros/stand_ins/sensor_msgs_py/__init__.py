"""The part of sensor_msgs_py that the nodes use, for the ROS wheels, which lack it."""
