"""Tables of label × cluster in 16 bits, for vector code. Like clusters share a tile, so an item looks at few tiles."""

from typing import NamedTuple

import numpy as np

from .between import between
from .crosstab import Contingency
from .linkage import link
from .simd import TILE_LANES, aligned_zeros

MOST_LINKED = 2048  # clusters; more keep their order


class Tiles(NamedTuple):
    shares: np.ndarray  # label × column
    ceilings: np.ndarray  # label × tile: the largest share in it
    cluster: np.ndarray  # of each column


class TileSums(NamedTuple):
    """One thread's sums for the item at hand."""

    shares: np.ndarray
    ceilings: np.ndarray
    visited: np.ndarray  # the first columns of the tiles that were summed


def padded(columns: int) -> int:
    return -(-columns // TILE_LANES) * TILE_LANES


def like_ones_together(counts: Contingency, start: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """An order of the clusters. No result depends on it."""
    if 2 * TILE_LANES < len(counts.size) <= MOST_LINKED:
        return link(*between(counts, start, weight))[0]
    return np.arange(len(counts.size))


def empty_shares(labels: int, clusters: int) -> np.ndarray:
    return aligned_zeros((labels, padded(clusters)), np.uint16)


def tiled(shares: np.ndarray, cluster: np.ndarray) -> Tiles:
    count = shares.shape[1] // TILE_LANES
    ceilings = empty_shares(len(shares), count)
    ceilings[:, :count] = shares.reshape(len(shares), count, TILE_LANES).max(axis=2)
    return Tiles(shares, ceilings, cluster)


def sums_for(tiles: Tiles) -> TileSums:
    shares, ceilings = (aligned_zeros(table.shape[1:], np.uint16) for table in (tiles.shares, tiles.ceilings))
    return TileSums(shares, ceilings, np.empty(len(ceilings), np.int64))
