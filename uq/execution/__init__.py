"""Filling a store with runs: in threads, in processes, on a Dask cluster or as one shard."""
