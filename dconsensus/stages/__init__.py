"""Dask: the plan, the cluster, and the stages that work on a matrix block by block."""
