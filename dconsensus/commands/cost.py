"""The cost of a partition that the user gives."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..blockwise import one_block
from ..blockwise.blocks import Block
from ..blockwise.census import census
from ..blockwise.given import complete_labels, partition_state
from ..core.objective import Objective, plain
from ..core.partition import from_input
from ..core.rows import cost_of, joined_pairs
from ..errors import InputError
from ..io.matrix import ArrayCells, Matrix
from ..io.meaning.matching import Side, are_joined_by_id, ids_of, options_for
from ..options import ReadOptions, SearchOptions
from .labelling import open_labelling
from .session import Session


def _aligned(side: Side, matrix: Matrix) -> Matrix:
    """The partition in the order of the input's rows."""
    partition = side.matrix
    items = matrix.cells.shape[0]
    if partition.cells.shape[0] != items:
        raise InputError(f"the partition has {partition.cells.shape[0]:,} items, but the input has {items:,}.")
    if not (partition.ids or matrix.ids):
        return partition
    if not are_joined_by_id(Side("the input", matrix, numbers_its_rows=True), side):
        return partition
    import pyarrow.compute as pc

    ours = ids_of(matrix, 0, items)
    row = pc.index_in(ours, ids_of(partition, 0, items))
    if row.null_count:
        raise InputError(f"the partition has no item {ours.filter(row.is_null())[0].as_py()!r}.")
    return Matrix(ArrayCells(partition.cells.read(0, items)[np.asarray(row)], None), partition.names)


def _cost(rows: Any, objective: Objective, part: np.ndarray) -> Any:
    return cost_of(rows, objective, joined_pairs(rows), part)


def cost(session: Session, labels: Any, given: Any, options: SearchOptions) -> dict[str, Any]:
    matrix = session.open(labels)
    n, k = matrix.cells.shape
    if options.weighs_itself:
        raise InputError("--weights auto is for run. Give the weights that its summary shows.")
    options = options_for(options, matrix)
    objective = Objective.of(k, options.weights, options.threshold)
    side = open_labelling(session, "the partition", given, ReadOptions(storage_options=session.reading.storage_options))
    partition = _aligned(side, matrix)
    plan = session.plan(matrix)
    if plan.in_memory:
        part = from_input(complete_labels(Block(0, n, partition.cells.read(0, n))))
        host = one_block.load(session.engine(plan, [matrix]), matrix.cells, objective, fingerprinted=False)[0]
        total = host.one("cost", _cost, objective, part)
        clusters = int(part.max()) + 1
    else:
        job = session.job(session.engine(plan, [matrix, partition], session.scratch()), plan, matrix)
        job.together([job.read_input(), census(job, objective, bound=False, seed=0)])
        other = session.job(job.engine, replace(session.plan(partition), block_rows=plan.block_rows), partition)
        other.together([other.read_input()])
        [state] = job.together([partition_state(job, objective, other.blocks)])
        total = job.cost(objective, state.within)
        clusters = state.clusters
    return {"n_items": n, "n_inputs": k, "n_clusters": clusters, "cost": plain(total)}
