"""Average linkage by nearest-neighbour chains. SciPy's starts from single items; this starts from clusters."""

from typing import NamedTuple

import numpy as np

from .jit import kernel


class _Forest(NamedTuple):
    """Each tree is a list of leaves, and is known by its first."""

    roots: np.ndarray
    last: np.ndarray
    after: np.ndarray  # per leaf, the next in its list,
    similarity: np.ndarray  # and the similarity at which the two were joined
    chain: np.ndarray


@kernel
def _link(agree: np.ndarray, both: np.ndarray, forest: _Forest) -> None:
    trees = len(agree)
    length = 0
    while trees > 1:
        if not length:
            forest.chain[0] = forest.roots[0]
            length = 1
        a = forest.chain[length - 1]
        before = forest.chain[length - 2] if length > 1 else -1
        b = before
        most = agree[a, before] / max(both[a, before], 1.0) if length > 1 else -1.0
        for c in forest.roots[:trees]:
            similarity = agree[a, np.uint64(c)] / max(both[a, np.uint64(c)], 1.0)
            if similarity > most * (1 + 1e-12) and c != a:  # a rounding error must not lead the chain in a circle
                b = c
                most = similarity
        if b != before:
            forest.chain[length] = b
            length = length + 1
            continue
        a, b, length, kept = min(a, b), max(a, b), length - 2, 0
        forest.after[forest.last[a]] = b
        forest.similarity[forest.last[a]] = most
        forest.last[a] = forest.last[b]
        for c in forest.roots[:trees]:
            agree[c, a] = agree[a, c] = agree[a, c] + agree[b, c]
            both[c, a] = both[a, c] = both[a, c] + both[b, c]
            forest.roots[kept] = c
            kept += c != b
        trees = kept


def link(agree: np.ndarray, both: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The leaves from left to right, and the similarity at which each two neighbours are joined.

    The similarity of two clusters is the ratio of their sums in the two matrices, which are used up.
    """
    m = len(agree)
    forest = _Forest(np.arange(m), np.arange(m), np.zeros(m, np.int64), np.zeros(m), np.zeros(m + 1, np.int64))
    _link(agree, both, forest)
    order = [0]
    after = forest.after.tolist()
    while len(order) < m:
        order.append(after[order[-1]])
    return np.array(order), forest.similarity[order[:-1]]
