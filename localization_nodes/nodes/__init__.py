"""ROS 2 nodes: thin shells that feed messages to the stages."""

import os

# The matrices here are tiny; BLAS threads would only spin on a core that another node needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
