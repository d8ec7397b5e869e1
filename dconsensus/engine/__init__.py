"""Running stages on Dask. Nothing here knows about clustering.

`Engine` has the verbs: broadcast, map, reduce and shuffle. Each is a plain Dask graph, which a backend runs on this
machine's threads or on a cluster.
"""
