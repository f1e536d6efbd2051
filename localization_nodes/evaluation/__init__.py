"""Accuracy of an estimate against a reference."""
