"""What the nodes that stand in for those of robot_localization share."""
