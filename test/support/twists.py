import numpy as np


def twist_of(odometry):
    """The 6-vector of velocities, and its covariance."""
    parts = odometry.twist.twist.linear, odometry.twist.twist.angular
    twist = np.array([(part.x, part.y, part.z) for part in parts]).ravel()
    return twist, np.reshape(odometry.twist.covariance, (6, 6))
