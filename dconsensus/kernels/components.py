"""Union-find on one range of a graph's nodes. A node's parent is never above it, so a root is its component's least."""

import numpy as np

from .jit import kernel


@kernel
def _unite(parent: np.ndarray, lo: int, upper: np.ndarray, lower: np.ndarray) -> int:
    """Rem's algorithm. The edges that lead out of the range are written over the first ones, and counted."""
    left = 0
    for edge in range(len(upper)):
        high, low = upper[edge], lower[edge]
        while high >= lo and parent[high - lo] != low:
            above = parent[high - lo]
            parent[high - lo] = min(above, low)
            if above == high:
                break
            high, low = max(above, low), min(above, low)
        if high < lo:
            upper[left], lower[left] = high, low
            left += 1
    for node in range(len(parent)):
        if parent[node] >= lo:
            parent[node] = parent[parent[node] - lo]
    return left


def unite(parent: np.ndarray, lo: int, upper: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add edges, whose upper ends are in the range of nodes from `lo` that `parent` covers. It is changed in place.

    Afterwards each parent is a root or lies below the range. Returns the edges that must be added there.
    """
    upper, lower = upper.astype(np.int64), lower.astype(np.int64)
    left = _unite(parent, lo, upper, lower)
    return upper[:left], lower[:left]
