"""Planning chunks, running them on Dask and reporting progress."""
