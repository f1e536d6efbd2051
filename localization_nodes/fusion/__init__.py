"""Motion models, sensor models and filters."""
