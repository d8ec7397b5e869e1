"""Joining clusterings from several sources by item id."""

import difflib
import os
import re
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...kernels.codes import MISSING
from ..limits import check_shape
from ..matrix import ArrayCells, ArrowIds, Ids, Matrix
from .matching import have_the_same_ids, numbering_of, text_of

COMPARED_IDS = 100_000


def short_names(paths: list[str]) -> list[str]:
    """What tells the paths apart: `a/x/clusters.csv` and `a/y/clusters.csv` become `x` and `y`."""
    parts = [os.path.splitext(re.sub(r"\.(gz|bz2|xz)$", "", path))[0].split("/") for path in paths]
    for end in (0, -1):
        while min(map(len, parts)) > 1 and len({part[end] for part in parts}) == 1:
            for part in parts:
                part.pop(end)
    return ["/".join(part) for part in parts]


def _bare(name: str) -> str:
    """An id without what tools add to it: a description, a version, a barcode's suffix, a folder or leading zeros."""
    name = re.sub(r"[.-]\d+$|\.[a-z]+$", "", (name.casefold().split() or [""])[0].rpartition("/")[2].lstrip(">"))
    return re.sub(r"(?<!\d)0+(?=\d)|[\W_]", "", name)


def _strangers(sources: list[str], rows: list[np.ndarray], shared: np.ndarray, ids: Any) -> list[str]:
    """A notice if most ids of a source occur in no other, with a pair of ids that nearly match."""
    strange = [i for i, row in enumerate(rows) if 2 * shared[row].sum() < len(row)]
    alone = [i for i in strange if not shared[rows[i]].any()]
    for i in (alone or strange)[:3]:
        others = np.setdiff1d(np.arange(len(ids)), rows[i])[:COMPARED_IDS]
        ours = ids.take(rows[i][~shared[rows[i]]][:COMPARED_IDS]).to_pylist()
        theirs = ids.take(others).to_pylist()
        by_bare = {_bare(name): name for name in theirs}
        pair = next(((name, by_bare[_bare(name)]) for name in ours if _bare(name) in by_bare), None)
        if alone and theirs:
            pair = pair or (ours[0], (difflib.get_close_matches(ours[0][:200], theirs[:2000], 1, 0) or theirs)[0])
        if pair:
            which = (
                ", ".join(sources[j] for j in alone[:5]) + ": no id occurs" if alone else f"{sources[i]}: few ids occur"
            )
            return [
                f"{which} in any other input; are the ids spelled alike? {sources[i]} has {pair[0][:80]!r} where "
                f"another has {pair[1][:80]!r}. If the files are parts of one table, name their folder"
            ]
    return []


def _by_position(matrices: list[Matrix], sources: list[str]) -> tuple[Ids | None, str] | None:
    """If the rows cannot be joined by id: the ids that they then have and, unless none has any, why."""
    numberings = [numbering_of(matrix) for matrix in matrices]
    counting = [bool(own and own.is_in_order) for own in numberings]
    real = [matrix for matrix, counts in zip(matrices, counting) if not counts]
    nameless = [source for source, matrix in zip(sources, matrices) if not matrix.ids]
    sizes = {matrix.cells.shape[0] for matrix in matrices}
    bases = {own.least for own, matrix in zip(numberings, matrices) if own and own.is_full and matrix.ids}
    if nameless:
        why = f"{nameless[0]} has no ids" * (len(nameless) < len(matrices))
    elif len(bases) > 1 and len(sizes) == 1:
        why = "some count their rows from 0 and others from 1"
        if real:
            raise InputError("the ids of some sources count from 0 and those of others from 1. Number them alike.")
    elif any(counting) and real and len(sizes) == 1 and not any(map(numbering_of, real)):
        why = f"{sources[counting.index(True)]} only numbers its rows"
    else:
        return None
    if len(sizes) > 1 or not all(have_the_same_ids(real[0], other) for other in real[1:]):
        if not nameless:
            return None
        raise InputError(f"{nameless[0]} has no ids to join by. Give every file ids, or none and equally many rows.")
    return next((matrix.ids for matrix in real + matrices if matrix.ids), None), why


def join(matrices: list[Matrix], sources: list[str]) -> Matrix:
    """Items come in the order of their first appearance; one that a source lacks is missing there."""
    sizes = [matrix.cells.shape[0] for matrix in matrices]
    notices = [notice for matrix in matrices for notice in matrix.notices]
    by_position = _by_position(matrices, sources)
    if by_position is None:
        given = [text_of(matrix.ids, 0, size).cast(pa.large_string()) for matrix, size in zip(matrices, sizes)]
        encoded = pa.concat_arrays(given).dictionary_encode()
        rows = np.split(np.asarray(encoded.indices), np.cumsum(sizes)[:-1])
        ids: Ids | None = ArrowIds(encoded.dictionary)
        items = len(encoded.dictionary)
        fact = "joined by id"
        shared = np.bincount(np.concatenate(rows)) > 1
        notices += _strangers(sources, rows, shared, encoded.dictionary)
    else:
        ids, why = by_position
        rows = [np.arange(sizes[0])] * len(sizes)
        items = sizes[0]
        fact = "joined by position"
        fact = fact if why else f"no ids, so {fact}"
        notices += [f"{why}, so the sources are joined by position"] * bool(why)
    check_shape(items, sum(len(matrix.names) for matrix in matrices), "the joined table")
    blocks = [matrix.cells.read(0, size) for matrix, size in zip(matrices, sizes)]
    codes = np.full((items, sum(block.shape[1] for block in blocks)), MISSING, np.result_type(*blocks))
    names: list[str] = []
    for matrix, source, row, block in zip(matrices, sources, rows, blocks):
        codes[row, len(names) : len(names) + block.shape[1]] = block
        names += [source] if block.shape[1] == 1 else [f"{source}:{name}" for name in matrix.names]
    labels = [label for matrix in matrices for label in matrix.labels or []]
    facts = [f"{len(matrices)} sources, {fact}", *dict.fromkeys(fact for matrix in matrices for fact in matrix.facts)]
    whole = labels if len(labels) == len(names) else None
    roles = [role for matrix in matrices for role in matrix.roles]
    notices = _once(notices, {role.source for role in roles})
    return Matrix(ArrayCells(codes, None), names, ids, None, whole, facts[:6], notices, True, roles)


def _once(notices: list[str], sources: set[str]) -> list[str]:
    """What is said of several files is said of the first alone."""
    alike: dict[str, list[str]] = {}
    for notice in notices:
        source = max((source for source in sources if notice.startswith(source)), key=len, default="")
        alike.setdefault(notice[len(source) :], []).append(notice)
    return [own[0] + (f" (likewise in {len(own) - 1} more)" if len(own) > 1 else "") for own in alike.values()]
