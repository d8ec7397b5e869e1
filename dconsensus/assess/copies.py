"""Inputs that are near copies of each other, and so outvote the rest.

The distance of two inputs is 1 − F1 of the pairs that they join, among the items that both label.
"""

from fractions import Fraction

import numpy as np

from ..kernels.codes import FIRST, MISSING, recode
from ..kernels.hashing import scramble

CLOSE = 0.07  # copies are all within this distance of each other,
CLOSER = 0.5  # and within this share of the usual distance from another input to its nearest
SAME = 0.005  # with a single other input that says nothing, and copies must be this close
SAMPLED_CELLS = 1 << 21  # in all samples
SAMPLED_ROWS = 20_000  # for each input
LARGE_LABEL = 128  # of tiny labels, the few above this size would hold most pairs


def sample_rows(codes: np.ndarray, lo: int, items: int, by_label: bool) -> list[np.ndarray]:
    """For each input, some of these rows from `lo` on. Tiny labels are drawn whole, or hardly a pair would be."""
    inputs = codes.shape[1]
    reach = np.uint64(min(2**64 - 1, 2**64 * max(500, min(SAMPLED_ROWS, SAMPLED_CELLS // inputs**2)) // items))
    if not by_label:
        return [codes[scramble(np.arange(lo, lo + len(codes)), 0) <= reach]] * inputs
    samples = []
    for column in codes.T:
        rows = np.flatnonzero(scramble(column, 1) <= reach)
        label = recode(column[rows])[0]
        samples.append(codes[rows[(label >= FIRST) & (np.bincount(label)[label] <= LARGE_LABEL)]])
    return samples


def _pairs(labels: np.ndarray) -> int:
    size = np.unique(labels, return_counts=True)[1]
    return int((size * (size - 1)).sum()) // 2


def distances(blocks: list[list[np.ndarray]]) -> np.ndarray:
    """From the `sample_rows` of all blocks. NaN where two inputs cannot be compared."""
    inputs = len(blocks[0])
    kept = np.full((inputs, inputs), np.nan)  # of one input's pairs, the share that another joins too
    for i in range(inputs):
        codes = np.concatenate([samples[i] for samples in blocks])
        codes = codes[codes[:, i] >= FIRST]
        own = recode(codes[:, i])[0].astype(np.int64)
        for j, column in enumerate(codes.T):
            if pairs := _pairs(own[column != MISSING]):
                kept[i, j] = _pairs((own << 32 | recode(column)[0])[column >= FIRST]) / pairs
    return 1 - 2 * kept * kept.T / np.maximum(kept + kept.T, 1e-12)


def distances_by_overlap(overlap: np.ndarray) -> np.ndarray:
    """From the number of pairs that each two inputs both join."""
    both = np.add.outer(np.diag(overlap), np.diag(overlap))
    return np.where(both > 0, 1 - 2 * overlap / np.maximum(both, 1), np.nan)


def find_copies(distance: np.ndarray) -> list[list[int]]:
    """The sets of near copies, from the closest pairs outwards. Where all inputs are as close, there are none."""
    distance = np.nan_to_num(distance, nan=1.0)
    group = np.arange(len(distance))
    close = np.argwhere(np.triu(distance < CLOSE, 1))
    for a, b in close[np.argsort(distance[tuple(close.T)], kind="stable")].tolist():
        if group[a] == group[b]:
            continue
        merged = np.where(group == group[b], group[a], group)
        own = np.flatnonzero(merged == group[a])
        width = distance[np.ix_(own, own)].max()
        # Inputs that are about as close to these, as further copies are, tell nothing of how close others come.
        others = np.unique(merged[distance[own].min(axis=0) > width / CLOSER])
        others = others[others != group[a]]
        nearest = [distance[np.ix_(merged == other, merged != other)].min() for other in others]
        if width < CLOSE and nearest and width <= (CLOSER * np.median(nearest) if len(nearest) > 1 else SAME):
            group = merged
    return [own.tolist() for lead in np.unique(group) if len(own := np.flatnonzero(group == lead)) > 1]


def shared_weights(copies: list[list[int]], inputs: int) -> list[Fraction]:
    """Each set of copies has a weight of 1 in all."""
    share = {j: Fraction(1, len(own)) for own in copies for j in own}
    return [share.get(j, Fraction(1)) for j in range(inputs)]
