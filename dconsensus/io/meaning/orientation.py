"""Whether a matrix has a clustering in each row. Clusterings agree with each other; items, read across, do not."""

import numpy as np

from ...core.rand import adjusted_rand

FEWEST, MOST = 8, 240  # rows and columns that are looked at
PAIRS = 15
ENOUGH_PAIRS = 6  # lines that join fewer pairs than this agree in part only, as a tie or two may be chance
ROWS_AGREE, CONTRAST = 0.25, 2  # the median pair of rows must have this index, and so many times that of columns
ADVICE = "its rows look more like clusterings than its columns do; if each row is a clustering, give --transpose"
PAIRWISE = (
    "it is square and symmetric, so it holds agreements or distances between items, and is no label matrix. "
    "Give the clusterings that it was made from"
)


def _median_agreement(lines: np.ndarray) -> float:
    """The adjusted Rand index between lines that lie far apart."""
    first = np.linspace(0, len(lines) - 1, min(PAIRS, len(lines))).astype(int)
    a, b = (own[:, :, None] == own[:, None, :] for own in (lines[first], lines[(first + len(lines) // 2) % len(lines)]))
    length = lines.shape[1]
    ours, theirs, shared = (np.count_nonzero(pairs.reshape(len(first), -1), axis=1) - length for pairs in (a, b, a & b))
    pairs = float(length * (length - 1))
    return float(np.median(adjusted_rand(shared, ours.astype(float), theirs, pairs, least_room=2 * ENOUGH_PAIRS)))


def _numbered_as_they_come(lines: np.ndarray) -> bool:
    """Whether all lines bring in their labels in one order, as the draws of a sampler do, and mostly three or more."""
    longest = list[object]()
    lengths = []
    for line in lines:
        order = line[np.sort(np.unique(line, return_index=True)[1])].tolist()
        if order[: len(longest)] != longest[: len(order)]:
            return False
        longest = max(longest, order, key=len)
        lengths.append(len(order))
    return bool(np.median(lengths) >= 3) and len(np.unique(lines, axis=0)) >= FEWEST


def looks_transposed(cells: np.ndarray) -> bool:
    """For labels that are equal wherever they are spelled alike."""
    if cells.shape[0] < 2 or cells.shape[1] < FEWEST:
        return False
    rows, columns = (np.linspace(0, size - 1, min(size, MOST)).astype(int) for size in cells.shape)
    if _numbered_as_they_come(np.asarray(cells[rows, :MOST])):
        return True
    sample = np.asarray(cells[np.ix_(rows, columns)])
    if len(rows) > len(columns) and len(np.unique(sample)) > len(columns) + 1:  # more labels than those items need
        return False
    across = _median_agreement(sample)
    return across >= ROWS_AGREE and across > CONTRAST * _median_agreement(sample.T)


def is_pairwise(cells: np.ndarray) -> bool:
    """Whether the matrix is square and symmetric."""
    corner = np.asarray(cells[:MOST, :MOST])
    is_square = cells.shape[0] == cells.shape[1] >= FEWEST
    return is_square and np.array_equal(corner, corner.T) and len(np.unique(corner)) > 1
