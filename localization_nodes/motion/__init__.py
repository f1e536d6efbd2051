"""The motion prior of odometry, from wheels or constant velocity, and its result for a frame."""
