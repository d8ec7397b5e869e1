"""`--annotate`: known columns, each reduced to a few classes, for the report's tracks and cross-tables."""

import logging
import os
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..io.matrix import Matrix
from ..io.meaning.marks import decode
from ..io.meaning.matching import Side, spans_of
from ..io.meaning.selection import listed
from ..kernels.codes import FIRST, MISSING, NOISE
from ..options import ReadOptions
from .given import aligned
from .labelling import label_names
from .session import Session

log = logging.getLogger("dconsensus")

MOST_COLUMNS = 10
MOST_CLASSES = 18  # of a column; rarer values become one more class, and more numbers than this become quartiles
SAMPLED_ROWS = 100_000  # decide the classes
NAME_LETTERS = 60


class _Classes(NamedTuple):
    names: list[str]
    of: Callable[[np.ndarray], np.ndarray]  # gives the class of codes that are labels


def _numbers(matrix: Matrix, j: int) -> Callable[[np.ndarray], np.ndarray] | None:
    """What gives the number behind each code, if all labels of the column are numbers."""
    import pyarrow as pa

    if matrix.labels is None:
        return None if matrix.is_hashed else lambda codes: decode(codes.astype(np.uint64))
    try:
        values = np.asarray(matrix.labels[j].cast(pa.float64()))
    except pa.ArrowException:
        return None
    return lambda codes: values[codes.astype(np.int64) - FIRST]


def _classes(matrix: Matrix, j: int, sample: np.ndarray) -> _Classes | None:
    """None if nearly all of its values differ, as those of ids and remarks do."""
    sample = sample[sample >= FIRST]
    codes, counts = np.unique(sample, return_counts=True)
    number = _numbers(matrix, j)
    if number and len(codes) > MOST_CLASSES:
        edges = np.unique(np.quantile(number(sample), np.linspace(0, 1, 5), method="lower"))
        names = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(edges)]
        return _Classes(names, lambda own: edges[1:-1].searchsorted(number(own), "left"))
    common = codes[np.argsort(-counts, kind="stable")[:MOST_CLASSES]]
    if not len(codes) or (len(codes) > MOST_CLASSES and 2 * len(codes) > len(sample)) or (matrix.is_hashed and j):
        return None
    names = label_names(matrix, common, j)
    order = np.argsort(number(common) if number else names, kind="stable")
    common = common[order]

    def class_of(own: np.ndarray) -> np.ndarray:
        is_equal = own[:, None] == common
        return np.where(is_equal.any(axis=1), is_equal.argmax(axis=1), len(common))

    return _Classes([*(names[i][:NAME_LETTERS] for i in order), "(other)"], class_of)


def open_annotation(session: Session, given: Any) -> Side:
    """Its labels are the classes."""
    import pyarrow as pa

    from ..io.storage.spool import SpooledCells, SpoolSpace

    reading = ReadOptions(columns=["*"], noise=[], storage_options=session.reading.storage_options)
    name = str(session.location(given)) if isinstance(given, str | os.PathLike) else "the annotation"
    if isinstance(given, dict):
        given = [given]
    elif getattr(given, "ndim", None) == 1 and not hasattr(given, "to_frame"):
        given = np.asarray(given)[:, None]
    matrix = session.open_with_names(given, reading)
    step = 1 + matrix.cells.shape[0] // SAMPLED_ROWS
    sample = np.concatenate([matrix.cells.read(*span)[::step].astype(np.uint64) for span in spans_of(matrix)])
    found = {j: own for j in range(len(matrix.names)) if (own := _classes(matrix, j, sample[:, j]))}
    kept = dict(list(found.items())[:MOST_COLUMNS])
    if not kept:
        raise InputError(f"{name} has no column of classes or numbers to set beside the clusters.")
    if others := [own for j, own in enumerate(matrix.names) if j not in kept]:
        log.warning(
            "%s: the report shows up to %d columns of classes or numbers, and so not %s",
            name,
            MOST_COLUMNS,
            listed(others),
        )
    cells = SpooledCells(SpoolSpace(session.local_memory, session.folder))
    for span in spans_of(matrix):
        codes = matrix.cells.read(*span)
        classes = np.full((len(kept), len(codes)), MISSING, np.uint8)
        for row, (j, own) in zip(classes, kept.items()):
            is_label = codes[:, j] > max(MISSING, NOISE)
            row[is_label] = own.of(codes[is_label, j].astype(np.uint64)) + FIRST
        cells.append(classes)
    labels = [pa.array(own.names) for own in kept.values()]
    names = [matrix.names[j] for j in kept]
    return Side(name, replace(matrix, cells=cells, names=names, labels=labels, is_hashed=False, name_codes=None))


def annotation_for(session: Session, side: Side, matrix: Matrix) -> Matrix:
    annotation, shared = aligned(session, side, matrix)
    if lacking := matrix.cells.shape[0] - shared:
        log.warning("%s lacks %s of the input's items, which count as unknown", side.name, f"{lacking:,}")
    return annotation


def tables_and_tracks(
    annotation: Matrix, crossed: list[np.ndarray], clusters: int, shown_rows: list[int]
) -> list[dict[str, Any]]:
    """For the overview. `crossed` has the cells of each column with so many clusters; -1 in a track is unknown."""
    shown = np.concatenate([annotation.cells.read(row, row + 1) for row in shown_rows]).astype(np.int64)
    found = []
    for name, labels, cells, track in zip(annotation.names, annotation.labels or (), crossed, shown.T):
        counts = np.zeros((clusters, FIRST + len(labels)), np.int64)
        np.add.at(counts, (cells["a"].astype(np.int64), cells["b"].astype(np.int64)), cells["count"])
        used = np.flatnonzero(counts[:, FIRST:].any(axis=0))
        found.append(
            {
                "name": name[:NAME_LETTERS],
                "classes": labels.take(used).to_pylist(),
                "counts": counts[:, FIRST + used].tolist(),
                "unknown": counts[:, MISSING].tolist(),
                "track": np.where(track < FIRST, -1, used.searchsorted(track - FIRST)).tolist(),
            }
        )
    return found
