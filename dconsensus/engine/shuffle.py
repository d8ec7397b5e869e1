"""The shuffle: calls leave runs of records sorted by `key`, and each call of the next stage reads a range of keys.

No call reads from more than about FAN_IN runs. Where there are more, they are first merged in groups, so that
requests and bytes grow in step with the data.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels.keys import in_buckets, stable_order, take_rows
from .scratch import Call, Piece

END = 1 << 64  # beyond every key
PAGES = 256  # of a run; a reader takes whole pages
FINE_PAGES = 2048
LEAST_BUCKET_BITS = 10
FAN_IN = 32
LOCAL_PIECE = 512  # records; on a local disk, reading so many at a time beats merging
MERGE_FAN_IN = 128  # the most runs that become one at a time. So there is one level up to 4,096 runs, and two beyond.
MERGE_LOAD = 12  # a merge only copies, so it takes this many times the records of a call that works on them


class SortedRun(NamedTuple):
    piece: Piece
    page_rows: int
    keys: np.ndarray  # the first of each page, and the last of all


Layer = list[SortedRun]  # runs whose keys do not overlap


def records_of(**columns: np.ndarray) -> np.ndarray:
    kinds = [(name, "u8" if name == "key" else column.dtype, column.shape[1:]) for name, column in columns.items()]
    records = np.empty(len(columns["key"]), kinds)
    for name, column in columns.items():
        records[name] = column
    return records


def _opaque(records: np.ndarray) -> np.ndarray:
    """Records as plain bytes, which NumPy copies many times faster than field by field."""
    return records.view(np.dtype((np.void, records.dtype.itemsize)))


def take(records: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if records.dtype.itemsize % 4 or not records.flags.c_contiguous:
        return _opaque(records).take(rows).view(records.dtype)
    words = records.view(np.uint32).reshape(len(records), records.dtype.itemsize // 4)
    return take_rows(words, rows).view(records.dtype).reshape(-1)


def by_key(records: np.ndarray) -> np.ndarray:
    keys = records["key"]
    is_sorted = all((some[1:] >= some[:-1]).all() for some in (keys[:: len(keys) // 100 + 1], keys))
    return records if is_sorted else take(records, stable_order(keys))


def from_words(words: np.ndarray) -> np.ndarray:
    """The rows of a matrix of 64-bit words, as records whose key is the first."""
    return words.view([("key", "u8"), ("rest", "u8", (words.shape[1] - 1,))]).reshape(-1)


def as_words(records: np.ndarray) -> np.ndarray:
    return records.view(np.uint64).reshape(len(records), -1)


def emit(call: Call, kind: str, records: np.ndarray, pages: int = PAGES) -> list[Layer]:
    """Keep records for a shuffle. The lists that calls return are simply added up."""
    if not len(records):
        return []
    records, page_rows = by_key(records), -(-len(records) // pages)
    keys = np.append(records["key"][::page_rows], records["key"][-1])
    return [[SortedRun(call.keep(kind, records, page_rows), page_rows, keys)]]


def _fine_pages(records: int) -> int:
    return min(max(PAGES, records // LOCAL_PIECE), FINE_PAGES)


def emit_finely(call: Call, kind: str, records: np.ndarray) -> list[Layer]:
    """In small pages, for a shuffle that many calls may read without a merge."""
    return emit(call, kind, records, _fine_pages(len(records)))


def bucket_bits(records: int, most: int) -> int:
    """For about so many records in all, of which a call takes `most`: enough that it takes many buckets."""
    return max(LEAST_BUCKET_BITS, (16 * records // most).bit_length())


def emit_hashed(call: Call, kind: str, words: np.ndarray, bits: int) -> list[Layer]:
    """Rows of words, the first of which is a hash. They are sorted only by its leading `bits`, which is quicker.

    The keys of the pages are cut likewise, so ranges end between buckets. All runs of a shuffle need the same `bits`.
    """
    if not len(words):
        return []
    records = from_words(in_buckets(words, bits))
    page_rows = -(-len(records) // _fine_pages(len(records)))
    keys = np.append(records["key"][::page_rows], records["key"][-1]) >> np.uint64(64 - bits) << np.uint64(64 - bits)
    return [[SortedRun(call.keep(kind, records, page_rows), page_rows, keys)]]


def count_records(layers: Sequence[Layer]) -> int:
    return sum(run.piece.hi for layer in layers for run in layer)


class Span(NamedTuple):
    """What one call reads: of the runs first:last, the records with lo <= key < hi."""

    first: int
    last: int
    lo: int
    hi: int


class Spans(NamedTuple):
    """The layout of shuffled records."""

    runs: list[SortedRun]
    bounds: np.ndarray  # each run's least and greatest key
    spans: list[Span]

    @classmethod
    def of(cls, layers: Sequence[Layer], spans: list[Span]) -> "Spans":
        runs = [run for layer in layers for run in layer]
        return cls(runs, np.array([run.keys[[0, -1]] for run in runs], np.uint64).reshape(-1, 2), spans)

    def pieces(self, index: int) -> list[Piece]:
        span = self.spans[index]
        pieces = []
        least = np.uint64(span.lo)
        greatest = np.uint64(span.hi - 1)
        bounds = self.bounds[span.first : span.last]
        for i in np.flatnonzero((bounds[:, 0] <= greatest) & (bounds[:, 1] >= least)):
            piece, page_rows, keys = self.runs[span.first + i]
            start = max(0, int(keys.searchsorted(least)) - 1) * page_rows
            pieces.append(piece.cut(start, min(piece.hi, int(keys.searchsorted(greatest, "right")) * page_rows)))
        return pieces

    def assemble(self, index: int, arrays: list[np.ndarray]) -> np.ndarray | None:
        span = self.spans[index]
        parts = []
        for records in arrays:
            keys = records["key"]  # NumPy's own search would copy them
            lo, hi = bisect_left(keys, np.uint64(span.lo)), bisect_right(keys, np.uint64(span.hi - 1))
            parts.append(_opaque(records[lo:hi]))
        return np.concatenate(parts).view(arrays[0].dtype) if any(map(len, parts)) else None


def _even_edges(runs: Sequence[SortedRun], most: int) -> list[int]:
    """Ranges of keys with up to about `most` records each. Records with one key stay together."""
    total = sum(run.piece.hi for run in runs)
    if total <= most:
        return [0, END] if runs else []
    keys = np.concatenate([run.keys[:-1] for run in runs])
    order = np.argsort(keys, kind="stable")
    passed = np.cumsum(np.repeat([run.page_rows for run in runs], [len(run.keys) - 1 for run in runs])[order])
    count = -(-total * 10 // (most * 9))  # a tenth is spare, as the pages tell only roughly where keys lie
    cuts = keys[order[passed.searchsorted(np.arange(1, count) * (passed[-1] / count))]]
    return sorted({0, *cuts.tolist(), END})


def _within_groups(groups: Sequence[Sequence[Layer]], most: int) -> Spans:
    """Each group of layers is cut into ranges by itself."""
    spans = []
    first = 0
    for group in groups:
        runs = [run for layer in group for run in layer]
        spans += [Span(first, first + len(runs), *edges) for edges in pairwise(_even_edges(runs, most))]
        first += len(runs)
    return Spans.of([layer for group in groups for layer in group], spans)


def even_ranges(layers: list[Layer], most: int) -> Spans:
    return _within_groups([layers], most)


def ranges_at(layers: list[Layer], edges: Sequence[int]) -> Spans:
    runs = sum(map(len, layers))
    return Spans.of(layers, [Span(0, runs, lo, hi) for lo, hi in pairwise(edges)])


def batches(layers: list[Layer], most: int) -> Spans:
    """No shuffle: layers that follow each other are read together, and a large one in ranges."""
    groups = list[list[Layer]]()
    load = most
    for layer in layers:
        if load + count_records([layer]) > most:
            groups.append([])
            load = 0
        groups[-1].append(layer)
        load += count_records([layer])
    return _within_groups(groups, most)


def needs_merging(layers: int, readers: int) -> bool:
    return layers * readers > FAN_IN * (layers + readers)


def merge_ranges(layers: list[Layer], most: int) -> Spans:
    count = max(FAN_IN, -(-len(layers) // MERGE_FAN_IN))
    return _within_groups(
        [layers[len(layers) * i // count : len(layers) * (i + 1) // count] for i in range(count)], most
    )


def merge(call: Call, records: np.ndarray | None) -> list[list[Layer]]:
    return [[] if records is None else emit(call, "merged", records, PAGES * MERGE_LOAD)]


def merged_layers(emitted: list[list[Layer]], read: Spans) -> list[Layer]:
    """The ranges of one group make one layer."""
    layers: dict[int, Layer] = {}
    for span, own in zip(read.spans, emitted):
        layers.setdefault(span.first, []).extend(run for layer in own for run in layer)
    return [layer for layer in layers.values() if layer]
