"""The cost of a partition that the user gives."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms.runs import cost_of, joined_pairs
from ..blockwise import one_block as in_memory
from ..blockwise.blocks import Block
from ..blockwise.census import census
from ..blockwise.given import complete_labels, partition_state
from ..core.objective import Objective, plain
from ..core.partition import from_input
from ..errors import InputError
from ..io.matrix import ArrayCells, Matrix
from ..options import Reading, Search
from .labelling import have_the_same_ids, ids_of, open_labelling
from .session import Session


def _aligned(partition: Matrix, matrix: Matrix) -> Matrix:
    """Rows are matched by id where both sides have ids, else by position."""
    n = matrix.cells.shape[0]
    if partition.cells.shape[0] != n:
        raise InputError(f"the partition has {partition.cells.shape[0]:,} items, but the input has {n:,}.")
    if partition.ids is None or have_the_same_ids(matrix, partition):
        return partition
    import pyarrow.compute as pc

    ours = ids_of(matrix, 0, n)
    row = pc.index_in(ours, ids_of(partition, 0, n))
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
    partition = open_labelling(session, given, Reading(storage_options=session.reading.storage_options))
    partition, plan = _aligned(partition, matrix), session.plan(matrix)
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
