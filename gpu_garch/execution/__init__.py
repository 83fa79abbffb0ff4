"""Plans, tasks, threads, Dask, resuming, and the choice of backend."""
