"""Find the pose of a printed target in images, or print one."""

DEFAULT = "locate"
