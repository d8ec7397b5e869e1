"""How far two labellings agree."""

import logging
import math
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..blockwise import contingency as stages
from ..blockwise.contingency import CellSums
from ..blockwise.plan import RECORD_BYTES
from ..engine import budget
from ..engine.backend import Threads
from ..engine.shuffle import records_of
from ..engine.verbs import Engine
from ..errors import InputError
from ..io.matrix import Matrix
from ..io.meaning.marks import decode
from ..io.storage.spool import digests_of
from ..kernels.codes import FIRST
from .labelling import have_the_same_ids, ids_of, open_labelling, spans_of
from .session import Session

log = logging.getLogger("dconsensus")


def _are_rows_of(matrix: Matrix, other: Matrix) -> bool:
    """Whether all its ids are numbers of the other's rows."""
    for span in spans_of(matrix):
        ids = ids_of(matrix, *span)
        if not pc.all(pc.match_substring_regex(ids, r"^(0|[1-9]\d{0,17})$")).as_py():
            return False
        if pc.max(ids.cast(pa.int64())).as_py() >= other.cells.shape[0]:
            return False
    return True


def _join_by_id(a: Matrix, b: Matrix) -> bool:
    """The numbers of the rows stand in for ids, if the other's ids are such numbers."""
    if have_the_same_ids(a, b):
        return False
    if a.ids and b.ids:
        return True
    if (a.ids and _are_rows_of(a, b)) or (b.ids and _are_rows_of(b, a)):
        return True
    if a.cells.shape[0] != b.cells.shape[0]:
        raise InputError(
            f"A has {a.cells.shape[0]:,} items and B has {b.cells.shape[0]:,}, "
            f"and {'B' if a.ids else 'A'} has no ids to join them by."
        )
    log.warning("%s has no ids, so the items are matched by position", "B" if a.ids else "A")
    return False


def _codes(matrix: Matrix, span: tuple[int, int]) -> np.ndarray:
    return matrix.cells.read(*span)[:, 0].astype(np.uint64)


def _read_both(sides: list[Matrix], spans: list[tuple[int, int]], block: int) -> list[np.ndarray]:
    return [_codes(matrix, spans[block]) for matrix in sides]


def _read_one(sides: list[Matrix], blocks: list[tuple[int, tuple[int, int]]], block: int) -> np.ndarray:
    side, span = blocks[block]
    ids, codes = ids_of(sides[side], *span), _codes(sides[side], span)
    check = digests_of(pc.utf8_reverse(pc.binary_join_element_wise(ids, "", "|")))
    return records_of(key=digests_of(ids), check=check, code=codes, side=np.full(len(codes), side, np.uint8))


def _names(matrix: Matrix, codes: np.ndarray) -> list[str]:
    codes = np.ascontiguousarray(codes)
    return list(map(str, decode(codes))) if matrix.labels is None else matrix.labels[0].take(codes - FIRST).to_pylist()


def _matches(a: Matrix, b: Matrix, of_a: CellSums, of_both: CellSums, of_b: CellSums) -> dict[str, list[Any]]:
    """For A's largest clusters, the cluster of B that has most of their items."""
    size_b, best = dict(of_b.kept[["b", "count"]].tolist()), dict(zip(of_both.kept["a"].tolist(), of_both.kept))
    matched = of_a.kept[np.isin(of_a.kept["a"], of_both.kept["a"])]
    cells = np.array([best[code] for code in matched["a"].tolist()], stages.CELL)
    sizes = np.array([size_b[code] for code in cells["b"].tolist()], np.int64)
    return {
        "a": _names(a, cells["a"]),
        "size_a": matched["count"].tolist(),
        "b": _names(b, cells["b"]),
        "size_b": sizes.tolist(),
        "shared": cells["count"].tolist(),
        "jaccard": (cells["count"] / (matched["count"] + sizes - cells["count"])).tolist(),
    }


def _indices(n: int, of_a: CellSums, of_both: CellSums, of_b: CellSums) -> dict[str, float]:
    """The mutual information is normalised by the mean of the two entropies, as in scikit-learn."""
    chance = of_a.pairs * of_b.pairs / max(1, n * (n - 1) // 2)
    room = (of_a.pairs + of_b.pairs) / 2 - chance
    entropies = 2 * math.log2(n) - (of_a.bits + of_b.bits) / n
    variation = max(0.0, (of_a.bits + of_b.bits - 2 * of_both.bits) / n)
    same = of_a.pairs == of_b.pairs == of_both.pairs and variation < 1e-12
    return {
        "ari": 1.0 if same or room <= 0 else (of_both.pairs - chance) / room,
        "nmi": 1.0 if same else max(0.0, 1 - variation / entropies),
        "vi": 0.0 if same else variation,
    }


def compare(here: Session, given: list[Any], columns: list[str | None]) -> dict[str, Any]:
    budget.check_least(here.local_memory)
    a, b = sides = [open_labelling(here, own, here.reading, column) for own, column in zip(given, columns)]
    task = budget.task_bytes(here.local_memory)
    threads = Threads(max(1, min(budget.tasks_at_once(here.local_memory, task), budget.cores())))
    engine, most = Engine(threads, here.scratch(), progress=here.where.progress), task // RECORD_BYTES
    if _join_by_id(a, b):
        blocks = [(side, span) for side, matrix in enumerate(sides) for span in spans_of(matrix)]
        items = a.cells.shape[0] + b.cells.shape[0]
        tabulated = stages.by_id(engine, partial(_read_one, sides, blocks), len(blocks), items, most)
    else:
        spans = spans_of(a)
        tabulated = stages.by_position(engine, partial(_read_both, sides, spans), len(spans), a.cells.shape[0])
    (n, only_a, only_b), alone = tabulated.fetch().items.tolist(), tabulated.fetch().alone.tolist()
    if not n:
        first = " and ".join(repr(ids_of(matrix, 0, 1)[0].as_py()) for matrix in sides)
        raise InputError(f"no item has a label in both A and B. Are the ids spelled alike? The first are {first}.")
    of_a, of_both, of_b = stages.sum_up(engine, tabulated, most)
    return {
        **_indices(n, of_a, of_both, of_b),
        "n_items": n,
        "only_in_a": only_a,
        "only_in_b": only_b,
        "n_clusters_a": of_a.clusters + alone[0],
        "n_clusters_b": of_b.clusters + alone[1],
        "matches": _matches(a, b, of_a, of_both, of_b),
    }
