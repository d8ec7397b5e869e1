"""The plots of a tree: its top with the cut, the evidence for it, and the flow of items between cuts."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..algorithms.tree.constants import DISTINCT, NARROW, SOLID
from ..algorithms.tree.dendrogram import Hierarchy

INK, ALERT, FAINT = "#2b6a9b", "#c2502e", "#8996a1"
FEWEST_BRANCHES, MOST_BRANCHES = 24, 120  # the tree is drawn down to three times its clusters, within these
NUMBERED = 40  # clusters; more get no numbers
NARROWEST_DRAWN = 0.01
Data = dict[str, Any]


def _colour(cluster: int) -> str:
    return f"C{cluster % 10}"


def draw_tree(axes: Any, summary: Data, overview: Data) -> None:
    hierarchy = Hierarchy.from_record(overview["tree"])
    clusters = summary["n_clusters"]
    whole = hierarchy.dendrogram
    branches = min(whole.leaves, max(FEWEST_BRANCHES, min(3 * clusters, MOST_BRANCHES)))
    leaves = np.unique(whole.cut(branches), return_index=True)[1]  # one of each branch, from the left
    cluster = hierarchy.cut(clusters)[leaves]
    merges = whole.only(leaves).linkage()
    # By rank, as the heights near the root differ too little to be seen.
    x = list(range(branches))
    y = [0] * branches
    label = cluster.tolist()
    for rank, (a, b) in enumerate(merges[:, :2].astype(int).tolist(), 1):
        label.append(label[a] if label[a] == label[b] else -1)
        axes.plot([x[a], x[a], x[b], x[b]], [y[a], rank, rank, y[b]], color=FAINT, linewidth=1)
        for node in (a, b):
            if label[node] >= 0:
                top = min(rank, branches - clusters + 0.5)
                axes.plot(
                    [x[node], x[node], (x[a] + x[b]) / 2][: 2 + (label[-1] >= 0)],
                    [y[node], top, top][: 2 + (label[-1] >= 0)],
                    color=_colour(label[node]),
                    linewidth=1.6,
                )
        x.append((x[a] + x[b]) / 2)
        y.append(rank)
    if clusters <= branches:
        axes.axhline(branches - clusters + 0.5, color=ALERT, linestyle="--", linewidth=1)
    shown = range(clusters if clusters <= NUMBERED else 0)
    axes.set_xticks(
        [np.flatnonzero(cluster == c).mean() for c in shown], list(shown), fontsize=8 if clusters < 20 else 5
    )
    cut = min(clusters, branches)
    ticks = [cut, *(end for end in (1, branches) if abs(end - cut) > branches / 15)]  # closer ones would overlap
    axes.set_yticks([branches - k + 0.5 for k in ticks], ticks)
    axes.set(xlabel="cluster" if shown else f"the top {branches} branches", ylabel="clusters in a cut at this height")


def draw_scores(axes: Any, summary: Data, overview: Data) -> None:
    """The neck of the split that makes each number of clusters. A result without necks shows each cut's modularity."""
    tree = summary["tree"]
    clusters = summary["n_clusters"]
    if "neck" in tree:
        shown = slice(1, max(FEWEST_BRANCHES // 2, 2 * clusters, 2 * tree["best"]))
        necks = np.nan_to_num(np.array(tree["neck"][shown], float), nan=SOLID).clip(NARROWEST_DRAWN, SOLID)
        axes.plot(tree["k"][shown], necks, "o", color=INK, markersize=4, clip_on=False)
        axes.axhspan(NARROWEST_DRAWN, NARROW, color="tab:green", alpha=0.2, linewidth=0, label="a boundary")
        axes.axhspan(1, SOLID, color=FAINT, alpha=0.2, linewidth=0, label="a cut through one blob")
        axes.set(yscale="log", ylim=(NARROWEST_DRAWN, SOLID), ylabel="neck of the split that makes so many")
        axes.set_yticks(
            [NARROWEST_DRAWN, 0.1, NARROW, 1, SOLID], [f"≤ {NARROWEST_DRAWN}", 0.1, NARROW, 1, f"≥ {SOLID:g}"]
        )
    else:
        axes.plot(tree["k"], tree["score"], ".-", color=INK)
        axes.set(ylabel="modularity")
    axes.axvline(clusters + 0.5 * ("neck" in tree), color=ALERT, linestyle="--", linewidth=1, label="this cut")
    axes.figure.legend(frameon=False, loc="outside lower center", ncols=3)
    axes.set(xlabel="clusters")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def draw_separation(axes: Any, summary: Data, overview: Data) -> None:
    separation = overview["clusters"]["separation"][: 2 * NUMBERED]
    colours = [INK if value >= DISTINCT else FAINT for value in separation]
    axes.bar(range(len(separation)), separation, color=colours)
    axes.plot(separation, "_", color="#34424d", clip_on=False)  # a bar of 0 would not show
    axes.axhline(DISTINCT, color=ALERT, linestyle="--", linewidth=1)
    axes.set(xlabel="cluster", ylabel="separation (distinct above the line)", ylim=(0, 1))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def draw_levels(axes: Any, summary: Data, overview: Data) -> None:
    """Each cluster is a bar as tall as its items, and bands lead to the clusters that it splits into."""
    hierarchy = Hierarchy.from_record(overview["tree"])
    clusters = summary["n_clusters"]
    whole = hierarchy.dendrogram
    asked = summary["tree"]["levels"] or [-(-clusters // 4), -(-clusters // 2), 2 * clusters]
    levels = sorted({min(k, whole.leaves, 2 * MOST_BRANCHES) for k in [*asked[:7], clusters]})
    size = hierarchy.size[whole.order] / summary["n_items"]
    own = hierarchy.cut(clusters)[whole.order]

    def bottoms(k: int) -> np.ndarray:
        """Of each leaf from the left, with gaps between the clusters."""
        return np.cumsum(size) - size + (0.25 * whole.cut(k)[whole.order] / (k - 1) if k > 1 else 0.125)

    firsts = np.flatnonzero(np.diff(whole.cut(levels[-1])[whole.order], prepend=-1))
    heights = np.add.reduceat(size, firsts)
    ease = (1 - np.cos(np.linspace(0, np.pi, 16))) / 2
    for x, (left, right) in enumerate(pairwise(bottoms(k)[firsts] for k in levels)):
        for a, b, height, cluster in zip(left, right, heights, own[firsts]):
            low = a + (b - a) * ease
            axes.fill_between(
                np.linspace(x, x + 1, 16), low, low + height, color=_colour(cluster), alpha=0.5, linewidth=0
            )
    for x, k in enumerate(levels):
        axes.bar(x, heights, 0.06, bottoms(k)[firsts], color="#34424d")
    axes.set_xticks(range(len(levels)), [f"{k}\n(this cut)" if k == clusters else k for k in levels])
    axes.set(xlabel="clusters", ylabel="items", yticks=[], xlim=(-0.2, len(levels) - 0.8))
