"""The plots, as Matplotlib figures that need no display and no global state."""

import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..assess.agreement import unpacked
from ..errors import InputError, need
from .heat_maps import draw_clusters, draw_families, draw_items
from .monti_plots import draw_cdf, draw_delta, draw_matrices, draw_pac
from .text import cluster_name, cut_short, is_other_problem
from .tree_plots import ALERT, INK, Data, draw_levels, draw_scores, draw_separation, draw_tree


def _sizes(axes: Any, summary: Data, overview: Data) -> None:
    sizes = overview["clusters"]["size"]
    counts = overview["size_counts"]
    if summary["n_clusters"] <= 40 and "cluster_names" in summary:
        places = range(len(sizes))
        axes.barh(places, sizes, color=INK)
        names = [cut_short(cluster_name(summary, cluster), 28) for cluster in places]
        axes.set_yticks(places, names, parse_math=False, fontsize=min(9, 200 / len(names)))
        axes.set(xlabel="items", ylim=(len(sizes) - 0.4, -0.6))
        return
    if summary["n_clusters"] <= 40:
        axes.bar(range(len(sizes)), sizes, color=INK)
        axes.set(xlabel="cluster", ylabel="items")
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        return
    names = [f"{1 << i:,}" + (f"–{(2 << i) - 1:,}" if i else "") for i in range(len(counts))]
    axes.barh(names, counts, color=INK, log=max(counts) > 100 * min(filter(None, counts)))
    axes.set(xlabel="clusters", ylabel="items in the cluster")


def _confidence(axes: Any, summary: Data, overview: Data) -> None:
    counts = overview["confidence_counts"]
    axes.bar(np.arange(len(counts)) / len(counts), counts, 0.94 / len(counts), align="edge", color=INK)
    alone = summary["n_items"] - sum(counts)
    axes.set(
        xlim=(0, 1), xlabel="confidence" + f" ({alone:,} items are alone, and have none)" * bool(alone), ylabel="items"
    )


def _inputs(axes: Any, summary: Data, overview: Data) -> None:
    inputs = summary["inputs"]
    ranked = sorted((ari, name) for ari, name in zip(inputs["ari"], inputs["name"]) if ari is not None)
    if len(ranked) > 24:
        axes.plot(range(1, len(ranked) + 1), [ari for ari, _ in reversed(ranked)], ".", color=INK)
        axes.set(xlabel="inputs, closest first", ylabel="adjusted Rand index to the consensus")
        return
    axes.barh(range(len(ranked)), [ari for ari, _ in ranked], color=INK)
    axes.set_yticks(range(len(ranked)), [cut_short(name, 34) for _, name in ranked], parse_math=False, fontsize=8)
    axes.set(xlabel="adjusted Rand index to the consensus", xlim=(None, 1))


def _runs(axes: Any, summary: Data, overview: Data) -> None:
    costs = [float(cost) for cost in summary["run_costs"]]
    axes.plot(range(1, len(costs) + 1), costs, "o" if len(costs) < 60 else ".", color=INK, label="run")
    if summary["lower_bound"] is not None and not is_other_problem(summary):
        axes.axhline(float(summary["lower_bound"]), color=ALERT, linestyle="--", label="lower bound")
        axes.legend(frameon=False)
    axes.set(xlabel="run", ylabel="cost")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def _ball(axes: Any, summary: Data, overview: Data) -> None:
    inputs, ball = summary["inputs"], summary["credible_ball"]
    axes.hist(inputs["vi"], 30, weights=inputs["weight"], color=INK)
    axes.axvline(ball["radius"], color=ALERT, linestyle="--", label=f"radius of the {ball['level']:.0%} ball")
    axes.legend(frameon=False)
    axes.set(xlabel="variation of information to the consensus, in bits", ylabel="inputs", xlim=(0, None))


def _draws(axes: Any, summary: Data, overview: Data) -> None:
    ball = summary["credible_ball"]
    axes.bar(ball["k"], ball["k_share"], color=INK)
    axes.axvline(summary["n_clusters"], color=ALERT, linestyle="--", label="the consensus")
    axes.legend(frameon=False)
    axes.set(xlabel="clusters", ylabel="share of the inputs")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


class Plot(NamedTuple):
    title: str
    draw: Callable[[Any, Data, Data], None]
    needs: str  # the key of the summary or the overview that a result with this plot has
    caption: str
    size: tuple[float, float] = (5.6, 4)

    @property
    def is_large(self) -> bool:
        return self.size[0] > 6


PLOTS = {
    "tree": Plot(
        "The tree and its cut",
        draw_tree,
        "tree",
        "Each branch is a set of like items. Any height gives a clustering; the dashed line is this one.",
    ),
    "scores": Plot(
        "How many clusters?",
        draw_scores,
        "tree",
        "A split's neck is the agreement across it, relative to that within its sides. Narrow necks are boundaries.",
    ),
    "separation": Plot(
        "How far each cluster stands apart",
        draw_separation,
        "tree",
        "Separation is 1 for a cluster that no input mixes with another, and 0 for a patch of something larger.",
    ),
    "levels": Plot(
        "Flow of items between levels",
        draw_levels,
        "tree",
        "How the clusters divide as the tree is cut lower. Colours are the clusters of this cut.",
    ),
    "sizes": Plot(
        "Cluster sizes",
        _sizes,
        "size_counts",
        "The number of items in each cluster or, of many clusters, how many have each size.",
    ),
    "confidence": Plot(
        "Confidence of the items",
        _confidence,
        "confidence_counts",
        "An item's mean agreement with the rest of its cluster. It is lower where the inputs have finer clusters.",
    ),
    "clusters": Plot(
        "Agreement between the largest clusters",
        draw_clusters,
        "cluster_agreement",
        "The diagonal is each cluster's cohesion. A dark cell off it shows two clusters that the inputs mix.",
    ),
    "items": Plot(
        "Agreement between items",
        draw_items,
        "item_agreement",
        "The consensus matrix, with each cluster's most typical items first. Clear clusters are dark squares on white.",
        (9.5, 8.6),
    ),
    "inputs": Plot("Inputs, ranked", _inputs, "inputs", "How close each input is to the consensus."),
    "families": Plot(
        "Agreement between inputs",
        draw_families,
        "input_order",
        "Separate dark squares would be families of inputs that tell different stories.",
    ),
    "runs": Plot(
        "Cost of each run",
        _runs,
        "run_costs",
        "Each run is one search, and the cheapest is kept. No partition costs less than the lower bound.",
    ),
    "matrices": Plot(
        "The consensus matrix for each K",
        draw_matrices,
        "monti",
        "Up to 100 items, ordered anew for each K. A stable K has dark squares on white, and little pale blue.",
        (9.5, 5.2),
    ),
    "cdf": Plot(
        "Distribution of the agreements (CDF)",
        draw_cdf,
        "monti",
        "For a stable K the curve is flat in the shaded range: pairs are together always, or never.",
    ),
    "delta": Plot(
        "Delta area",
        draw_delta,
        "monti",
        "How much the area under the CDF grows from the K before; for the first K, the area itself.",
    ),
    "pac": Plot(
        "Proportion of ambiguous clustering (PAC)",
        draw_pac,
        "monti",
        "The share of the pairs whose agreement is above 0.1 and at most 0.9. Lower is more stable.",
    ),
    "ball": Plot(
        "Distance of each input", _ball, "credible_ball", "The inputs up to the dashed line are in the credible ball."
    ),
    "draws": Plot(
        "The inputs' numbers of clusters",
        _draws,
        "credible_ball",
        "For posterior draws, this is the posterior distribution of the number of clusters.",
    ),
}


def kinds_of(summary: Data, overview: Data) -> list[str]:
    """The plots that this result has."""
    lacking = ["separation"] * ("separation" not in overview["clusters"])
    lacking += ["inputs"] * bool(summary.get("pairs"))
    return [kind for kind, own in PLOTS.items() if own.needs in {*summary, *overview} and kind not in lacking]


def _is_blank(packed: str) -> bool:
    """Whether next to nothing lies off the diagonal, as in a sample of tiny clusters."""
    shares = unpacked(packed)
    return int(np.count_nonzero(np.triu(np.nan_to_num(shares), 1))) <= len(shares) // 10


def is_empty(kind: str, summary: Data, overview: Data) -> bool:
    """Whether the plot would show nothing."""
    if kind in ("items", "clusters"):
        return _is_blank(overview[PLOTS[kind].needs])
    if kind in ("inputs", "families"):
        return sum(index is not None for index in summary["inputs"]["ari"]) < 2 + (kind == "families")
    if kind in ("tree", "scores", "levels"):
        return summary["tree"]["leaves"] < 2
    if kind in ("sizes", "separation"):
        return summary["n_clusters"] < 2
    if kind == "confidence":
        return not any(overview["confidence_counts"])
    return kind == "runs" and len(summary["run_costs"]) < 2


def png(figure: Any) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show a name that the font lacks
        figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
    return file.getvalue()


def plot(kind: str, summary: Data, overview: Data) -> Any:
    if kind not in (kinds := kinds_of(summary, overview)):
        raise InputError(f"for this result, the kind of plot must be one of {', '.join(kinds)}, not {kind!r}.")
    figure = need("matplotlib.figure", "report", "plotting").Figure(PLOTS[kind].size, layout="compressed")
    title, draw, *_ = PLOTS[kind]
    axes = figure.subplots()
    figure.suptitle(title, x=0.02, horizontalalignment="left")
    axes.spines[["top", "right"]].set_visible(False)
    draw(axes, summary, overview)
    figure._repr_png_ = lambda: png(figure)  # notebooks show it without pyplot
    return figure
