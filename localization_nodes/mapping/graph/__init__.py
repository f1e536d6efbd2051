"""The pose graph: its nodes and edges, and its optimization."""
