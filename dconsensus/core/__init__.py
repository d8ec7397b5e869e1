"""What the algorithms share in memory: the objective, partitions, moves and profiles. Nothing here knows Dask."""
