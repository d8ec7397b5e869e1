"""Pieces: the connected components of the *positive* pairs, which are cheaper joined than split.

Splitting a cluster between two pieces never raises the cost, so each piece can be solved alone. A positive pair shares
a label. Inside small labels all pairs are looked at. An item that may have a positive pair through large labels alone
is linked to the node REST instead, and so is left to the general search, with all that is linked to it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernels import links
from ..kernels.codes import FIRST, MISSING, Rows, recode
from ..kernels.components import unite
from ..kernels.crosstab import label_rows
from ..kernels.exact import UNSOLVED, Tiebreak, solve_components
from ..kernels.hashing import scramble
from ..kernels.keys import stable_order, take_rows
from ..kernels.links import Votes
from ..options.search import SearchOptions
from .objective import Objective
from .rows import reserved_labels

REST = -1
SMALL_LABEL = 128  # items; comparing all their pairs takes about as long as sorting and sending them
TINY_LABEL = 32  # items, or half the square root of all if that is less: finer than any k-means run is made
TINY_SHARE = 0.5  # of the labelled cells, which must be in tiny labels for pieces to be sought
MOST_LEFT = 0.75  # of the items; if more are left to the search, it might as well have them all
PROBE_STEP = 67  # one cell in so many shows the very large labels; it is a prime above the number of inputs
PROBE_HITS = 8  # a label with so many is very large; a small one hardly gets two
MOST_PATTERNS = 2048  # all pairs of patterns are compared


def may_split(objective: Objective, options: SearchOptions) -> bool:
    """A limit ties the pieces together, and with a sample or rounded weights they would be those of another problem."""
    is_plain = not (options.limited or options.sample) and objective.has_exact_weights
    return is_plain and len(objective.weights) <= links.MOST_INPUTS


def _tiny(items: int) -> float:
    return min(TINY_LABEL, items**0.5 / 2)


def has_tiny_labels(rows: Rows) -> bool:
    size = label_rows(rows)
    size[reserved_labels(rows)] = 0
    cells = size * np.repeat(rows.weight, np.diff(rows.start)).astype(np.float64)
    return bool(cells[size <= _tiny(len(rows.codes))].sum() > TINY_SHARE * cells.sum())


def seem_tiny(ranges: list[np.ndarray], items: int, weight: np.ndarray) -> bool:
    """Likewise from the codes of some distant ranges of rows. A label is not tiny if its range or the next says so."""
    tiny = labelled = 0.0
    for some, others in zip(ranges, [*ranges[1:], ranges[0]]):
        for ours, theirs, own_weight in zip(some.T, others.T, weight.astype(np.float64)):
            code, labels = recode(ours)
            here = np.bincount(code, minlength=FIRST + len(labels))[FIRST:]
            there = np.bincount(recode(theirs, labels)[0], minlength=FIRST + len(labels))[FIRST:]
            tiny += own_weight * here[np.maximum(here, there * (items / len(others))) <= _tiny(items)].sum()
            labelled += own_weight * here.sum()
    return bool(tiny > TINY_SHARE * labelled)


def votes_of(weight: np.ndarray, p: int, q: int) -> Votes:
    return Votes(weight * (q - p), weight * -p)


def _wide(codes: np.ndarray) -> np.ndarray:
    return np.require(codes, np.uint64, ["C", "W", "A"])


def cell_words(inputs: int) -> int:
    return links.SKETCH + -(-inputs // 8)


def waves(inputs: int) -> list[range]:
    """The inputs are linked a few at a time. Most pairs are then found once, as later cells stand for linked items."""
    return [range(*edges) for edges in pairwise([0, *range(1, inputs, max(2, inputs // 4)), inputs])]


def labelled_cells(codes: np.ndarray, owner: np.ndarray, inputs: range) -> np.ndarray:
    """As `kernels.links` has them. One row counts for a label that very many of these items have."""
    cells = np.empty((len(codes) * len(inputs), cell_words(codes.shape[1])), np.uint64)
    sketch = np.zeros(8 * (cells.shape[1] - links.SKETCH), np.uint8)
    cells = cells[: links.list_cells(_wide(codes), owner, inputs.start, inputs.stop, sketch, cells)]
    drawn = np.sort(cells[::PROBE_STEP, links.LABEL])
    if not (drawn[PROBE_HITS:] == drawn[:-PROBE_HITS]).any():
        return cells
    cells = take_rows(cells.view(np.uint32), stable_order(cells[:, links.LABEL])).view(np.uint64)
    return cells[: links.count_large(cells, SMALL_LABEL)]


class LabelCounts(NamedTuple):
    large: np.ndarray  # a label's key, its input and its size in each row
    small: np.ndarray  # per input, the small labels,
    pairs: np.ndarray  # and the pairs inside them


def link(cells: np.ndarray, votes: Votes) -> tuple[np.ndarray, LabelCounts]:
    """From all cells of some labels: edges that connect the items of each positive pair in a small one."""
    found = links.LinksFound(
        np.empty((len(cells) + 1, 2), np.int64),
        np.empty((len(cells), 3), np.uint64),
        *np.zeros((2, len(votes.apart)), np.int64),
        *np.empty((2, SMALL_LABEL), np.int64),
    )
    order = stable_order(cells[:, links.LABEL])
    edges, large = links.link_cells(cells, cells.view(np.uint8)[:, 8 * links.SKETCH :], order, votes, found)
    return found.edges[:edges], LabelCounts(found.large[:large].copy(), found.labels, found.pairs)


PATTERN = np.dtype([("large", "u8"), ("missing", "u8")])  # of an item: a bit for each input


def patterns_of(codes: np.ndarray, large: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that have a large label, the distinct patterns among them, and which each has."""
    codes = _wide(codes)
    bit = np.uint64(1) << np.arange(codes.shape[1], dtype=np.uint64)
    in_large = np.zeros(len(codes), np.uint64)
    keys = np.empty(len(codes), np.uint64)
    for j in np.unique(large[:, 1]).tolist():
        links.label_keys(codes, j, keys)
        in_large[np.isin(keys, large[large[:, 1] == j, 0])] |= bit[j]
    rows = np.flatnonzero(in_large)
    missing = (codes[rows] == MISSING) @ bit
    one, other = (np.unique(bits, return_inverse=True) for bits in (in_large[rows], missing))
    both, which = np.unique(one[1] * len(other[0]) + other[1], return_inverse=True)
    patterns = np.empty(len(both), PATTERN)
    patterns["large"], patterns["missing"] = one[0][both // len(other[0])], other[0][both % len(other[0])]
    return rows, patterns, which


def may_pair(patterns: np.ndarray, votes: Votes) -> np.ndarray:
    """Which of all distinct patterns would gain from one of them, if they agreed on all their large labels."""
    if len(patterns) > MOST_PATTERNS:
        return np.ones(len(patterns), bool)
    large, missing = (
        (patterns[name][:, None] >> np.arange(len(votes.apart), dtype=np.uint64) & np.uint64(1)).astype(np.int64)
        for name in ("large", "missing")
    )
    gain = (large * (votes.together - votes.apart)) @ large.T + ((1 - missing) * votes.apart) @ (1 - missing).T
    return (gain > 0).any(axis=1)


def tiebreak(names: np.ndarray | None, together: list[int]) -> Tiebreak:
    """`names` are hashes of the ids, and `together` is the number of pairs that each input joins."""
    tags = scramble(np.array([pairs % 2**64 for pairs in together], np.uint64), 0)
    return Tiebreak(np.empty(0, np.uint64) if names is None else names, tags)


def settle(rows: Rows, names: np.ndarray | None, together: list[int]) -> np.ndarray:
    """Each item's cluster, named by one of its items, in an optimum of its piece; UNSOLVED where none is proven."""
    codes = _wide(rows.codes)
    votes = votes_of(rows.weight, rows.p, rows.q)
    root = np.arange(len(codes))
    large = []
    for inputs in waves(codes.shape[1]):
        edges, counts = link(labelled_cells(codes, root, inputs), votes)
        unite(root, 0, *edges.T)
        large.append(counts.large)
    in_large, patterns, which = patterns_of(codes, np.concatenate(large))
    may_pair_otherwise = in_large[may_pair(patterns, votes)[which]]
    unite(root, 0, may_pair_otherwise, np.full(len(may_pair_otherwise), REST))
    kept = np.flatnonzero(root != REST)
    kept = kept[stable_order(root[kept].view(np.uint64))]
    ties = tiebreak(None if names is None else names[kept], together)
    solved, _ = solve_components(codes[kept], root[kept], ties, votes)
    partition = np.full(len(codes), UNSOLVED)
    partition[kept] = np.where(solved == UNSOLVED, UNSOLVED, kept[solved])
    return partition
