"""Tells a ground robot where it is. docs/python-api.md names the public interface."""

__version__ = "0.1.0"
