"""The choice of an item's best cluster. It is exact; the three parts of the table only find it sooner."""

import numpy as np

from .bitmap import GROUP, fewest_inputs, sharing
from .codes import FIRST, MISSING, NOISE, Rows
from .jit import inlined
from .simd import NARROW, WIDE, count_equal, lanes_of, prefetch, sum_narrow, sum_wide
from .table import (
    GAPS,
    LABELS,
    LENGTH,
    NAMED,
    NEXT,
    PRESENT,
    ROW,
    SHORT,
    SINCE,
    START,
    MutableContingency,
    Work,
    both_labelled,
    count_in,
    relation,
)

# A list longer than LONG, and far longer than another, is probed for the candidates instead of read, where that
# cannot change the choice.
# Lists longer than SHORT are too, but sparingly: each one that is not read lets more candidates through.
LONG = 256
PROBE = 12  # a probe takes as long as reading this many entries
BAND_COST = 3  # and one label in one band of the bitmap this many
FEW_MEMBERS = 48  # up to this many are compared one by one
SELECTIVE = 4  # the bitmap lets too much through unless a cluster needs one in this many of the labels


@inlined
def _sum_columns(t: MutableContingency, w: Work, at: int, labels: np.ndarray, lo: int, columns: int) -> None:
    if columns == WIDE:
        sum_wide(w.sums, at, t.dense, labels, t.dense.shape[1], lo)
    else:
        for c in range(0, columns, NARROW):
            sum_narrow(w.sums, at + c, t.dense, labels, t.dense.shape[1], lo + c)


@inlined
def _best_dense(
    t: MutableContingency, w: Work, p: float, q: float, own: int, stay: float, group: int, most: float
) -> tuple[int, float, float]:
    """The best dense cluster that gains over `most`, that gain, and a ceiling for those too small to look at."""
    best = -1
    skipped = -np.inf
    present = float(w.item[PRESENT])
    labels = w.labels[: w.item[LABELS]]
    gaps = w.labels[len(w.labels) - w.item[GAPS] :]
    for stripe in range(len(t.largest) - 1):
        if not t.largest[stripe]:
            continue
        ceiling = (q - p) * w.item[NAMED] * t.largest[stripe]
        if stripe > 1 and (ceiling < max(most, stay) or t.changed[len(t.size) + stripe] <= w.item[SINCE]):
            skipped = max(skipped, min(ceiling, max(most, stay)))
            continue
        lo = stripe * WIDE
        columns = min(WIDE, t.dense.shape[1] - lo)
        _sum_columns(t, w, np.int64(0), labels, lo, columns)
        _sum_columns(t, w, np.int64(WIDE), gaps, lo, columns)
        size = t.size[lo:]
        absent = t.absent[lo:]
        gap_sums = w.sums[WIDE:]
        better = 0
        for i in range(columns):  # without branches, so that it runs in vectors
            better += q * w.sums[i] - p * (present * size[i] - absent[i] + gap_sums[i]) > most
        for i in range(columns if better else 0):
            gain = q * w.sums[i] - p * (present * size[i] - absent[i] + gap_sums[i])
            if gain > most and size[i] and lo + i != own and t.group[lo + i] == group:
                best, most = lo + i, gain
    return best, most, skipped


@inlined
def _counts_twice(t: MutableContingency, p: float, q: float) -> bool:
    """A missing label is worth the threshold. So where that is at most a half, a shared label counts for two."""
    return (t.most_absent > 0) & (2 * p <= q) & (t.heaviest[-1] == len(t.heaviest) * t.heaviest[0])


@inlined
def _labels_needed(t: MutableContingency, w: Work, p: float, q: float, bar: float) -> int:
    """How many of the item's labels a listed cluster needs to gain over `bar`; 0 if the lists are the quicker way."""
    if not len(t.bitmap):
        return 0
    listed = 0
    for i in range(w.item[LABELS]):
        listed += t.lists[w.labels[i], LENGTH]
    if listed < BAND_COST * t.bands[0] * w.item[LABELS]:
        return 0
    weight = (p * w.item[PRESENT] + np.floor(bar / t.largest[-1])) / q * (1 - 1e-14)
    needed = fewest_inputs(t.heaviest, np.int64(weight))
    if needed * SELECTIVE <= w.item[LABELS]:
        return 0
    return np.int64(2 * weight) // t.heaviest[0] + 1 if _counts_twice(t, p, q) else needed


@inlined
def _gain_by_members(t: MutableContingency, w: Work, rows: Rows, row: np.ndarray, c: int) -> float:
    """In a small cluster, comparing the item with each member is many times quicker than probing the lists."""
    n, k = rows.codes.shape
    equal = t.heaviest[-1] == k and t.heaviest[0] == 1
    agree = both = 0
    u = np.int64(t.chain[n + c, NEXT])
    while u < n:
        same = 0
        labelled = w.item[PRESENT]
        if equal and (n - 1 - u) * k >= lanes_of(w.query):  # a vector runs on into the next row
            for j in range(0, k, lanes_of(w.query)):
                same += count_equal(w.query, j, rows.codes, u * k + j)
                if t.most_absent:
                    labelled -= count_equal(w.gaps, j, rows.codes, u * k + j)
        else:
            member = rows.codes[u]
            labelled = 0
            for j in range(k):
                same += rows.weight[j] * (w.query[j] == member[j])
                labelled += rows.weight[j] * ((row[j] != MISSING) & (member[j] != MISSING))
        agree = agree + same * rows.mult[u]
        both = both + labelled * rows.mult[u]
        u = np.int64(t.chain[u, NEXT])
    return float(rows.q) * agree - float(rows.p) * both


@inlined
def _best_in_bitmap(t: MutableContingency, w: Work, rows: Rows, own: int, group: int, needed: int) -> tuple[int, float]:
    """The best listed cluster among those with `needed` of the item's labels. A missing one may stand for any."""
    count = np.int64(0)
    row = rows.codes[w.item[ROW]]
    for j in range(len(row)):
        w.query[j] = row[j] * (row[j] >= FIRST)
    for j in range(len(row) if t.most_absent else 0):
        w.gaps[j] = MISSING * (row[j] != MISSING)
    for _ in range(1 + _counts_twice(t, float(rows.p), float(rows.q))):
        for i in range(w.item[LABELS]):
            w.wanted[count + i] = w.labels[i]
        count += w.item[LABELS]
    for j in range(len(rows.weight) if t.most_absent else 0):
        w.wanted[count] = rows.start[j] + MISSING
        count += row[j] != MISSING
    while count % GROUP:
        w.wanted[count] = NOISE
        count += 1
    best, most = -1, 0.0
    for band in range(t.bands[0]):
        for i in range(sharing(t.bitmap, band, w.wanted[:count], needed, w.words, w.found)):
            c = t.dense.shape[1] + w.found[i]
            if t.changed[c] <= w.item[SINCE] or c == own or t.group[c] != group:
                continue
            if t.size[c] <= FEW_MEMBERS:
                gain = _gain_by_members(t, w, rows, row, c)
            else:
                gain = float(rows.q) * count_in(t, w.labels[: w.item[LABELS]], c) - float(rows.p) * both_labelled(
                    t, w, c
                )
            if gain > most:
                best, most = c, gain
    return best, most


@inlined
def _sift(t: MutableContingency, w: Work, touched: int, too_little: int) -> int:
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
def _read_for_touched(t: MutableContingency, w: Work, labels: np.ndarray) -> None:
    for i in range(len(labels)):
        start = np.int64(t.lists[labels[i], START])
        for e in range(start, start + t.lists[labels[i], LENGTH]):
            u = t.cluster[np.uint64(e)]
            w.agree[u] += t.count[np.uint64(e)] * (w.agree[u] > 0)


@inlined
def _best_sparse(
    t: MutableContingency, w: Work, p: float, q: float, own: int, group: int, among: int
) -> tuple[int, float]:
    """The best listed cluster with a positive gain or, if `among` is not 0, the best of the first `among`."""
    # A cluster that shares only the deferred labels has no positive gain.
    spare = 0 if among else np.int64(p) * (w.item[PRESENT] - t.most_absent) // np.int64(q)
    touched = deferred = skipped = unread = np.int64(0)
    shortest = 1 << 40
    for i in range(w.item[LABELS]):
        w.spans[i, START] = t.lists[w.labels[i], START]
        w.spans[i, LENGTH] = t.lists[w.labels[i], LENGTH]
        prefetch(t.cluster, w.spans[i, START])
        prefetch(t.count, w.spans[i, START])
        shortest = min(shortest, w.spans[i, LENGTH]) if w.spans[i, LENGTH] else shortest
    for longer, share in ((max(LONG, 8 * shortest), 1.0), (4 * SHORT, 0.7), (SHORT, 0.6)):
        for i in range(w.item[LABELS]):
            if w.spans[i, LENGTH] > longer and skipped + w.weights[i] <= spare * share:
                skipped += w.weights[i]
                unread += w.spans[i, LENGTH]
                w.deferred[deferred] = w.labels[i]
                w.spans[i, LENGTH] = 0
                deferred += 1
    for i in range(w.item[LABELS]):
        for e in range(w.spans[i, START], w.spans[i, START] + w.spans[i, LENGTH]):
            u = t.cluster[np.uint64(e)]
            count = t.count[np.uint64(e)]
            before = w.agree[u]
            w.touched[np.uint64(touched)] = u
            touched += (before == 0) & (count != 0)
            w.agree[u] = before + count
    if PROBE * touched * deferred > unread:
        touched = _sift(t, w, touched, spare - skipped)
        if PROBE * touched * deferred > unread:
            _read_for_touched(t, w, w.deferred[:deferred])
            deferred = skipped = 0
    best = -1
    most = -np.inf if among else 0.0
    present = w.item[PRESENT]
    for i in range(t.dense.shape[1] if among else 0, among if among else touched):
        c = i if among else np.int64(w.touched[i])
        size = t.size[c]
        if q * (w.agree[c] + skipped * size) - p * (present * size - t.absent[c]) < most:
            continue
        if size and c != own and t.group[c] == group:
            gain = q * (w.agree[c] + count_in(t, w.deferred[:deferred], c)) - p * both_labelled(t, w, c)
            if gain > most or (gain == most and c < best):
                best, most = c, gain
    for i in range(touched):
        w.agree[w.touched[i]] = 0
    return best, most if best >= 0 else -np.inf


@inlined
def weigh(t: MutableContingency, w: Work, rows: Rows, c: int, own: int) -> tuple[float, float]:
    """The item's gain in cluster c, and a ceiling on its gain in any other."""
    agree, both = relation(t, w, c, own)
    elsewhere = -agree - own * w.item[NAMED]
    for i in range(w.item[LABELS]):
        elsewhere += t.total[w.labels[i]]
    return float(rows.q) * agree - float(rows.p) * both, float(rows.q - rows.p) * elsewhere


@inlined
def best_other(
    t: MutableContingency, w: Work, rows: Rows, own: int, stay: float, group: int, among: int
) -> tuple[int, float]:
    """The item's best cluster but its own, where it gains `stay`. The lowest number wins a tie.

    If none beats `stay`, the gain returned may be only a ceiling.
    A gain that is not positive only counts if `among`, the number of clusters, is given. Else (-1, 0) is returned.
    """
    p, q = float(rows.p), float(rows.q)
    best, most, skipped = _best_dense(t, w, p, q, own, stay, group, -np.inf if among else 0.0)
    bar = max(most, stay)
    ceiling = (q - p) * w.item[NAMED] * t.largest[-1]
    if t.largest[-1] and ceiling < bar:
        skipped = max(skipped, ceiling)
    elif t.largest[-1]:
        needed = 0 if among else _labels_needed(t, w, p, q, bar)
        if needed:
            other, gain = _best_in_bitmap(t, w, rows, own, group, needed)
            skipped = bar
        else:
            other, gain = _best_sparse(t, w, p, q, own, group, among)
        if gain > most:
            best, most = other, gain
    return best, max(most, skipped)
