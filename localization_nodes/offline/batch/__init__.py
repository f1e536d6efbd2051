"""Many recordings under many settings, on the cores of this machine or on a Dask cluster."""
