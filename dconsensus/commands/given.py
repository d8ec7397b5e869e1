"""What the user says about the items, in the order of the input's rows: a partition, or known columns."""

import logging
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..blockwise.plan import RECORD_BYTES
from ..engine import budget
from ..errors import InputError
from ..io.ids import hashes_at, text_of
from ..io.matrix import Matrix
from ..io.meaning.matching import Side, are_joined_by_id, ids_of, spans_of
from ..kernels.codes import MISSING, narrowest
from ..options import ReadOptions
from .labelling import open_labelling
from .session import Session

log = logging.getLogger("dconsensus")


def aligned(session: Session, side: Side, matrix: Matrix) -> tuple[Matrix, int]:
    """With missing labels for the items that it lacks. Returns also how many of the input's items it has."""
    from ..blockwise.align import in_order_of
    from ..io.storage.spool import SpooledCells, SpoolSpace

    items, other = matrix.cells.shape[0], side.matrix
    are_plain = not (other.ids or matrix.ids) and other.cells.shape[0] == items
    if are_plain or not are_joined_by_id(Side("the input", matrix, numbers_its_rows=True), side):
        return replace(other, ids=None), items
    most = budget.task_bytes(session.local_memory) // (RECORD_BYTES * len(other.names))
    cells = SpooledCells(SpoolSpace(session.local_memory, session.folder))
    shared = 0
    for codes, found in in_order_of(session.local_engine(), matrix, other, most):
        cells.append(codes.T.astype(narrowest(int(codes.max())), "C"))
        shared += found
    if not shared:
        ours, theirs = (ids_of(own, 0, 1)[0].as_py() for own in (matrix, other))
        raise InputError(
            f"{side.name} has none of the input's items. Are the ids spelled alike? The input begins with {ours!r}, "
            f"and {side.name} with {theirs!r}."
        )
    return replace(other, cells=cells, ids=None), shared


def open_partition(session: Session, given: Any) -> Side:
    return open_labelling(session, "the partition", given, ReadOptions(storage_options=session.reading.storage_options))


def partition_for(session: Session, side: Side, matrix: Matrix) -> Matrix:
    """It has a label for every item."""
    partition, shared = aligned(session, side, matrix)
    for lo, hi in spans_of(partition):
        if (gaps := partition.cells.read(lo, hi)[:, 0] == MISSING).any():
            row = lo + int(gaps.argmax())
            item = repr(text_of(matrix.ids, row, row + 1)[0].as_py()) if matrix.ids else row + 1
            raise InputError(f"the partition has no label for item {item}. Give -1 for an item alone.")
    if extra := side.matrix.cells.shape[0] - shared:
        log.warning("%s of the partition's items are not in the input, and are left out", f"{extra:,}")
    return partition


def checksum(side: Side) -> int:
    """For `--resume`."""
    matrix = side.matrix
    total = zlib.crc32(repr([matrix.names, [own.to_pylist() for own in matrix.labels or ()]]).encode())
    for span in spans_of(matrix):
        total = zlib.crc32(matrix.cells.read(*span).astype(np.uint64).data, total)
        total = zlib.crc32(hashes_at(matrix.ids, *span).data, total)
    return total
