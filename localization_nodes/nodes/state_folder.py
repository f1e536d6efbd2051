"""Where the nodes and launch files keep what need not outlast a run."""

import os
from pathlib import Path


def state_folder() -> Path:
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser() / "localization_nodes"
