"""The store of runs, and filling it on threads, as one shard of many, or on a Dask cluster.

`schedule` cuts a design into chunks and finds those that the `store` lacks. `job` solves one chunk,
on the workers of `local` or `cluster`. Analyses then read the stored runs through a `sample`.
"""
