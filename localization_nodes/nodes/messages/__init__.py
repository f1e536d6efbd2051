"""The stages' values to and from standard messages."""
