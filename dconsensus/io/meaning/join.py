"""The rules for joining several sources by item id, and the join of those that fit in memory."""

import difflib
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...kernels.joining import items_of
from ..ids import as_arrow, hashes_of, text_of
from ..limits import check_shape
from ..matrix import ArrayCells, ArrowIds, Cells, Ids, Matrix
from .head import is_label_name
from .matching import Numbering, have_the_same_ids, numbering_of
from .selection import columns_flag, listed

COMPARED_IDS = 20_000
MANY_UNSHARED = 0.25  # of a source's ids; two samples of four fifths of the items leave a fifth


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


def _nearly(name: str) -> str:
    """An id without its case, its accents' encoding, its punctuation and its leading zeros."""
    return re.sub(
        r"(?<!\d)0+(?=\d)|[\W_]", "", re.sub(r"(?<=\d)\W(?=\d)", "x", unicodedata.normalize("NFKC", name).casefold())
    )


def _alike(ours: list[str], theirs: list[str], key: Callable[[str], str]) -> tuple[str, str] | None:
    by_key = {key(name): name for name in theirs}
    return next(((name, by_key[key(name)]) for name in ours if key(name) in by_key), None)


def partial_match_notice(source: str, unshared: int, size: int, ours: list[str], theirs: list[str]) -> list[str]:
    """`ours` are ids that only this source has, and `theirs` some that it lacks."""
    pair = _alike(ours, theirs, _nearly) or (_alike(ours, theirs, _bare) if 2 * unshared > size else None)
    if not pair and ours and theirs and unshared >= MANY_UNSHARED * size:
        pair = ours[0], (difflib.get_close_matches(ours[0][:200], theirs[:2000], 1, 0) or theirs)[0]
    if not pair:
        return []
    which = "no id occurs" if unshared == size else f"{unshared:,} of its {size:,} ids do not occur"
    return [
        f"{source}: {which} in any other input; are the ids spelled alike? It has {pair[0][:80]!r} where another has "
        f"{pair[1][:80]!r}" + ". If the files are parts of one table, name their folder" * (unshared == size)
    ]


def unshared_id_notices(
    sources: list[str],
    sizes: list[int],
    shared: list[int],
    examples: Callable[[int], tuple[list[str], list[str]]],
    are_all: bool = True,
) -> list[str]:
    """A notice if many ids of a source occur in no other, or a few do that nearly match another's.

    Each source has so many ids, of which so many are `shared`. `examples` gives some that only it has, and some others.
    Unless they `are_all` known to be such, they are asked for only where many are unshared.
    """
    share = {i: 1 - shared[i] / size for i, size in enumerate(sizes) if len(sizes) > 1 and shared[i] < size}
    for i in sorted(share, key=lambda i: -share[i])[:3]:
        if (are_all or share[i] > 0.5) and (
            found := partial_match_notice(sources[i], sizes[i] - shared[i], sizes[i], *examples(i))
        ):
            return found
    return []


def why_by_position(
    numberings: list[Numbering | None], sizes: list[int], have_ids: list[bool], sources: list[str]
) -> str | None:
    """None if the rows can be joined by id; nothing if no source has any."""
    counting = [bool(own and own.is_in_order) for own in numberings]
    real = [own for own, counts in zip(numberings, counting) if not counts]
    bases = {own.least for own, has_ids in zip(numberings, have_ids) if own and own.is_full and has_ids}
    if not all(have_ids):
        return f"{sources[have_ids.index(False)]} has no ids" * any(have_ids)
    if len(set(sizes)) > 1:
        return None
    if len(bases) > 1:
        if real:
            raise InputError("the ids of some sources count from 0 and those of others from 1. Number them alike.")
        return "some count their rows from 0 and others from 1"
    return (
        f"{sources[counting.index(True)]} only numbers its rows" if any(counting) and real and not any(real) else None
    )


def _by_position(matrices: list[Matrix], sources: list[str]) -> tuple[Ids | None, str] | None:
    """If the rows cannot be joined by id: the ids that they then have and, unless none has any, why."""
    numberings = [numbering_of(matrix) for matrix in matrices]
    sizes = [matrix.cells.shape[0] for matrix in matrices]
    have_ids = [bool(matrix.ids) for matrix in matrices]
    why = why_by_position(numberings, sizes, have_ids, sources)
    if why is None:
        return None
    real = [matrix for matrix, own in zip(matrices, numberings) if not (own and own.is_in_order)]
    if len(set(sizes)) > 1 or not all(have_the_same_ids(real[0], other) for other in real[1:]):
        if all(have_ids):
            return None
        raise InputError(
            f"{sources[have_ids.index(False)]} has no ids to join by. "
            "Give every file ids, or none and equally many rows."
        )
    return next((matrix.ids for matrix in real + matrices if matrix.ids), None), why


def _by_id(matrices: list[Matrix], sources: list[str]) -> tuple[Any, list[np.ndarray], list[str]]:
    """The ids of all items, the item of each source's rows, and notices."""
    sizes = [matrix.cells.shape[0] for matrix in matrices]
    given = [text_of(matrix.ids, 0, size) for matrix, size in zip(matrices, sizes)]
    first, item = items_of(np.concatenate([hashes_of(text) for text in given]))
    ids = pa.concat_arrays([text.cast(pa.large_string()) for text in given]).take(as_arrow(first))
    rows = np.split(item, np.cumsum(sizes)[:-1])
    is_shared = np.bincount(item) > 1

    def examples(i: int) -> tuple[list[str], list[str]]:
        ours, theirs = rows[i][~is_shared[rows[i]]], np.setdiff1d(np.arange(len(ids)), rows[i])
        return ids.take(ours[:COMPARED_IDS]).to_pylist(), ids.take(theirs[:COMPARED_IDS]).to_pylist()

    return ids, rows, unshared_id_notices(sources, sizes, [int(is_shared[own].sum()) for own in rows], examples)


def join(matrices: list[Matrix], sources: list[str], absent: int) -> Matrix:
    """Items come in the order of their first appearance; one that a source lacks has the code `absent` there."""
    sizes = [matrix.cells.shape[0] for matrix in matrices]
    ids: Ids | None
    if by_position := _by_position(matrices, sources):
        ids, why = by_position
        rows = [np.arange(items := sizes[0])] * len(sizes)
        fact = "joined by position" if why else "no ids, so joined by position"
        notices = [f"{why}, so the sources are joined by position"] * bool(why)
    else:
        text, rows, notices = _by_id(matrices, sources)
        ids, items, fact = ArrowIds(text), len(text), "joined by id"
    edges = np.cumsum([0, *(len(matrix.names) for matrix in matrices)])
    check_shape(items, edges[-1], "the joined table")
    blocks = [matrix.cells.read(0, size) for matrix, size in zip(matrices, sizes)]
    codes = np.full((items, edges[-1]), absent, np.result_type(*blocks))
    for row, block, first in zip(rows, blocks, edges):
        codes[row, first : first + block.shape[1]] = block
    labels = [label for matrix in matrices for label in matrix.labels or []]
    return replace(
        joined(matrices, sources, ArrayCells(codes, None), ids, fact, notices),
        labels=labels if len(labels) == edges[-1] else None,
        absent=codes.size - sum(block.size - matrix.absent for block, matrix in zip(blocks, matrices)),
    )


def _several_columns(matrices: list[Matrix]) -> list[str]:
    """A tool's file mostly has one clustering, beside other facts about each item."""
    wide = [
        matrix.names
        for matrix in matrices
        if len(matrix.names) > 1 and any(own.startswith(("ids from", "no ids")) for own in matrix.facts)
    ]
    if len(wide) < 2 or any(role.reason.startswith("--columns") for role in matrices[0].roles):
        return []
    names = list(dict.fromkeys(name for own in wide for name in own))
    common = [name for name in names if all(name in matrix.names for matrix in matrices)]
    likeliest = max(common, key=lambda name: is_label_name(name) or "assign" in name.lower(), default=None)
    choice = (
        "keep only those columns in the files" if likeliest is None else f"give {columns_flag([likeliest])}, or another"
    )
    votes = f"{len(wide):,} sources each give several inputs, all of which vote: {listed(names, 40)}"
    return [f"{votes}. If only some are clusterings, {choice}"]


def joined(
    matrices: list[Matrix], sources: list[str], cells: Cells, ids: Ids | None, fact: str, notices: list[str]
) -> Matrix:
    """With the names, facts and notices of all sources."""
    names = [
        source if len(matrix.names) == 1 else f"{source}:{name}"
        for matrix, source in zip(matrices, sources)
        for name in matrix.names
    ]
    facts = [f"{len(matrices)} sources, {fact}", *dict.fromkeys(fact for matrix in matrices for fact in matrix.facts)]
    roles = [role for matrix in matrices for role in matrix.roles]
    notices = notices + _several_columns(matrices)
    notices = _once([notice for own in matrices for notice in own.notices] + notices, {role.source for role in roles})
    return Matrix(cells, names, ids, facts=facts[:6], notices=notices, named=True, roles=roles)


def _once(notices: list[str], sources: set[str]) -> list[str]:
    """What is said of several files is said of the first alone."""
    alike: dict[str, list[str]] = {}
    for notice in notices:
        source = max((source for source in sources if notice.startswith(source)), key=len, default="")
        alike.setdefault(notice[len(source) :], []).append(notice)
    return [own[0] + (f" (likewise in {len(own) - 1} more)" if len(own) > 1 else "") for own in alike.values()]
