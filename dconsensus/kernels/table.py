"""The contingency table: how many items of each cluster have each label. LocalSearch, ILS and Vote all share it.

Counts are multiplied by their input's weight. For an item v and a cluster c, the weight that agrees is the sum of
c's counts at v's labels. The weight that has labels for both is `present·size[c] − absent[c]` plus c's counts at
"missing" in the inputs that v is missing from.
"""

from typing import NamedTuple

import numpy as np

from .bitmap import BAND, GROUP, WORDS, empty_bitmap, heaviest, mark
from .codes import FIRST, MISSING, NOISE, Rows
from .crosstab import Contingency, label_rows
from .jit import inlined, kernel
from .simd import NARROW, VECTOR_BYTES, WIDE, prefetch

SHORT = 12  # a longer list gets a hash index
# A dense column is summed about this many times quicker than as many list entries are read. So it pays for a
# cluster that holds a random item's label at least once in that many inputs.
DENSE_SPEEDUP = 24
ALIKE = 0.15  # where two random rows share this much of their labels, even the smallest clusters pay for a column
DENSE_CELLS = 1 << 20  # a wider table would leave the cache
FEW_LABELS = 256  # an input, on average; with more, a bitmap would be larger than the lists, and no quicker

START, LENGTH, SLOTS = range(3)  # of a label's list; the last is the size of its hash index
NEXT, PREVIOUS = range(2)  # in a ring of rows
# Of the item at hand: how many labels and missing cells it has; the weight of its labels; that weight with noise; its
# row; and a time up to which no other cluster was better than its own is now, or -1.
LABELS, GAPS, NAMED, PRESENT, ROW, SINCE = range(6)


class MutableContingency(NamedTuple):
    """The first `dense.shape[1]` clusters have a dense column each; the others stand in per-label lists."""

    dense: np.ndarray  # label × cluster
    total: np.ndarray  # per label, over all clusters
    lists: np.ndarray  # label × (START, LENGTH, SLOTS); a label's room ends at the next one's start
    cluster: np.ndarray  # list entries; one whose count fell to 0 stays until its list is full
    count: np.ndarray
    index: np.ndarray  # from twice a list's start: 1 + the place of a cluster in the list
    size: np.ndarray  # per cluster
    absent: np.ndarray  # per cluster, the weight of its missing cells
    group: np.ndarray  # per cluster; an item only joins clusters of its own group
    largest: np.ndarray  # a ceiling on the sizes in each WIDE dense columns and, last, on those in the lists
    changed: np.ndarray  # when each cluster last changed, and after them each WIDE dense columns
    bitmap: np.ndarray  # of the listed clusters, numbered from the first of them; empty where labels are many
    bands: np.ndarray  # one number: how many bands of the bitmap are in use
    chain: np.ndarray  # (next, previous) in rings of one cluster's rows, cluster c at n + c; only beside a bitmap
    heaviest: np.ndarray  # the most that one, two, … inputs weigh
    most_absent: int  # the most weight that any one item is missing


class Work(NamedTuple):
    """One thread's view of the item at hand."""

    labels: np.ndarray  # the item's labels from the front, its "missing" labels from the back
    weights: np.ndarray
    item: np.ndarray  # from LABELS to SINCE
    sums: np.ndarray  # dense accumulators for both kinds
    agree: np.ndarray  # sparse accumulator
    touched: np.ndarray
    deferred: np.ndarray
    spans: np.ndarray  # start and length of the list of each label
    query: np.ndarray  # the item's codes, with 0 for all but labels, padded to whole vectors
    gaps: np.ndarray  # likewise, MISSING for each input that labels the item
    wanted: np.ndarray  # the labels that are looked up in the bitmap,
    words: np.ndarray  # its answer for one band,
    found: np.ndarray  # and the same as a list


@inlined
def _probe(t: MutableContingency, label: int, c: int) -> int:
    """The place in `index` at which a cluster stands, or would."""
    start = np.int64(t.lists[label, START])
    slots = np.int64(t.lists[label, SLOTS])
    slot = (((c * 0x9E3779B1) & 0xFFFFFFFF) * slots) >> 32
    while t.index[2 * start + slot] and t.cluster[start + t.index[2 * start + slot] - 1] != c:
        slot = slot + 1 if slot + 1 < slots else 0
    return 2 * start + slot


@inlined
def _find(t: MutableContingency, label: int, c: int) -> int:
    start = np.int64(t.lists[label, START])
    if t.lists[label, SLOTS]:
        place = t.index[_probe(t, label, c)]
        return start + place - 1 if place else -1
    for e in range(start, start + t.lists[label, LENGTH]):
        if t.cluster[np.uint64(e)] == c:
            return e
    return -1


@kernel
def _tidy(t: MutableContingency, label: int) -> None:
    """Drop a list's empty entries and index it anew, with room to grow."""
    start = np.int64(t.lists[label, START])
    length = 0
    for e in range(start, start + t.lists[label, LENGTH]):
        if t.count[e]:
            t.cluster[start + length] = t.cluster[e]
            t.count[start + length] = t.count[e]
            length += 1
    slots = min(2 * (t.lists[label + 1, START] - start), 8 * length) if length >= SHORT else 0
    t.lists[label, LENGTH] = length
    t.lists[label, SLOTS] = slots
    t.index[2 * start : 2 * start + slots] = 0
    for place in range(length if slots else 0):
        t.index[_probe(t, label, np.int64(t.cluster[start + place]))] = place + 1


@inlined
def _bump(t: MutableContingency, label: int, c: int, amount: int) -> None:
    t.total[label] += amount
    if c < t.dense.shape[1]:
        t.dense[label, c] += amount
        return
    e = _find(t, label, c)
    if e < 0:
        start = np.int64(t.lists[label, START])
        length = np.int64(t.lists[label, LENGTH])
        if start + length == t.lists[label + 1, START] or length >= max(SHORT, t.lists[label, SLOTS] // 2):
            _tidy(t, label)
        e = start + t.lists[label, LENGTH]
        t.lists[label, LENGTH] += 1
        t.cluster[e] = c
        t.count[e] = 0
        if t.lists[label, SLOTS]:
            t.index[_probe(t, label, c)] = e - start + 1
    t.count[e] += amount
    if len(t.bitmap):
        mark(t.bitmap, label, c - t.dense.shape[1], t.count[e] != 0)


@inlined
def _resize(t: MutableContingency, c: int, change: int) -> None:
    t.size[c] += change
    width = t.dense.shape[1]
    at = c // WIDE if c < width else len(t.largest) - 1
    t.largest[at] = max(t.largest[at], t.size[c])
    t.bands[0] = max(t.bands[0], (c - width) // BAND + 1)


@inlined
def _link(chain: np.ndarray, v: int, head: int) -> None:
    first = chain[head, NEXT]
    chain[v, NEXT] = first
    chain[v, PREVIOUS] = head
    chain[first, PREVIOUS] = chain[head, NEXT] = v


@inlined
def shift(t: MutableContingency, rows: Rows, v: int, c: int, mult: int, time: int) -> None:
    """Count `mult` copies of item v into cluster c, or out of it if negative."""
    t.changed[c] = t.changed[len(t.size) + min(c, t.dense.shape[1]) // WIDE] = time
    _resize(t, c, mult)
    if len(t.chain) and mult > 0:
        _link(t.chain, v, len(rows.codes) + c)
    elif len(t.chain):
        after = t.chain[v, NEXT]
        before = t.chain[v, PREVIOUS]
        t.chain[before, NEXT] = after
        t.chain[after, PREVIOUS] = before
    for j in range(len(rows.weight) if c >= t.dense.shape[1] else 0):
        start = t.lists[rows.start[j] + np.int64(rows.codes[v, j]), START]
        prefetch(t.cluster, start)
        prefetch(t.count, start)
    for j in range(len(rows.weight)):
        code = np.int64(rows.codes[v, j])
        if code != NOISE:
            _bump(t, rows.start[j] + code, c, mult * rows.weight[j])
        if code == MISSING:
            t.absent[c] += mult * rows.weight[j]


@inlined
def look_at(w: Work, rows: Rows, v: int) -> None:
    """Make v the item at hand."""
    k = len(rows.weight)
    row = rows.codes[v]
    named = present = odd = 0
    for j in range(k):
        w.labels[j] = rows.start[j] + np.int64(row[j])
        w.weights[j] = rows.weight[j]
        named += rows.weight[j]
        odd += row[j] < FIRST
    front = k
    back = 0
    present = named
    if odd:
        front = 0
        for j in range(k):
            if row[j] >= FIRST:
                w.labels[front] = rows.start[j] + np.int64(row[j])
                w.weights[front] = rows.weight[j]
                front += 1
                continue
            named -= rows.weight[j]
            if row[j] == MISSING:
                present -= rows.weight[j]
                back += 1
                w.labels[k - back] = rows.start[j] + MISSING
    w.item[LABELS] = front
    w.item[GAPS] = back
    w.item[NAMED] = named
    w.item[PRESENT] = present
    w.item[ROW] = v


@inlined
def count_in(t: MutableContingency, labels: np.ndarray, c: int) -> int:
    total = 0
    if c < t.dense.shape[1]:
        for i in range(len(labels)):
            total += t.dense[labels[i], np.uint64(c)]
    else:
        for i in range(len(labels)):
            e = _find(t, np.int64(labels[i]), c)
            if e >= 0:
                total += t.count[e]
    return total


@inlined
def both_labelled(t: MutableContingency, w: Work, c: int) -> int:
    both = w.item[PRESENT] * t.size[c] - t.absent[c]
    if w.item[GAPS] and t.absent[c]:
        both += count_in(t, w.labels[len(w.labels) - w.item[GAPS] :], c)
    return both


@inlined
def relation(t: MutableContingency, w: Work, c: int, own: int) -> tuple[int, int]:
    """A and A + D between the item at hand and cluster c, less the `own` copies of the item that c holds."""
    if t.size[c] == own:
        return 0, 0
    return count_in(t, w.labels[: w.item[LABELS]], c) - own * w.item[NAMED], both_labelled(t, w, c) - own * w.item[
        PRESENT
    ]


@kernel
def _fill(
    t: MutableContingency, counts: Contingency, partition: np.ndarray, weight: np.ndarray, gap: np.ndarray
) -> None:
    for v in range(len(t.chain)):
        t.chain[v, NEXT] = t.chain[v, PREVIOUS] = v
    for v in range(len(partition) if len(t.chain) else 0):
        if partition[v] >= 0:
            _link(t.chain, v, len(partition) + partition[v])
    for c in range(len(counts.size)):
        _resize(t, c, counts.size[c])
        for e in range(counts.first[c], counts.first[c + 1]):
            label = np.int64(counts.label[e])
            amount = counts.count[e] * weight[label]
            t.total[label] += amount
            if c < t.dense.shape[1]:
                t.dense[label, c] = amount
            else:
                place = t.lists[label, START] + t.lists[label, LENGTH]
                t.cluster[place] = c
                t.count[place] = amount
                t.lists[label, LENGTH] += 1
                if len(t.bitmap):
                    mark(t.bitmap, label, c - t.dense.shape[1], np.bool_(True))
            if gap[label]:
                t.absent[c] += amount
    for label in range(len(weight)):
        if t.lists[label, LENGTH] >= SHORT:
            _tidy(t, label)


def _dense_width(rows: Rows, counts: Contingency, label_rows: np.ndarray | None) -> int:
    """How many clusters get a dense column. For a table that will change, `label_rows` counts all rows' labels."""
    k = len(rows.weight)
    labels = int(rows.start[-1])
    clusters = len(counts.size)
    width = 2 * WIDE if labels <= FEW_LABELS * k else NARROW if labels <= 4 * FEW_LABELS * k else 0
    coming = 0
    if width == 2 * WIDE:
        paying = int(np.count_nonzero(np.diff(counts.first) >= max(labels / DENSE_SPEEDUP, k + 1)))
        if label_rows is not None and 2 * counts.size.sum() < rows.mult.sum():  # most rows are yet to come
            paying = min(2 * paying, clusters)
        if label_rows is not None and np.square(label_rows / len(rows.codes)).sum() > ALIKE * k:
            coming = min(len(rows.codes) // 8, 15 * WIDE)
        width = max(width, min(max(paying, coming), DENSE_CELLS // labels) // WIDE * WIDE)
    if clusters:
        width = min(width, -(-max(clusters + (label_rows is not None), coming) // NARROW) * NARROW)
    return int(width)


def build(rows: Rows, counts: Contingency, *, partition: np.ndarray | None = None, ids: int = 0) -> MutableContingency:
    """A table of the tallied clusters, which should come largest first.

    For a table that will change, `partition` is the partition that was tallied and `ids` the number of cluster numbers.
    """
    k = len(rows.weight)
    labels = int(rows.start[-1])
    clusters = len(counts.size)
    gap = np.zeros(labels, np.bool_)
    gap[rows.start[:-1] + MISSING] = True
    room = None if partition is None else label_rows(rows)
    width = _dense_width(rows, counts, room)
    if room is None:
        items = int(counts.size.max(initial=0))  # no sum spans clusters
        room = np.bincount(counts.label[counts.first[min(width, clusters)] :], minlength=labels)
        most_absent = int(rows.weight[np.bincount(counts.label, minlength=labels)[gap] > 0].sum())
    else:
        items = int(rows.mult.sum())
        most_absent = int(((rows.codes == MISSING) @ rows.weight).max()) if room[gap].any() else 0
        room += (room + 3) // 4
    kind = np.int32 if items * int(rows.weight.sum()) < 2**31 else np.int64
    lists = np.zeros((labels + 1, 3), np.uint32)  # the plan keeps a block below 2^31 cells
    np.cumsum(room, out=lists[1:, START])
    entries = int(lists[-1, START])
    ids = max(ids, clusters, width)
    mapped = partition is not None and labels <= FEW_LABELS * k
    table = MutableContingency(
        dense=np.zeros((labels, width), kind),
        total=np.zeros(labels, np.int64),
        lists=lists,
        cluster=np.empty(entries, np.uint32),
        count=np.empty(entries, kind),
        index=np.empty(2 * entries, np.int32),
        size=np.zeros(ids, np.int64),
        absent=np.zeros(ids, np.int64),
        group=np.zeros(ids, np.int64),
        largest=np.zeros(-(-width // WIDE) + 1, np.int64),
        changed=np.zeros(ids + width // WIDE + 1, np.int64),
        bitmap=empty_bitmap(ids - width if mapped else 0, labels),
        bands=np.zeros(1, np.int64),
        chain=np.empty((len(rows.codes) + ids if mapped else 0, 2), np.int32),
        heaviest=heaviest(rows.weight),
        most_absent=most_absent,
    )
    _fill(
        table,
        counts,
        np.empty(0, np.int64) if partition is None else partition,
        np.repeat(rows.weight, np.diff(rows.start)),
        gap,
    )
    return table


def work_for(table: MutableContingency, rows: Rows) -> Work:
    ids = len(table.size)
    inputs = len(rows.weight)
    return Work(
        labels=np.zeros(inputs, np.uint64),
        weights=np.zeros(inputs, np.int64),
        item=np.array([0, 0, 0, 0, 0, -1]),
        sums=np.zeros(2 * WIDE, table.dense.dtype),
        agree=np.zeros(ids, table.dense.dtype),
        touched=np.zeros(ids + 1, np.uint32),
        deferred=np.zeros(inputs, np.uint64),
        spans=np.zeros((inputs, 2), np.int64),
        query=np.zeros(inputs + VECTOR_BYTES, rows.codes.dtype),
        gaps=np.zeros(inputs + VECTOR_BYTES, rows.codes.dtype),
        wanted=np.zeros(3 * inputs + GROUP, np.uint64),
        words=np.zeros(WORDS, np.uint64),
        found=np.zeros(BAND, np.int64),
    )
