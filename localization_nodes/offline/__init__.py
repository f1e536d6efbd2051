"""The stages driven over a recording, without ROS."""
