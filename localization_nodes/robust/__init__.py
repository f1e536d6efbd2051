"""Estimators that outliers do not mislead, and the models they fit. Start at `estimate.py`."""
