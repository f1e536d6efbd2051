"""The parameters of robot_localization's nodes. Each is obeyed, or noted with the reason."""
