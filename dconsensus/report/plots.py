"""The plots, as Matplotlib figures that need no display and no global state."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..assess.figures import unpacked
from ..errors import InputError, need
from .text import is_other_problem
from .tree_plots import ALERT, INK, Data, draw_levels, draw_scores, draw_separation, draw_tree


def _sizes(axes: Any, summary: Data, overview: Data) -> None:
    sizes = overview["clusters"]["size"]
    counts = overview["size_counts"]
    if summary["n_clusters"] <= 40:
        axes.bar(range(len(sizes)), sizes, color=INK)
        axes.set(xlabel="cluster", ylabel="items")
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        return
    names = [f"{1 << i:,}" + (f"–{(2 << i) - 1:,}" if i else "") for i in range(len(counts))]
    axes.barh(names, counts, color=INK, log=max(counts) > 300)
    axes.set(xlabel="clusters", ylabel="items in the cluster")


def _heat(axes: Any, shares: np.ndarray, label: str = "share of inputs that agree") -> None:
    axes.set_facecolor("#d8d8d8")  # shows where agreement is undefined
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    axes.figure.colorbar(image, label=label)


def _clusters(axes: Any, summary: Data, overview: Data) -> None:
    shares = unpacked(overview["cluster_agreement"])
    _heat(axes, shares)
    ticks = range(0, len(shares), 1 + len(shares) // 16)
    axes.set(xticks=ticks, yticks=ticks, xlabel="cluster", ylabel="cluster")


def _items(axes: Any, summary: Data, overview: Data) -> None:
    shares = unpacked(overview["item_agreement"])
    _heat(axes, shares)
    axes.set(xticks=[], yticks=[], xlabel=f"{len(shares):,} of {summary['n_items']:,} items, ordered by cluster")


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
    axes.set_yticks(range(len(ranked)), [name[:28] for _, name in ranked], parse_math=False, fontsize=8)
    axes.set(xlabel="adjusted Rand index to the consensus", xlim=(None, 1))


def _families(axes: Any, summary: Data, overview: Data) -> None:
    _heat(axes, unpacked(overview["input_agreement"]), "adjusted Rand index")
    names = [summary["inputs"]["name"][j][:18] for j in overview["input_order"]]
    axes.set_yticks(range(len(names)), names, parse_math=False, fontsize=min(8, 190 / len(names)))
    axes.set(xticks=[], xlabel=f"{len(names):,} of {summary['n_inputs']:,} inputs, ordered by family")


def _runs(axes: Any, summary: Data, overview: Data) -> None:
    costs = [float(cost) for cost in summary["run_costs"]]
    axes.plot(range(1, len(costs) + 1), costs, "o" if len(costs) < 60 else ".", color=INK, label="run")
    if summary["lower_bound"] is not None and not is_other_problem(summary):
        axes.axhline(float(summary["lower_bound"]), color=ALERT, linestyle="--", label="lower bound")
        axes.legend(frameon=False)
    axes.set(xlabel="run", ylabel="cost")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


PLOTS: dict[str, tuple[str, Callable[[Any, Data, Data], None]]] = {
    "tree": ("The tree and its cut", draw_tree),
    "scores": ("How many clusters?", draw_scores),
    "separation": ("How far each cluster stands apart", draw_separation),
    "levels": ("Flow of items between levels", draw_levels),
    "sizes": ("Cluster sizes", _sizes),
    "confidence": ("Confidence of the items", _confidence),
    "clusters": ("Agreement between the largest clusters", _clusters),
    "items": ("Agreement between items", _items),
    "inputs": ("Inputs, ranked", _inputs),
    "families": ("Agreement between inputs", _families),
    "runs": ("Cost of each run", _runs),
}


def kinds_of(summary: Data, overview: Data) -> list[str]:
    """The plots that this result has."""
    lacking = ["tree", "scores", "levels"] * ("tree" not in summary) + ["families"] * ("input_order" not in overview)
    lacking += ["clusters", "items", "inputs"] * bool(summary.get("pairs"))
    lacking += ["separation"] * ("separation" not in overview["clusters"])
    return [kind for kind in PLOTS if kind not in lacking]


def png(figure: Any) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the tables show a name that the font lacks
        figure.savefig(file, format="png", dpi=130, metadata={"Software": None})
    return file.getvalue()


def plot(kind: str, summary: Data, overview: Data) -> Any:
    if kind not in (kinds := kinds_of(summary, overview)):
        raise InputError(f"for this result, the kind of plot must be one of {', '.join(kinds)}, not {kind!r}.")
    figure = need("matplotlib.figure", "report", "plotting").Figure((5.6, 4), layout="constrained")
    title, draw = PLOTS[kind]
    axes = figure.subplots()
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    draw(axes, summary, overview)
    figure._repr_png_ = lambda: png(figure)  # notebooks show it without pyplot
    return figure
