"""Placing new items into a consensus. Labels are matched by name, since each reading numbers them anew."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.matrix import Matrix
from ..io.meaning.marks import decode
from ..kernels.codes import FIRST, NOISE, Rows, densify, narrow
from ..kernels.frozen import freeze_table, judge
from ..kernels.tally import tally
from ..methods.objective import used
from ..options import Reading, Search, Where
from .session import session


def label_names(matrix: Matrix, start: np.ndarray, values: np.ndarray) -> list[list[str]]:
    """Per input, the name behind each dense code from FIRST on."""
    names = []
    for j, codes in enumerate(np.split(values, start[1:-1])):
        if matrix.labels is None:
            names.append([str(label) for label in decode(codes[FIRST:]).tolist()])
        else:
            known = matrix.labels[j].to_pylist()
            names.append([known[c - FIRST] if c - FIRST < len(known) else "" for c in codes[FIRST:].tolist()])
    return names


def assign(
    matrix: Matrix, reading: Reading, options: Search, rows: Rows, values: np.ndarray, part: np.ndarray, labels: Any
) -> np.ndarray:
    by_name = matrix.named and hasattr(labels, "columns")
    with session(replace(reading, columns=matrix.names if by_name else reading.columns), Where(), local=True) as local:
        new = local.open(labels)
        if new.cells.shape[1] != len(matrix.names):
            raise InputError(
                f"the new items have {new.cells.shape[1]} inputs, but the consensus has {len(matrix.names)}."
            )
        dense, *coding = densify(new.cells.read(0, new.cells.shape[0]))
    codes = np.empty(dense.shape, np.uint32)
    for j, (old, names) in enumerate(zip(label_names(matrix, rows.start, values), label_names(new, *coding))):
        code = {name: c for c, name in enumerate(old, FIRST)}
        codes[:, j] = np.array([*range(FIRST), *(code.get(name, NOISE) for name in names)])[dense[:, j]]
    known, fresh = used(rows), used(rows._replace(codes=narrow(codes), mult=np.ones(len(codes), np.int64)))
    return judge(freeze_table(known, tally(known, part)), fresh, forced=part.max() + 1 >= options.limits[1])[0]
