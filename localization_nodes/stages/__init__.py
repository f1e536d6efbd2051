"""One plain class per node: typed values in and out, no ROS, no clock, no I/O."""
