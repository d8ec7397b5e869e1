"""One clustering as Python holds it: sets of items, a mapping of item to label, a pandas Series, or communities."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from ...errors import InputError
from .frames import as_column, from_frame
from .table import RawTable, from_sets


def _natural(item: Any) -> tuple[bool, Any]:
    """Sets have no order of their own, and a seed must repeat."""
    return (False, item) if isinstance(item, int) else (True, str(item))


def from_clustering(source: Any, name: str) -> tuple[RawTable, Any]:
    """Its table, and its items as they were given."""
    if hasattr(source, "membership"):  # igraph's, whose vertices may have names
        graph = getattr(source, "graph", None)
        has_names = graph is not None and "name" in graph.vs.attributes()
        vertices = graph.vs["name"] if graph is not None and has_names else range(len(source.membership))
        if len(set(vertices)) < len(vertices) or any(isinstance(own, list) for own in source.membership):
            raise InputError(f"{name} has two vertices of one name, or communities that overlap.")
        source = dict(zip(vertices, source.membership))
    source = getattr(source, "communities", source) if not hasattr(source, "to_frame") else source
    if hasattr(source, "to_frame"):
        table = from_frame(source.to_frame().set_axis(source.index.map(str)), name)
        table.index = None
        table.guess_ids = False
        return table, source.index
    if isinstance(source, Mapping):
        labels = as_column(list(source.values()))
        batch = pa.table([pa.array(list(map(str, source)), pa.string()), labels], ["0", "1"])
        return RawTable(name, ["item", "cluster"], iter([batch]), ids=0, guess_ids=False), list(source)
    clusters = [sorted(cluster, key=_natural) for cluster in source if cluster]
    clusters.sort(key=lambda cluster: _natural(cluster[0]))
    return from_sets(clusters, name), [item for cluster in clusters for item in cluster]
