"""Many studies at once, in local processes or on a Dask cluster."""
