"""Counting labels within clusters, in O(nk): the contingency table and the pair counts behind the cost."""

from typing import NamedTuple

import numpy as np

from .codes import AGREE, BOTH, FIRST, MISSING, NOISE, Rows
from .jit import inlined, kernel
from .simd import prefetch


class Contingency(NamedTuple):
    """Entries first[c]:first[c + 1] say how many items of cluster c have each label. Noise is left out."""

    first: np.ndarray
    label: np.ndarray  # an index among all labels; each input's "missing" is one
    count: np.ndarray
    size: np.ndarray  # items in each cluster


class Members(NamedTuple):
    first: np.ndarray  # the rows of cluster c are row[first[c]:first[c + 1]]
    row: np.ndarray
    size: np.ndarray


@kernel
def _sort_rows(partition: np.ndarray, mult: np.ndarray, members: Members) -> None:
    first = members.first
    for v in range(len(partition)):
        if partition[v] >= 0:
            first[partition[v]] += 1
            members.size[partition[v]] += mult[v]
    for c in range(1, len(first)):
        first[c] += first[c - 1]
    for v in range(len(partition) - 1, -1, -1):
        if partition[v] >= 0:
            first[partition[v]] -= 1
            members.row[first[partition[v]]] = v


def members_of(partition: np.ndarray, mult: np.ndarray, clusters: int | None = None) -> Members:
    """Rows sorted by cluster. A row in cluster -1 is left out."""
    count = int(partition.max(initial=-1)) + 1 if clusters is None else clusters
    members = Members(np.zeros(count + 1, np.int64), np.empty(len(partition), np.int64), np.zeros(count, np.int64))
    _sort_rows(partition, mult, members)
    return members


@inlined
def count_labels(out: np.ndarray, start: np.ndarray, row: np.ndarray, amount: int) -> None:
    """Add to `out` at each label of one item. `start` must be unsigned.

    Four places are found before any is written, as some processors hold a load back until the address of every
    earlier store is known.
    """
    whole = len(row) // 4
    for i in range(whole):
        j = 4 * i
        a, b = start[j] + row[j], start[j + 1] + row[j + 1]
        c = start[j + 2] + row[j + 2]
        d = start[j + 3] + row[j + 3]
        out[a] += amount
        out[b] += amount
        out[c] += amount
        out[d] += amount
    for j in range(4 * whole, len(row)):
        out[start[j] + row[j]] += amount


@kernel
def _label_rows(rows: Rows, out: np.ndarray) -> None:
    for v in range(len(rows.codes)):
        count_labels(out, rows.start.view(np.uint64), rows.codes[v], np.int64(1))


def label_rows(rows: Rows) -> np.ndarray:
    """How many rows have each label."""
    out = np.zeros(rows.start[-1], np.int64)
    _label_rows(rows, out)
    return out


@kernel
def _count(rows: Rows, members: Members, seen: np.ndarray, pairs: np.ndarray, out: Contingency) -> None:
    """Add up each input's pairs within clusters, and fill `out` unless it is empty."""
    codes = rows.codes
    start = rows.start.view(np.uint64)
    k = codes.shape[1]
    keep = len(out.first) > 0
    used = 0
    for c in range(len(members.size)):
        lo = members.first[c]
        hi = members.first[c + 1]
        size = members.size[c]
        if size < 2 and not keep:
            continue
        for i in range(lo, hi):
            ahead = members.row[min(i + 12, members.first[-1] - 1)]
            prefetch(codes, ahead * k)
            prefetch(codes, ahead * k + k - 1)
            prefetch(rows.mult, ahead)
            count_labels(seen, start, codes[members.row[i]], rows.mult[members.row[i]])
        for j in range(k):
            base = rows.start[j]
            labelled = size - seen[base + MISSING]
            pairs[BOTH, j] += labelled * (labelled - 1) // 2
            seen[base + NOISE] = 0
            # Visit the cluster's rows or the input's labels, whichever are fewer.
            by_row = hi - lo < rows.start[j + 1] - base
            together = 0
            for i in range(hi - lo if by_row else rows.start[j + 1] - base):
                code = np.int64(codes[members.row[lo + i], j]) if by_row else i
                count = seen[np.uint64(base + code)]
                seen[np.uint64(base + code)] = 0
                together += count * (count - 1) * (code >= FIRST)
                if keep and count:
                    out.label[used] = base + code
                    out.count[used] = count
                    used += 1
            pairs[AGREE, j] += together // 2
        if keep:
            out.first[c + 1] = used


@kernel
def _count_cells(codes: np.ndarray, start: np.ndarray, partition: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(partition)):
        if partition[v] >= 0:
            count_labels(out[np.uint64(partition[v])], start, codes[v], np.int64(1))


def dense_tally(codes: np.ndarray, partition: np.ndarray, clusters: int, top: int) -> np.ndarray:
    """Cluster × input × code, for codes up to `top`. It needs no sorting, so it is quicker where it fits."""
    k = codes.shape[1]
    out = np.zeros((clusters, k, top + 1), np.int32)
    _count_cells(codes, np.arange(k, dtype=np.uint64) * (top + 1), partition, out.reshape(clusters, k * (top + 1)))
    out[:, :, NOISE : NOISE + 1] = 0
    return out


@kernel
def _add_up(partition: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(partition)):
        c = partition[v]
        agree = sums[AGREE, v]
        both = sums[BOTH, v]
        if c >= 0:
            out[AGREE, c] += agree
            out[BOTH, c] += both


def by_cluster(partition: np.ndarray, sums: np.ndarray, clusters: int) -> np.ndarray:
    """The items' A and A + D, added up by cluster. An item in cluster -1 is left out."""
    out = np.zeros((2, clusters))
    _add_up(partition, sums, out)
    return out


@kernel
def _confidences(sums: np.ndarray, out: np.ndarray) -> None:
    for v in range(len(out)):
        out[v] = min(1.0, max(0.0, sums[AGREE, v] / sums[BOTH, v])) if sums[BOTH, v] > 0 else np.nan


def confidences(sums: np.ndarray) -> np.ndarray:
    """Each item's A / (A + D), in single precision."""
    out = np.empty(sums.shape[1], np.float32)
    _confidences(sums, out)
    return out


@kernel
def _sizes_and_firsts(partition: np.ndarray, size: np.ndarray, first: np.ndarray) -> None:
    for v in range(len(partition) - 1, -1, -1):
        size[np.uint64(partition[v] + 1)] += 1
        first[np.uint64(partition[v] + 1)] = v


def sizes_and_firsts(partition: np.ndarray, clusters: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's number of rows, and its first row if it has any. A row in cluster -1 is left out."""
    size, first = np.zeros((2, clusters + 1), np.int64)
    _sizes_and_firsts(partition, size, first)
    return size[1:], first[1:]


@kernel
def _relate_within(rows: Rows, members: Members, seen: np.ndarray, out: np.ndarray) -> None:
    start = rows.start.view(np.uint64)
    for c in range(len(members.size)):
        own = members.row[members.first[c] : members.first[c + 1] if members.size[c] > 1 else 0]
        for v in own:
            count_labels(seen, start, rows.codes[v], rows.mult[v])
        for v in own:
            row = rows.codes[v]
            agree = 0
            both = 0
            for j in range(len(row)):
                agree += rows.weight[j] * (seen[start[j] + row[j]] - 1) * (row[j] >= FIRST)
                both += rows.weight[j] * (members.size[c] - seen[rows.start[j] + MISSING] - 1) * (row[j] != MISSING)
            out[AGREE, v] = agree
            out[BOTH, v] = both
        for v in own:
            count_labels(seen, start, rows.codes[v], -rows.mult[v])


def relate_within(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """A (row 0) and A + D (row 1) between each item and the rest of its cluster."""
    out = np.zeros((2, len(partition)), np.int64)
    _relate_within(rows, members_of(partition, rows.mult), np.zeros(rows.start[-1], np.int64), out)
    return out


def _run(rows: Rows, members: Members, out: Contingency) -> np.ndarray:
    pairs = np.zeros((2, len(rows.weight)), np.int64)
    _count(rows, members, np.zeros(rows.start[-1], np.int64), pairs, out)
    return pairs


def pairs_within(rows: Rows, partition: np.ndarray) -> np.ndarray:
    """Per input, the pairs inside clusters that it puts together (row 0) and that it has labels for (row 1)."""
    nothing = np.empty(0, np.int64)
    return _run(rows, members_of(partition, rows.mult), Contingency(nothing, np.empty(0, np.uint32), nothing, nothing))


def crosstab(rows: Rows, partition: np.ndarray, clusters: int | None = None) -> Contingency:
    members = members_of(partition, rows.mult, clusters)
    room = int(np.minimum(np.diff(members.first) * len(rows.weight), rows.start[-1]).sum())
    out = Contingency(np.zeros_like(members.first), np.empty(room, np.uint32), np.empty(room, np.int64), members.size)
    _run(rows, members, out)
    return out._replace(label=out.label[: out.first[-1]], count=out.count[: out.first[-1]])
