"""Who computes which cell and when: workers, Dask, resuming and progress."""
