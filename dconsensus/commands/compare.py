"""How far two labellings agree."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..blockwise import contingency
from ..blockwise.contingency import CellSums, id_records
from ..blockwise.plan import RECORD_BYTES
from ..core.rand import adjusted_rand
from ..engine import budget
from ..errors import InputError
from ..io.ids import hashes_of
from ..io.matrix import Matrix
from ..io.meaning.ids import is_row_name
from ..io.meaning.matching import Side, are_joined_by_id, ids_of, numbering_of, spans_of
from ..options.reading import ReadOptions
from .labelling import label_names, open_labelling
from .session import Session

log = logging.getLogger("dconsensus")
HELD_IDS = 1 << 18
_SHAPE_OPTIONS = ("layout", "id_column", "transpose", "long", "header", "sheet", "delimiter")


def _open_sides(session: Session, given: list[Any], columns: list[str | None]) -> list[Side]:
    """Options that say what shape a file has are for the side that they fit, if that is only one."""
    sides = []
    misfit = None
    plain = replace(session.reading, **{name: getattr(ReadOptions, name) for name in _SHAPE_OPTIONS})
    for name, own, column in zip("AB", given, columns):
        try:
            sides.append(open_labelling(session, name, own, session.reading, column))
        except InputError as error:
            if misfit or plain == session.reading:
                raise (misfit or error) from None
            misfit = error
            try:
                sides.append(open_labelling(session, name, own, plain, column))
            except InputError:
                raise error from None
            log.warning("the options for reading do not fit %s, which is read without them", name)
    return sides


def _by_real_ids(session: Session, sides: list[Side], given: list[Any], columns: list[str | None]) -> list[Side]:
    """A column of ids that both sides have beats numbers that only count the rows."""
    a, b = (side.matrix for side in sides)
    used = [[role.column for role in matrix.roles if role.role == "id"] for matrix in (a, b)]
    shared = [name for name in a.spare_ids + used[0] if name in b.spare_ids + used[1] and name not in a.names + b.names]
    shared = [name for name in shared if not is_row_name(name)]
    if session.reading.id_column is not None or not shared or shared[0] in set(used[0]) & set(used[1]):
        return sides
    if not any((own := numbering_of(matrix)) and own.is_full for matrix in (a, b)):
        return sides
    log.warning("both sides have the column %r, whose values all differ, so it joins them", shared[0])
    reading = replace(session.reading, id_column=shared[0])
    return [
        open_labelling(session, side.name, own, reading, column) for side, own, column in zip(sides, given, columns)
    ]


def _codes(matrix: Matrix, span: tuple[int, int]) -> np.ndarray:
    return matrix.cells.read(*span)[:, 0].astype(np.uint64)


def _read_both(sides: list[Matrix], spans: list[tuple[int, int]], block: int) -> list[np.ndarray]:
    return [_codes(matrix, spans[block]) for matrix in sides]


def _read_one(sides: list[Matrix], blocks: list[tuple[int, tuple[int, int]]], block: int) -> np.ndarray:
    side, span = blocks[block]
    return id_records(hashes_of(ids_of(sides[side], *span)), _codes(sides[side], span), side)


def _matches(a: Matrix, b: Matrix, of_a: CellSums, of_both: CellSums, of_b: CellSums) -> dict[str, list[Any]]:
    """For A's largest clusters, the cluster of B that has most of their items."""
    size_b = dict(of_b.kept[["b", "count"]].tolist())
    best = dict(zip(of_both.kept["a"].tolist(), of_both.kept))
    matched = of_a.kept[np.isin(of_a.kept["a"], of_both.kept["a"])]
    cells = np.array([best[code] for code in matched["a"].tolist()], contingency.CELL)
    sizes = np.array([size_b[code] for code in cells["b"].tolist()], np.int64)
    return {
        "a": label_names(a, cells["a"]),
        "size_a": matched["count"].tolist(),
        "b": label_names(b, cells["b"]),
        "size_b": sizes.tolist(),
        "shared": cells["count"].tolist(),
        "jaccard": (cells["count"] / (matched["count"] + sizes - cells["count"])).tolist(),
    }


def _indices(n: int, of_a: CellSums, of_both: CellSums, of_b: CellSums) -> dict[str, float | None]:
    """The mutual information is normalised by the mean of the two entropies, as in scikit-learn."""
    ari = adjusted_rand(int(of_both.pairs), int(of_a.pairs), int(of_b.pairs), n * (n - 1) // 2)
    entropies = 2 * math.log2(n) - (of_a.bits + of_b.bits) / n
    variation = max(0.0, (of_a.bits + of_b.bits - 2 * of_both.bits) / n)
    same = of_a.pairs == of_b.pairs == of_both.pairs and variation < 1e-12
    return {
        "ari": 1.0 if same else ari,
        "nmi": 1.0 if same else max(0.0, 1 - variation / entropies),
        "vi": 0.0 if same else variation,
        "precision": of_both.pairs / of_a.pairs if of_a.pairs else None,
        "recall": of_both.pairs / of_b.pairs if of_b.pairs else None,
        "f1": 2 * of_both.pairs / (of_a.pairs + of_b.pairs) if of_a.pairs + of_b.pairs else None,
    }


def _note_unshared(a: Matrix, b: Matrix) -> None:
    """With an id of each side, if they are few enough to hold."""
    if max(a.cells.shape[0], b.cells.shape[0]) > HELD_IDS:
        return
    import pyarrow.compute as pc

    from ..io.meaning.join import COMPARED_IDS, partial_match_notice

    in_a, in_b = (ids_of(own, 0, own.cells.shape[0]) for own in (a, b))
    ours, theirs = (own.filter(pc.invert(pc.is_in(own, other))) for own, other in [(in_a, in_b), (in_b, in_a)])
    for notice in partial_match_notice(
        "A", len(ours), len(in_a), *(own[:COMPARED_IDS].to_pylist() for own in (ours, theirs))
    ):
        log.warning("%s", notice)


def compare(session: Session, given: list[Any], columns: list[str | None]) -> dict[str, Any]:
    budget.check_least(session.local_memory)
    opened = _by_real_ids(session, _open_sides(session, given, columns), given, columns)
    a, b = sides = [side.matrix for side in opened]
    engine = session.local_engine()
    most = budget.task_bytes(session.local_memory) // RECORD_BYTES
    if are_joined_by_id(*opened):
        blocks = [(side, span) for side, matrix in enumerate(sides) for span in spans_of(matrix)]
        items = a.cells.shape[0] + b.cells.shape[0]
        tabulated = contingency.by_id(engine, partial(_read_one, sides, blocks), len(blocks), items, most)
    else:
        spans = spans_of(a)
        tabulated = contingency.by_position(engine, partial(_read_both, sides, spans), len(spans), a.cells.shape[0])
    n, only_a, only_b = tabulated.fetch().items.tolist()
    alone = tabulated.fetch().alone.tolist()
    if not n:
        first = " and ".join(repr(ids_of(matrix, 0, 1)[0].as_py()) for matrix in sides)
        raise InputError(f"no item has a label in both A and B. Are the ids spelled alike? The first are {first}.")
    if only_a and only_b and a.ids and b.ids:
        _note_unshared(a, b)
    of_a, of_both, of_b = contingency.sum_up(engine, tabulated, most)
    return {
        **_indices(n, of_a, of_both, of_b),
        "n_items": n,
        "only_in_a": only_a,
        "only_in_b": only_b,
        "n_clusters_a": of_a.clusters + alone[0],
        "n_clusters_b": of_b.clusters + alone[1],
        "matches": _matches(a, b, of_a, of_both, of_b),
    }
