"""The figures of Monti et al. (2003) for each number of clusters, from the consensus matrix of the inputs that have it.

PAC, the proportion of ambiguous clustering, is that of Şenbabaoğlu, Michailidis and Li (2014).
"""

import math
from typing import Any

import numpy as np

from ..core.objective import used
from ..core.rows import subset
from ..kernels.codes import Rows
from ..kernels.linkage import link
from .agreement import item_agreement, packed
from .kinship import spread_evenly

MOST_NUMBERS = 20  # of clusters; inputs with more different ones were not made for this
MOST_ITEMS = 1000  # all pairs of so many are compared,
PAIR_CELLS = 10**8  # or of fewer, if they would be more than this over all inputs
DRAWN_ITEMS = 100  # of those, in a heat map
AMBIGUOUS = 0.1, 0.9
STEPS = np.arange(101) / 100  # at which the CDF is given


def shared_numbers(clusters: np.ndarray, weight: np.ndarray) -> list[int]:
    """The inputs' numbers of clusters, if there are several and several inputs have each. Else none."""
    numbers, inputs = np.unique(clusters[weight > 0], return_counts=True)
    return numbers.tolist() if 1 < len(numbers) <= MOST_NUMBERS and inputs.min() > 1 and numbers[0] > 1 else []


def _heat_map(consensus: np.ndarray) -> str:
    drawn = spread_evenly(len(consensus), DRAWN_ITEMS)
    shown = consensus[np.ix_(drawn, drawn)]
    order = link(np.nan_to_num(shown), np.ones_like(shown))[0]
    return packed(shown[np.ix_(order, order)])


def monti(sample: Rows, clusters: np.ndarray) -> dict[str, Any] | None:
    """`clusters` is the number that each input has, among all items."""
    numbers = shared_numbers(clusters, sample.weight)
    if not numbers or len(sample.codes) < 2:
        return None
    rows = subset(
        sample, spread_evenly(len(sample.codes), min(MOST_ITEMS, math.isqrt(PAIR_CELLS // len(clusters)) + 2))
    )
    is_pair = ~np.tri(len(rows.codes), dtype=bool)
    figures: dict[str, list[Any]] = {name: [] for name in ("inputs", "cdf", "area", "pac", "heat_maps")}
    for number in numbers:
        own = used(rows, rows.weight * (clusters == number))
        consensus = item_agreement(own)
        values = np.sort(consensus[is_pair & ~np.isnan(consensus)])
        if not len(values):
            return None
        low, high = values.searchsorted(AMBIGUOUS, "right") / len(values)
        figures["inputs"].append(len(own.weight))
        figures["cdf"].append((values.searchsorted(STEPS, "right") / len(values)).round(6).tolist())
        figures["area"].append(round(1 - float(values.mean()), 6))  # under the CDF
        figures["pac"].append(round(float(high - low), 6))
        figures["heat_maps"].append(_heat_map(consensus))
    area = np.array(figures["area"])
    delta = np.append(area[0], np.diff(area) / np.maximum(area[:-1], 1e-6))
    return {"k": numbers, "items": len(rows.codes), **figures, "delta_area": delta.round(6).tolist()}
