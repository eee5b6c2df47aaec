"""Broadcasting and dask."""
