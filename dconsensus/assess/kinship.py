"""How the inputs agree with one another, on a sample: which agree with none, and whether they form families."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..core.objective import used
from ..core.rand import adjusted_rand
from ..core.rows import reserved_labels
from ..kernels.codes import FIRST, MISSING, Rows
from ..kernels.crosstab import label_rows, pairs_within
from ..kernels.linkage import link

REFERENCES = 48  # of more inputs, each is compared with this many
# Two inputs are related if the pairs that both join exceed chance by so many standard deviations or, among few
# items, if their decisions on pairs correlate this much.
SURE_DEVIATIONS = 10
SURE_CORRELATION = 0.25
FEWEST_PAIRS = 5  # in a sample of tiny clusters an input joins a pair or two, and those may be its few errors
# Families are clear if their members correlate at least this much, and so many times more than strangers do.
FAMILY_CORRELATION = 0.25
FAMILY_CONTRAST = 3
FAMILY_COVER = 0.9  # and if they hold this share of the inputs that agree with any other
NESTED = (
    0.3  # coarse and fine inputs tell one story if the coarse join this share of the fine ones' pairs, beyond chance
)
MOST_FAMILIES = 8


class Kinship(NamedTuple):
    """Matrices have a row for each reference input, and a column for every input."""

    references: np.ndarray
    ari: np.ndarray
    correlation: np.ndarray  # of their decisions to join a pair
    nesting: np.ndarray  # Wallace's index, adjusted for chance: 1 if one input refines the other
    related: np.ndarray  # per input: it agrees with another beyond chance
    unrelated: np.ndarray  # it does not, though the sample would have shown it


def sample_rows(inputs: int) -> int:
    """How many items the inputs are compared on."""
    return min(max(400_000 // inputs, 260), 4000)


def spread_evenly(count: int, most: int) -> np.ndarray:
    """Golden steps, which keep in step with no period in the order of the inputs."""
    return np.sort(np.argsort(np.arange(count) * (5**0.5 - 1) / 2 % 1, kind="stable")[:most])


def _unevenness(rows: Rows) -> np.ndarray:
    """Per input, the variance over items of the share of the others that an item is joined with."""
    heads = rows.start[:-1]
    count = label_rows(rows).astype(np.float64)
    items = np.maximum(len(rows.codes) - count[heads + MISSING], 2)
    count[reserved_labels(rows)] = 0
    mean, square = (np.add.reduceat(count * (count - 1) ** power, heads) / items for power in (1, 2))
    return np.maximum(square - mean**2, 0) / (items - 1) ** 2


def _pair_counts(rows: Rows, j: int, everywhere: np.ndarray) -> np.ndarray:
    """Against each input, on the items that both label: pairs that both join, j joins, it joins, and all pairs."""
    column = rows.codes[:, j].astype(np.int64)
    within = pairs_within(rows, np.maximum(column - FIRST, -1))
    gaps = column == MISSING
    return np.concatenate([within, pairs_within(rows, np.where(gaps, -1, 0)) if gaps.any() else everywhere])


def kinship(rows: Rows) -> Kinship:
    k = len(rows.weight)
    references = spread_evenly(k, REFERENCES)
    uneven = _unevenness(rows)
    everywhere = pairs_within(rows, np.zeros(len(rows.codes), np.int64))
    counts = np.stack([_pair_counts(rows, j, everywhere) for j in references], axis=1)
    shared, ours, theirs, pairs = counts.astype(np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        p, q = ours / pairs, theirs / pairs
        excess = shared - pairs * p * q
        scale = pairs * np.sqrt(p * (1 - p) * q * (1 - q))
        # Mantel's variance of the shared pairs, to leading order.
        deviation = np.sqrt(scale**2 / pairs + (2 * pairs) ** 1.5 * uneven[references, None] * uneven)
        needed = np.minimum(SURE_DEVIATIONS * deviation, SURE_CORRELATION * scale)
        others = (references[:, None] != np.arange(k)) & (needed > 0)
        related = others & (excess >= needed)
        most_excess = np.minimum(ours, theirs) - pairs * p * q
        is_informative = others & (most_excess >= 2 * needed) & (np.minimum(ours, theirs) >= FEWEST_PAIRS)
        nesting = excess / most_excess
        ari = np.where(pairs > 0, adjusted_rand(shared, ours, theirs, pairs), np.nan)
        correlation = excess / scale

    def with_any(matrix: np.ndarray) -> np.ndarray:
        found = np.asarray(matrix.any(axis=0))
        found[references] |= matrix.any(axis=1)
        return found

    return Kinship(
        references, ari, correlation, nesting, with_any(related), with_any(is_informative) & ~with_any(related)
    )


def kinship_of_weighted(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Which inputs are related and which unrelated, where those of weight 0 take no part."""
    found = kinship(used(rows))
    both = np.zeros((2, len(rows.weight)), bool)
    both[:, rows.weight > 0] = found.related, found.unrelated
    return both[0], both[1]


def _clear(alike: np.ndarray, family: np.ndarray) -> bool:
    """Whether each family has two members, and is much closer within than to any other."""
    member = np.eye(family.max() + 1)[family]
    size = member.sum(axis=0)
    if size.min() < 2:
        return False
    mean = member.T @ (alike - np.diag(np.diag(alike))) @ member / (np.outer(size, size) - np.diag(size))
    strangers = (mean - np.diag(np.diag(mean))).max(axis=1)
    return bool((np.diag(mean) >= np.maximum(FAMILY_CORRELATION, FAMILY_CONTRAST * strangers)).all())


def _nested(found: Kinship, kept: np.ndarray, family: np.ndarray) -> bool:
    """Whether one family only refines another."""
    nesting = np.nan_to_num(found.nesting)[np.ix_(kept, found.references[kept])]
    pairs = combinations(range(family.max() + 1), 2)
    return any(nesting[np.ix_(family == a, family == b)].mean() >= NESTED for a, b in pairs)


def families(found: Kinship) -> tuple[np.ndarray, list[list[int]]]:
    """The reference inputs in an order that keeps like ones together, and all inputs by family if there are several."""
    alike = np.nan_to_num(found.correlation).clip(0, 1)
    square = np.maximum(alike[:, found.references], alike[:, found.references].T)
    order, similarity = link(square.copy(), np.ones_like(square))
    # An input that is like no other belongs to no family, and does not make one.
    sociable = (square - np.diag(np.diag(square))).max(axis=1) >= FAMILY_CORRELATION
    for level in np.unique(similarity)[:REFERENCES][::-1]:
        family = np.empty(len(order), np.int64)
        family[order] = np.concatenate([[0], np.cumsum(similarity <= level)])
        kept = np.flatnonzero(sociable)
        names, family = np.unique(family[kept], return_inverse=True)
        if 2 <= len(names) <= MOST_FAMILIES and _clear(square[np.ix_(kept, kept)], family):
            pull = np.stack([alike[kept[family == f]].mean(axis=0) for f in range(len(names))])
            family_of = np.where(pull.max(axis=0) >= FAMILY_CORRELATION / 2, pull.argmax(axis=0), -1)
            family_of[found.references] = -1
            family_of[found.references[kept]] = family
            if np.count_nonzero(family_of >= 0) < FAMILY_COVER * np.count_nonzero(found.related):
                continue
            if _nested(found, kept, family):
                continue
            return order, sorted(
                (np.flatnonzero(family_of == f).tolist() for f in range(len(names))), key=len, reverse=True
            )
    return order, []
