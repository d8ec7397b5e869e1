"""What takes a job's blocks of columns: a table, a folder of parts, a Zarr group, whole arrays, or nothing."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..io.ids import is_shared, spans
from ..io.matrix import Ids
from ..io.storage import parts, tables
from ..io.storage.locations import Location
from ..io.storage.results import MEMBERSHIP_CELLS, OutputGroup
from .columns import NAME_HEADING, ClusterNames, Columns, Items, column_named, names_of_labels


class Writer:
    """This one keeps nothing."""

    group: OutputGroup | None = None  # that also takes the clusters' figures

    def suits_tasks(self, remote: bool) -> bool:
        """Whether tasks may write any block at any time. Else the driver writes them in order."""
        return True

    def write(self, block: Items) -> None:
        pass


class ArrayWriter(Writer):
    """Whole columns in memory, with any memberships as one more."""

    def __init__(self, items: int, clusters: int) -> None:
        self.items = items
        self.clusters = clusters
        self.columns: Columns = {}

    def suits_tasks(self, remote: bool) -> bool:
        return False

    def write(self, block: Items) -> None:
        shares = {"memberships": block.memberships(slice(None), range(self.clusters))} if block.memberships else {}
        for name, values in (block.columns | shares).items():
            if name not in self.columns:
                kind = np.float32 if values.ndim > 1 else np.float64 if values.dtype.kind == "f" else np.int64
                self.columns[name] = np.empty((self.items, *values.shape[1:]), kind)
            self.columns[name][block.lo : block.lo + len(values)] = values


class GroupWriter(Writer):
    group: OutputGroup

    def __init__(self, group: OutputGroup) -> None:
        self.group = group

    def write(self, block: Items) -> None:
        self.group.write(block.lo, block.columns)
        if block.memberships:
            self.group.write_memberships(block.lo, partial(block.memberships, slice(None)))


def _arrow_tables(block: Items, ids: Ids | None, clusters: int, names: ClusterNames) -> Iterator[Any]:
    """With the columns by their headings, for as many rows at a time as the ids and any memberships allow."""
    headings = {name: heading for name in block.columns if (heading := column_named(name).heading)}
    most = max(1, MEMBERSHIP_CELLS // clusters) if block.memberships else 1 << 20
    for lo, hi in spans(ids, block.lo, block.lo + block.rows, most):
        rows = slice(lo - block.lo, hi - block.lo)
        columns = {heading: block.columns[name][rows] for name, heading in headings.items()}
        if names:
            columns[NAME_HEADING] = names_of_labels(names, columns["cluster"])
        if block.memberships:
            columns |= {f"membership_{c}": own for c, own in enumerate(block.memberships(rows, range(clusters)).T)}
        yield tables.as_table(ids, lo, columns)


class TableWriter(Writer):
    def __init__(self, append: Callable[[Any], None], ids: Ids | None, clusters: int, names: ClusterNames) -> None:
        self.append = append
        self.ids = ids
        self.names = names
        self.clusters = clusters

    def suits_tasks(self, remote: bool) -> bool:
        return False

    def write(self, block: Items) -> None:
        from ..io.readers.table import prefetched

        for table in prefetched(_arrow_tables(block, self.ids, self.clusters, self.names)):
            self.append(table)


class PartsWriter(Writer):
    def __init__(self, folder: Location, ids: Ids | None, clusters: int, names: ClusterNames) -> None:
        self.folder = folder
        self.ids = ids
        self.names = names
        self.clusters = clusters

    def suits_tasks(self, remote: bool) -> bool:
        return is_shared(self.ids) or not remote

    def write(self, block: Items) -> None:
        parts.write_part(self.folder, block.lo, _arrow_tables(block, self.ids, self.clusters, self.names))
