"""What every node runs on: its process, parameters, topics, TF, diagnostics and warm-up."""
