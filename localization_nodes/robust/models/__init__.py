"""The relations that can be fitted."""
