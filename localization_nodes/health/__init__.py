"""What is wrong with a robot's inputs, and what to do. Nodes and `localize doctor` share this."""
