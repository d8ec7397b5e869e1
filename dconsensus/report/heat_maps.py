"""Heat maps of agreement: between clusters, between inputs, and between items with tracks of what is known."""

from typing import Any

import numpy as np

from ..assess.agreement import unpacked
from .text import cluster_name, cut_short, item_name
from .tree_plots import Data

UNKNOWN = "#d8d8d8"
# Matplotlib's tab20 without its greys, the strong colours first, and a dark one for the class of all others.
CLASSES = [
    "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf",
    "#aec7e8", "#ffbb78", "#98df8a", "#ff9896", "#c5b0d5", "#c49c94", "#f7b6d2", "#dbdb8d", "#9edae5", "#34424d",
]  # fmt: skip
TRACK = 0.025  # of the heat map's height
NAMED_SHARE = 0.02  # of the items; a smaller cluster has no room for its name


def heat(axes: Any, shares: np.ndarray) -> Any:
    axes.set_facecolor(UNKNOWN)  # shows where agreement is undefined
    return axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")


def draw_clusters(axes: Any, summary: Data, overview: Data) -> None:
    shares = unpacked(overview["cluster_agreement"])
    axes.figure.colorbar(heat(axes, shares), label="share of inputs that agree")
    is_named = "cluster_names" in summary
    ticks = range(0, len(shares), 1 if is_named else 1 + len(shares) // 16)
    names = [cut_short(cluster_name(summary, cluster), 16) for cluster in ticks]
    style = {"parse_math": False, "fontsize": min(9, 170 / len(ticks))}
    axes.set_xticks(ticks, names, rotation=90 * is_named, **style)
    axes.set_yticks(ticks, names, **style)
    axes.set(xlabel="cluster", ylabel="cluster")


def draw_families(axes: Any, summary: Data, overview: Data) -> None:
    axes.figure.colorbar(heat(axes, unpacked(overview["input_agreement"])), label="adjusted Rand index")
    names = [cut_short(summary["inputs"]["name"][j], 22) for j in overview["input_order"]]
    axes.set_yticks(range(len(names)), names, parse_math=False, fontsize=min(8, 190 / len(names)))
    axes.set(xticks=[], xlabel=f"{len(names):,} of {summary['n_inputs']:,} inputs, ordered by family")


def _track(axes: Any, number: int, name: str, colours: list[str]) -> None:
    """Above the heat map, the first nearest to it."""
    from matplotlib.colors import to_rgba_array

    track = axes.inset_axes([0, 1.008 + number * TRACK * 1.2, 1, TRACK])
    track.imshow(to_rgba_array(colours)[None], aspect="auto", interpolation="nearest")
    track.set_yticks([0], [cut_short(name, 24)], parse_math=False, fontsize=8)
    track.set(xticks=[], frame_on=False)
    track.tick_params(length=0)


def _legend(figure: Any, annotations: list[Data]) -> None:
    from matplotlib.patches import Patch

    entries = []
    for own in annotations:
        entries += [("none", f"{cut_short(own['name'], 24)}:")]
        entries += [(CLASSES[c], cut_short(own["classes"][c], 24)) for c in sorted(set(own["track"]) - {-1})]
        entries += [(UNKNOWN, "unknown")] * (-1 in own["track"])
    handles, names = [Patch(color=colour) for colour, _ in entries], [f" {name}" for _, name in entries]
    legend = figure.legend(
        handles, names, loc="outside right center", fontsize=7, frameon=False, ncols=1 + len(entries) // 56
    )
    for text, (colour, _) in zip(legend.get_texts(), entries):
        text.set(parse_math=False, fontweight="bold" if colour == "none" else "normal")


def draw_items(axes: Any, summary: Data, overview: Data) -> None:
    shares = unpacked(overview["item_agreement"])
    shown, clusters, annotations = len(shares), overview["item_clusters"], overview.get("annotations", [])
    bar = axes.inset_axes([1.02, 0, 0.025, 0.4])
    axes.figure.colorbar(heat(axes, shares), cax=bar, label="share of inputs that agree")
    _track(axes, 0, "cluster", [CLASSES[cluster % (len(CLASSES) - 1)] for cluster in clusters])
    for number, own in enumerate(annotations, 1):
        _track(axes, number, own["name"], [UNKNOWN if c < 0 else CLASSES[c] for c in own["track"]])
    if annotations:
        _legend(axes.figure, annotations)

    numbers, first, size = np.unique(clusters, return_index=True, return_counts=True)
    has_room = size >= NAMED_SHARE * shown
    names = [cut_short(cluster_name(summary, cluster), 20) for cluster in numbers[has_room].tolist()]
    turn = 90 * ("cluster_names" in summary)
    axes.set_xticks((first + (size - 1) / 2)[has_room], names, parse_math=False, fontsize=8, rotation=turn)
    rows = overview.get("item_rows", [])
    rows = rows if all(str(row) in overview["item_names"] for row in rows) else []
    names = [cut_short(item_name(overview, row), 28) for row in rows]
    axes.set_yticks(range(len(rows)), names, parse_math=False, fontsize=min(9, 500 / shown))
    axes.tick_params(length=0)
    which = "all" if shown == summary["n_items"] else f"a sample of {shown:,} of the"
    axes.set(xlabel=f"{which} {summary['n_items']:,} items, by cluster")
