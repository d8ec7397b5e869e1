"""How far posterior draws lie from the estimate: the credible ball of Wade and Ghahramani (2018)."""

from typing import Any

import numpy as np

from ..core.objective import FIXED_POINT, SHARED_BITS, SIZE_BITS
from .figures import Census

LEVEL = 0.95


def distances(items: int, census: Census, within: Any) -> list[float]:
    """The variation of information between each input and the consensus, in bits."""
    sums = zip(census.bits, within[SIZE_BITS], within[SHARED_BITS])
    return [max(0.0, round(int(own + ours - 2 * shared) / (FIXED_POINT * items), 9)) for own, ours, shared in sums]


def credible_ball(distance: list[float], clusters: np.ndarray, weight: np.ndarray, names: list[str]) -> dict[str, Any]:
    """Each bound is the first of the draws that qualify."""
    far = np.array(distance)
    order = np.argsort(far, kind="stable")
    radius = far[order[np.cumsum(weight[order]).searchsorted(LEVEL * weight.sum() * (1 - 1e-12))]]
    inside = (far <= radius) & (weight > 0)

    def farthest(among: np.ndarray) -> dict[str, Any]:
        j = int(np.where(inside & among, far, -1).argmax())
        return {"input": names[j], "clusters": int(clusters[j]), "distance": distance[j]}

    numbers, which = np.unique(clusters[weight > 0], return_inverse=True)
    return {
        "level": LEVEL,
        "radius": float(radius),
        "upper": farthest(clusters == clusters[inside].min()),
        "lower": farthest(clusters == clusters[inside].max()),
        "horizontal": farthest(inside),
        "k": numbers.tolist(),
        "k_share": (np.bincount(which, weight[weight > 0]) / weight.sum()).round(6).tolist(),
    }
