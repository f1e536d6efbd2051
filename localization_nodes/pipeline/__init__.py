"""The stages joined without ROS, and the results that reports are drawn from."""
