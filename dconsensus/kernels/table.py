"""The count table, and the choice of an item's best cluster, which LocalSearch, ILS and Vote all share.

Counts are multiplied by their input's weight. For an item v and a cluster c, the weight that agrees is the sum of
c's counts at v's labels. The weight that has labels for both is `present·size[c] − absent[c]` plus c's counts at
"missing" in the inputs that v is missing from.
"""

from typing import NamedTuple

import numpy as np

from .codes import FIRST, MISSING, NOISE, Rows
from .jit import inlined, kernel
from .simd import NARROW, WIDE, prefetch, sum_narrow, sum_wide
from .tally import Tally

SHORT = 12  # a longer list gets a hash index
# A list longer than LONG, and far longer than another, is probed for the candidates instead of read, where that
# cannot change the choice.
# Lists longer than SHORT are too, but sparingly: each one that is not read lets more candidates through.
LONG = 256
PROBE = 12  # a probe takes as long as reading this many entries


class Table(NamedTuple):
    """The first `dense.shape[1]` clusters have a dense column each; the others stand in per-label lists."""

    dense: np.ndarray  # label × cluster
    total: np.ndarray  # per label, over all clusters
    lists: np.ndarray  # label × (start, length, size of its index); a label's room ends at the next one's start
    cluster: np.ndarray  # list entries; one whose count fell to 0 stays until its list is full
    count: np.ndarray
    index: np.ndarray  # from twice a list's start: 1 + the place of a cluster in the list
    size: np.ndarray  # per cluster
    absent: np.ndarray  # per cluster, the weight of its missing cells
    group: np.ndarray  # per cluster; an item only joins clusters of its own group
    largest: np.ndarray  # one number, which no listed cluster's size exceeds
    most_absent: int  # the most weight that any one item is missing


class Work(NamedTuple):
    """One thread's view of the item at hand."""

    labels: np.ndarray  # the item's labels from the front, its "missing" labels from the back
    weights: np.ndarray
    item: np.ndarray  # counts of both kinds; the weight of its labels; that weight with noise
    sums: np.ndarray  # dense accumulators for both kinds
    agree: np.ndarray  # sparse accumulator
    touched: np.ndarray
    deferred: np.ndarray
    spans: np.ndarray  # start and length of the list of each label


@inlined
def _probe(t: Table, label: int, c: int) -> int:
    """The place in `index` at which a cluster stands, or would."""
    start, slots = np.int64(t.lists[label, 0]), np.int64(t.lists[label, 2])
    slot = (((c * 0x9E3779B1) & 0xFFFFFFFF) * slots) >> 32
    while t.index[2 * start + slot] and t.cluster[start + t.index[2 * start + slot] - 1] != c:
        slot = slot + 1 if slot + 1 < slots else 0
    return 2 * start + slot


@inlined
def _find(t: Table, label: int, c: int) -> int:
    start = np.int64(t.lists[label, 0])
    if t.lists[label, 2]:
        place = t.index[_probe(t, label, c)]
        return start + place - 1 if place else -1
    for e in range(start, start + t.lists[label, 1]):
        if t.cluster[np.uint64(e)] == c:
            return e
    return -1


@kernel
def _tidy(t: Table, label: int) -> None:
    """Drop a list's empty entries and index it anew, with room to grow."""
    start, length = np.int64(t.lists[label, 0]), 0
    for e in range(start, start + t.lists[label, 1]):
        if t.count[e]:
            t.cluster[start + length], t.count[start + length] = t.cluster[e], t.count[e]
            length += 1
    slots = min(2 * (t.lists[label + 1, 0] - start), 8 * length) if length >= SHORT else 0
    t.lists[label, 1], t.lists[label, 2] = length, slots
    t.index[2 * start : 2 * start + slots] = 0
    for place in range(length if slots else 0):
        t.index[_probe(t, label, np.int64(t.cluster[start + place]))] = place + 1


@inlined
def _bump(t: Table, label: int, c: int, amount: int) -> None:
    t.total[label] += amount
    if c < t.dense.shape[1]:
        t.dense[label, c] += amount
        return
    e = _find(t, label, c)
    if e < 0:
        start, length = np.int64(t.lists[label, 0]), np.int64(t.lists[label, 1])
        if start + length == t.lists[label + 1, 0] or length >= max(SHORT, t.lists[label, 2] // 2):
            _tidy(t, label)
        e = start + t.lists[label, 1]
        t.lists[label, 1] += 1
        t.cluster[e], t.count[e] = c, 0
        if t.lists[label, 2]:
            t.index[_probe(t, label, c)] = e - start + 1
    t.count[e] += amount


@inlined
def shift(t: Table, rows: Rows, v: int, c: int, mult: int) -> None:
    """Count `mult` copies of item v into cluster c, or out of it if negative."""
    t.size[c] += mult
    if c >= t.dense.shape[1]:
        t.largest[0] = max(t.largest[0], t.size[c])
    for j in range(len(rows.weight) if c >= t.dense.shape[1] else 0):
        start = t.lists[rows.start[j] + np.int64(rows.codes[v, j]), 0]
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
    front, back, present = k, 0, named
    if odd:
        front = 0
        for j in range(k):
            if row[j] >= FIRST:
                w.labels[front], w.weights[front] = rows.start[j] + np.int64(row[j]), rows.weight[j]
                front += 1
                continue
            named -= rows.weight[j]
            if row[j] == MISSING:
                present -= rows.weight[j]
                back += 1
                w.labels[k - back] = rows.start[j] + MISSING
    w.item[0], w.item[1], w.item[2], w.item[3] = front, back, named, present


@inlined
def _sum(t: Table, labels: np.ndarray, c: int) -> int:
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
def _both(t: Table, w: Work, c: int) -> int:
    both = w.item[3] * t.size[c] - t.absent[c]
    if w.item[1] and t.absent[c]:
        both += _sum(t, w.labels[len(w.labels) - w.item[1] :], c)
    return both


@inlined
def relation(t: Table, w: Work, c: int, own: int) -> tuple[int, int]:
    """A and A + D between the item at hand and cluster c, less the `own` copies of the item that c holds."""
    if t.size[c] == own:
        return 0, 0
    return _sum(t, w.labels[: w.item[0]], c) - own * w.item[2], _both(t, w, c) - own * w.item[3]


@inlined
def _best_dense(t: Table, w: Work, p: float, q: float, own: int, group: int) -> tuple[int, float]:
    width = t.dense.shape[1]
    for at, labels in ((0, w.labels[: w.item[0]]), (width, w.labels[len(w.labels) - w.item[1] :])):
        for c in range(0, width - WIDE + 1, WIDE):
            sum_wide(w.sums, at + c, t.dense, labels, width, c)
        for c in range(width - width % WIDE, width, NARROW):
            sum_narrow(w.sums, at + c, t.dense, labels, width, c)
    best, most, present = -1, -np.inf, w.item[3]
    for c in range(width):
        gain = q * w.sums[c] - p * (present * t.size[c] - t.absent[c] + w.sums[width + c])
        if gain > most and t.size[c] and c != own and t.group[c] == group:
            best, most = c, gain
    return best, most


@inlined
def _sift(t: Table, w: Work, touched: int, too_little: int) -> int:
    """Forget the touched clusters whose sums are at most `too_little` an item. Returns how many are left."""
    left = 0
    for i in range(touched):
        u = w.touched[i]
        kept = w.agree[u] > too_little * t.size[u]
        w.touched[np.uint64(left)] = u
        w.agree[u] *= kept
        left += kept
    return left


@inlined
def _read_for_touched(t: Table, w: Work, labels: np.ndarray) -> None:
    for i in range(len(labels)):
        start = np.int64(t.lists[labels[i], 0])
        for e in range(start, start + t.lists[labels[i], 1]):
            u = t.cluster[np.uint64(e)]
            w.agree[u] += t.count[np.uint64(e)] * (w.agree[u] > 0)


@inlined
def _best_sparse(t: Table, w: Work, p: float, q: float, own: int, group: int, among: int) -> tuple[int, float]:
    """The best listed cluster with a positive gain or, if `among` is not 0, the best of the first `among`."""
    # A cluster that shares only the deferred labels has no positive gain.
    spare = 0 if among else np.int64(p) * (w.item[3] - t.most_absent) // np.int64(q)
    touched = deferred = skipped = unread = 0
    shortest = 1 << 40
    for i in range(w.item[0]):
        w.spans[i, 0], w.spans[i, 1] = t.lists[w.labels[i], 0], t.lists[w.labels[i], 1]
        prefetch(t.cluster, w.spans[i, 0])
        prefetch(t.count, w.spans[i, 0])
        shortest = min(shortest, w.spans[i, 1]) if w.spans[i, 1] else shortest
    for longer, share in ((max(LONG, 8 * shortest), 1.0), (4 * SHORT, 0.7), (SHORT, 0.6)):
        for i in range(w.item[0]):
            if w.spans[i, 1] > longer and skipped + w.weights[i] <= spare * share:
                skipped += w.weights[i]
                unread += w.spans[i, 1]
                w.deferred[deferred], w.spans[i, 1] = w.labels[i], 0
                deferred += 1
    for i in range(w.item[0]):
        for e in range(w.spans[i, 0], w.spans[i, 0] + w.spans[i, 1]):
            u, count = t.cluster[np.uint64(e)], t.count[np.uint64(e)]
            before = w.agree[u]
            w.touched[np.uint64(touched)] = u
            touched += (before == 0) & (count != 0)
            w.agree[u] = before + count
    if PROBE * touched * deferred > unread:
        touched = _sift(t, w, touched, spare - skipped)
        if PROBE * touched * deferred > unread:
            _read_for_touched(t, w, w.deferred[:deferred])
            deferred = skipped = 0
    best, most, present = -1, -np.inf if among else 0.0, w.item[3]
    for i in range(t.dense.shape[1] if among else 0, among if among else touched):
        c = i if among else np.int64(w.touched[i])
        size = t.size[c]
        if q * (w.agree[c] + skipped * size) - p * (present * size - t.absent[c]) < most:
            continue
        if size and c != own and t.group[c] == group:
            gain = q * (w.agree[c] + _sum(t, w.deferred[:deferred], c)) - p * _both(t, w, c)
            if gain > most or (gain == most and c < best):
                best, most = c, gain
    for i in range(touched):
        w.agree[w.touched[i]] = 0
    return best, most if best >= 0 else -np.inf


@inlined
def weigh(t: Table, w: Work, rows: Rows, c: int, own: int) -> tuple[float, float]:
    """The item's gain in cluster c, and a ceiling on its gain in any other."""
    agree, both = relation(t, w, c, own)
    elsewhere = -agree - own * w.item[2]
    for i in range(w.item[0]):
        elsewhere += t.total[w.labels[i]]
    return float(rows.q) * agree - float(rows.p) * both, float(rows.q - rows.p) * elsewhere


@inlined
def best_other(t: Table, w: Work, rows: Rows, own: int, stay: float, group: int, among: int) -> tuple[int, float]:
    """The item's best cluster but its own, where it gains `stay`. The lowest number wins a tie.

    If none beats `stay`, the gain returned may be only a ceiling.
    A gain that is not positive only counts if `among`, the number of clusters, is given. Else (-1, 0) is returned.
    """
    p, q = float(rows.p), float(rows.q)
    best, most = _best_dense(t, w, p, q, own, group)
    ceiling = (q - p) * w.item[2] * t.largest[0]
    if ceiling < max(most, stay):
        most = max(most, ceiling if t.largest[0] else most)
    elif t.largest[0]:
        other, gain = _best_sparse(t, w, p, q, own, group, among)
        if gain > most:
            best, most = other, gain
    return (best, most) if among or most > 0 else (-1, 0.0)


@kernel
def _fill(t: Table, counts: Tally, weight: np.ndarray, gap: np.ndarray) -> None:
    for c in range(len(counts.size)):
        t.size[c] = counts.size[c]
        for e in range(counts.first[c], counts.first[c + 1]):
            label = np.int64(counts.label[e])
            amount = counts.count[e] * weight[label]
            t.total[label] += amount
            if c < t.dense.shape[1]:
                t.dense[label, c] = amount
            else:
                place = t.lists[label, 0] + t.lists[label, 1]
                t.cluster[place], t.count[place] = c, amount
                t.lists[label, 1] += 1
            if gap[label]:
                t.absent[c] += amount
    for label in range(len(weight)):
        if t.lists[label, 1] >= SHORT:
            _tidy(t, label)


def build(rows: Rows, counts: Tally, *, room: np.ndarray | None = None, ids: int = 0) -> Table:
    """A table of the tallied clusters, which should come largest first.

    For a table that will change, `room` is the number of rows with each label and `ids` that of cluster numbers.
    """
    k, labels, clusters = len(rows.weight), int(rows.start[-1]), len(counts.size)
    gap = np.zeros(labels, np.bool_)
    gap[rows.start[:-1] + MISSING] = True
    # A dense column pays while its cluster is likely to hold any given label, so while labels are few.
    width = 64 if labels <= 256 * k else 8 if labels <= 1024 * k else 0
    if clusters:
        width = min(width, -(-(clusters + (room is not None)) // NARROW) * NARROW)
    if room is None:
        items = int(counts.size.sum())
        room = np.bincount(counts.label[counts.first[min(width, clusters)] :], minlength=labels)
        most_absent = int(rows.weight[np.bincount(counts.label, minlength=labels)[gap] > 0].sum())
    else:
        items = int(rows.mult.sum())
        most_absent = int(((rows.codes == MISSING) @ rows.weight).max()) if room[gap].any() else 0
        room = room + (room + 3) // 4
    kind = np.int32 if items * int(rows.weight.sum()) < 2**31 else np.int64
    lists = np.zeros((labels + 1, 3), np.uint32)  # the plan keeps a block below 2^31 cells
    np.cumsum(room, out=lists[1:, 0])
    entries, ids = int(lists[-1, 0]), max(ids, clusters, width)
    table = Table(
        np.zeros((labels, width), kind),
        np.zeros(labels, np.int64),
        lists,
        np.empty(entries, np.uint32),
        np.empty(entries, kind),
        np.empty(2 * entries, np.int32),
        np.zeros(ids, np.int64),
        np.zeros(ids, np.int64),
        np.zeros(ids, np.int64),
        np.array([counts.size[width:].max(initial=0)]),
        most_absent,
    )
    _fill(table, counts, np.repeat(rows.weight, np.diff(rows.start)), gap)
    return table


def work_for(table: Table, inputs: int) -> Work:
    ids = len(table.size)
    return Work(
        np.zeros(inputs, np.uint64),
        np.zeros(inputs, np.int64),
        np.zeros(4, np.int64),
        np.zeros(2 * table.dense.shape[1], table.dense.dtype),
        np.zeros(ids, table.dense.dtype),
        np.zeros(ids + 1, np.uint32),
        np.zeros(inputs, np.uint64),
        np.zeros((inputs, 2), np.int64),
    )
