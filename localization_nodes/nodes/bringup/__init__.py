"""What the launch files start.

`ros2 launch` runs in the system's Python, so nothing here imports a library but PyYAML. Only
`actions` knows the launch system.
"""
