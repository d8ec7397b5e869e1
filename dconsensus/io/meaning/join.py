"""Joining clusterings from several sources by item id."""

import os

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ...kernels.codes import MISSING
from ..matrix import ArrayCells, ArrowIds, Matrix


def short_names(paths: list[str]) -> list[str]:
    """What tells the paths apart: `a/x/clusters.csv` and `a/y/clusters.csv` become `x` and `y`."""
    parts = [os.path.splitext(path.removesuffix(".gz"))[0].split("/") for path in paths]
    for end in (0, -1):
        while min(map(len, parts)) > 1 and len({part[end] for part in parts}) == 1:
            for part in parts:
                part.pop(end)
    return ["/".join(part) for part in parts]


def join(matrices: list[Matrix], sources: list[str]) -> Matrix:
    """Items come in the order of their first appearance; one that a source lacks is missing there."""
    sizes = [matrix.cells.shape[0] for matrix in matrices]
    notices = [notice for matrix in matrices for notice in matrix.notices]
    given = [matrix.ids.read(0, size).cast(pa.large_string()) for matrix, size in zip(matrices, sizes) if matrix.ids]
    if len(given) == len(matrices):
        encoded = pa.concat_arrays(given).dictionary_encode()
        rows = np.split(np.asarray(encoded.indices), np.cumsum(sizes)[:-1])
        ids, items, fact = ArrowIds(encoded.dictionary), len(encoded.dictionary), "joined by id"
        shared = np.bincount(np.concatenate(rows)) > 1
        if strangers := [source for source, row in zip(sources, rows) if not shared[row].any()]:
            notices.append(f"{', '.join(strangers[:5])}: no id occurs in any other input; are the ids spelled alike?")
    elif not given and len(set(sizes)) == 1:
        rows, ids, items, fact = [np.arange(sizes[0])] * len(sizes), None, sizes[0], "no ids, so joined by position"
    else:
        nameless = next(source for source, matrix in zip(sources, matrices) if not matrix.ids)
        raise InputError(f"{nameless} has no ids to join by. Give every file ids, or none and equally many rows.")
    blocks = [matrix.cells.read(0, size) for matrix, size in zip(matrices, sizes)]
    codes = np.full((items, sum(block.shape[1] for block in blocks)), MISSING, np.result_type(*blocks))
    names: list[str] = []
    for matrix, source, row, block in zip(matrices, sources, rows, blocks):
        codes[row, len(names) : len(names) + block.shape[1]] = block
        names += [source] if block.shape[1] == 1 else [f"{source}:{name}" for name in matrix.names]
    labels = [label for matrix in matrices for label in matrix.labels or []]
    facts = [f"{len(matrices)} sources, {fact}", *dict.fromkeys(fact for matrix in matrices for fact in matrix.facts)]
    whole = labels if len(labels) == len(names) else None
    return Matrix(ArrayCells(codes, None), names, ids, None, whole, facts[:6], notices, named=True)
