"""A graph of local plane models: building it, tracking in it, and searching it."""
