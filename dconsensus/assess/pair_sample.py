"""The pair bound at any size, from a sample.

Each input's joined pairs are counted exactly. A pair drawn from all of those, by weight, is drawn in proportion
to its A, so the mean of max(0, gain)/A times their total is the ceiling on the score. Drawing has two steps that
work block by block: choose labels in proportion to their pairs, then collect random members of those labels.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from ..core.objective import Objective
from ..kernels.codes import FIRST, MISSING, NOISE, Rows, recode
from ..kernels.crosstab import crosstab
from ..kernels.hashing import derive

CONFIDENCE = 0.99
DRAW = np.dtype([("time", "f8"), ("input", "i4"), ("value", "u8"), ("count", "i8")])


def draws_for(items: int, inputs: int) -> int:
    return int(min(max(2 * items, 4_000), 200_000, max(2_000, 4_000_000 // inputs)))


def draw(
    inputs: np.ndarray, values: np.ndarray, counts: np.ndarray, weight: np.ndarray, size: int, seed: int
) -> np.ndarray:
    """The first `size` arrivals when each label arrives at the rate of its weighted pairs.

    The earliest arrivals of several such calls are therefore a sample from all their labels.
    """
    rate = np.cumsum(weight[inputs] * (counts * (counts - 1.0)) * (values >= FIRST))
    if not len(rate) or rate[-1] == 0:
        return np.empty(0, DRAW)
    rng = np.random.default_rng(seed)
    chosen = rng.permutation(np.searchsorted(rate, np.sort(rng.random(size)) * rate[-1], side="right"))
    out = np.empty(size, DRAW)
    out["time"] = np.cumsum(rng.exponential(1 / rate[-1], size))
    out["input"] = inputs[chosen]
    out["value"] = values[chosen]
    out["count"] = counts[chosen]
    return out


def earliest(draws: list[np.ndarray], size: int) -> np.ndarray:
    joined = np.concatenate(draws)
    return joined[np.argsort(joined["time"], kind="stable")[:size]]


class DrawnLabels(NamedTuple):
    """The drawn labels, sorted by input."""

    input: np.ndarray
    value: np.ndarray
    pairs: np.ndarray
    chance: np.ndarray  # with which each member is collected


def wanted(draws: np.ndarray) -> DrawnLabels:
    order = np.lexsort((draws["value"], draws["input"]))
    inputs = draws["input"][order]
    values = draws["value"][order]
    first = np.flatnonzero(np.r_[True, (inputs[1:] != inputs[:-1]) | (values[1:] != values[:-1])][: len(order)])
    pairs = np.diff(np.r_[first, len(order)])
    chance = np.minimum(1, (2 * pairs + 4 * np.sqrt(2 * pairs) + 2) / draws["count"][order[first]])
    return DrawnLabels(inputs[first], values[first], pairs, chance)


def collect(codes: np.ndarray, want: DrawnLabels, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Random members of the wanted labels in one block: which label, and which row."""
    rng = np.random.default_rng(seed)
    edges = np.searchsorted(want.input, np.arange(codes.shape[1] + 1))
    labels = [np.empty(0, np.int64)]
    rows = [np.empty(0, np.int64)]
    for j in np.flatnonzero(np.diff(edges)):
        lo, hi = edges[j : j + 2]
        most = want.chance[lo:hi].max()
        if most > 0.2:
            most = 1.0
            row = np.arange(len(codes))
        else:
            row = rng.choice(len(codes), rng.binomial(len(codes), most), replace=False, shuffle=False)
        label = recode(codes[row, j], want.value[lo:hi])[0].astype(np.int64) - FIRST
        row = row[label >= 0]
        label = label[label >= 0] + lo
        keep = rng.random(len(row)) * most < want.chance[label]
        labels.append(label[keep])
        rows.append(row[keep])
    return np.concatenate(labels), np.concatenate(rows)


def ceiling(
    want: DrawnLabels, label: np.ndarray, codes: np.ndarray, objective: Objective, together: list[int], seed: int
) -> float:
    """A ceiling on the score that holds with CONFIDENCE, from the collected members."""
    p, q = objective.threshold.as_integer_ratio()
    weight = objective.integer_weights.astype(np.float64)
    size = int(want.pairs.sum())
    if size < 2:
        return 0.0
    rng = np.random.default_rng(seed)
    order = np.argsort(label + rng.random(len(label)) / 2)
    members = np.bincount(label, minlength=len(want.pairs))
    of = np.repeat(np.arange(len(members)), want.pairs)
    nth = np.arange(size) - (np.cumsum(want.pairs) - want.pairs)[of]
    # A label collected whole is drawn from freely; a thinned one gives each member to one pair at most.
    whole = want.chance[of] == 1
    span = np.maximum(members[of], 2)
    one = np.where(whole, rng.integers(span), 2 * nth)
    two = np.where(whole, (one + 1 + rng.integers(span - 1)) % span, one + 1)
    have = two < members[of]
    base = (np.cumsum(members) - members)[of][have]
    a, b = codes[order[base + one[have]]], codes[order[base + two[have]]]
    agree = np.einsum("ij,j->i", (a == b) & (a > NOISE), weight)
    both = np.einsum("ij,j->i", (a != MISSING) & (b != MISSING), weight)
    share = np.ones(size)  # a pair that could not be made counts against us
    share[have] = np.maximum(0, q - p * both / agree) / (q - p)
    # Maurer and Pontil's empirical Bernstein bound.
    risk = log(2 / (1 - CONFIDENCE))
    mean = share.mean() + sqrt(2 * share.var(ddof=1) * risk / size) + 7 * risk / (3 * (size - 1))
    return min(1.0, mean) * (q - p) * sum(float(w) * count for w, count in zip(weight, together))


def sampled_ceiling(rows: Rows, objective: Objective, together: list[int], seed: int) -> float:
    """All the steps, on rows in memory."""
    totals = crosstab(rows, np.zeros(len(rows.codes), np.int64))
    inputs = np.searchsorted(rows.start, totals.label, side="right") - 1
    size = draws_for(*rows.codes.shape)
    want = wanted(draw(inputs, totals.label - rows.start[inputs], totals.count, rows.weight, size, derive(seed, 0)))
    label, row = collect(rows.codes, want, derive(seed, 1))
    return ceiling(want, label, rows.codes[row], objective, together, derive(seed, 2))
