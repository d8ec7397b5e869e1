"""The cost of a partition that the user gives."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.matrix import ArrayCells, Matrix
from ..io.meaning.marks import Marks
from ..io.storage import groups, results
from ..methods.objective import Objective, plain
from ..methods.partition import from_input
from ..methods.solve import cost_of, joined_pairs
from ..options import Reading, Search
from ..stages import in_memory
from ..stages.blocks import Block
from ..stages.census import census
from ..stages.given import complete_labels, partition_state
from .session import Session

COMPARED_IDS = 1 << 20


class _AsColumn:
    """A 1-D array as a matrix of one input."""

    def __init__(self, array: Any) -> None:
        self.array, self.dtype, self.shape = array, array.dtype, (array.shape[0], 1)
        self.chunks = (array.chunks[0], 1)

    def __getitem__(self, where: Any) -> np.ndarray:
        return self.array[where[0]][:, None]


def _open(session: Session, partition: Any) -> Matrix:
    reading = Reading(storage_options=session.reading.storage_options)
    place, ids = None, None
    if isinstance(partition, str | os.PathLike):
        place = session.place(partition)
        if place.suffix == ".npy" and place.kind():
            with place.open() as file:
                partition, place = np.load(file), None
        elif place.suffix != ".zarr":
            return _table(session, partition, reading)
        elif groups.stamp(place).get("kind") == "result" or not place.kind():
            group = groups.open_group(place, "result")
            partition = results.Column(group, "labels", place)
            ids = results.Column(group, "item", place) if "item" in group else None
        else:
            partition = groups.open_node(place)
    if hasattr(partition, "to_frame") or hasattr(partition, "columns"):
        frame = partition if hasattr(partition, "columns") else partition.to_frame()
        return _table(session, frame, replace(reading, columns=None if frame.shape[1] > 1 else ["*"]))
    if isinstance(partition, list | tuple | range):
        partition = np.array(partition, dtype=object)
    if getattr(partition, "ndim", None) != 1:
        raise InputError("the partition must have one dimension: one label per item.")
    if isinstance(partition, np.ndarray) or hasattr(partition, "dask"):
        return session.open(partition[:, None], replace(reading, columns=["*"]))
    return Matrix(ArrayCells(_AsColumn(partition), Marks.of(reading), place), ["cluster"], ids)


def _table(session: Session, source: Any, reading: Reading) -> Matrix:
    try:
        return session.open(source, replace(reading, columns=["cluster"]))
    except InputError as error:
        if "no column matches" not in str(error):
            raise
    matrix = session.open(source, reading)
    if len(matrix.names) > 1:
        raise InputError(f"the partition has several columns ({', '.join(matrix.names[:8])}) and none named 'cluster'.")
    return matrix


def _aligned(partition: Matrix, matrix: Matrix) -> Matrix:
    """Rows are matched by id where both sides have ids, else by position."""
    n = matrix.cells.shape[0]
    if partition.cells.shape[0] != n:
        raise InputError(f"the partition has {partition.cells.shape[0]:,} items, but the input has {n:,}.")
    if partition.ids is None:
        return partition
    import pyarrow as pa
    import pyarrow.compute as pc

    def ids(of: Matrix, lo: int, hi: int) -> Any:
        text = (of.ids.read(lo, hi) if of.ids else pa.array(np.arange(lo, hi))).cast(pa.string())
        return pc.utf8_ltrim(text, "'")  # our own tables guard ids against spreadsheets

    spans = [(lo, min(lo + COMPARED_IDS, n)) for lo in range(0, n, COMPARED_IDS)]
    if all(ids(matrix, *span).equals(ids(partition, *span)) for span in spans):
        return partition
    ours = ids(matrix, 0, n)
    row = pc.index_in(ours, ids(partition, 0, n))
    if not row.null_count:
        return Matrix(ArrayCells(partition.cells.read(0, n)[np.asarray(row)], None), partition.names)
    if matrix.ids is None:
        return partition
    raise InputError(f"the partition has no item {ours.filter(row.is_null())[0].as_py()!r}.")


def _cost(rows: Any, objective: Objective, part: np.ndarray) -> Any:
    return cost_of(rows, objective, joined_pairs(rows), part)


def cost(session: Session, labels: Any, given: Any, options: Search) -> dict[str, Any]:
    matrix = session.open(labels)
    n, k = matrix.cells.shape
    options.check_shape(n, k)
    objective = Objective.of(k, options.weights, options.threshold)
    partition, plan = _aligned(_open(session, given), matrix), session.plan(matrix)
    if plan.in_memory:
        part = from_input(complete_labels(Block(0, n, partition.cells.read(0, n))))
        host = in_memory.load(session.engine(plan, [matrix]), matrix.cells, objective, fingerprinted=False)[0]
        total, clusters = host.one("cost", _cost, objective, part), int(part.max()) + 1
    else:
        job = session.job(session.engine(plan, [matrix, partition], session.scratch()), plan, matrix)
        job.together([job.read_input(), census(job, objective, bound=False, seed=0)])
        other = session.job(job.engine, replace(session.plan(partition), block_rows=plan.block_rows), partition)
        other.together([other.read_input()])
        [state] = job.together([partition_state(job, objective, other.blocks)])
        total, clusters = job.cost(objective, state.within), state.clusters
    return {"n_items": n, "n_inputs": k, "n_clusters": clusters, "cost": plain(total)}
