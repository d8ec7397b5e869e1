"""The plots of Monti et al. (2003), for each number of clusters that several inputs have."""

import math
from typing import Any

import numpy as np

from ..assess.agreement import unpacked
from ..assess.monti import AMBIGUOUS, STEPS
from .heat_maps import CLASSES, heat
from .tree_plots import FAINT, INK, Data


def draw_matrices(axes: Any, summary: Data, overview: Data) -> None:
    monti = summary["monti"]
    rows = math.ceil(math.sqrt(len(monti["k"]) / 2))
    columns = math.ceil(len(monti["k"]) / rows)
    axes.set_axis_off()
    for place, (k, inputs, matrix) in enumerate(zip(monti["k"], monti["inputs"], overview["consensus_matrices"])):
        row, column = divmod(place, columns)
        own = axes.inset_axes([column / columns, 1 - (row + 1) / rows, 0.94 / columns, 0.86 / rows])
        heat(own, unpacked(matrix))
        own.set(xticks=[], yticks=[])
        own.set_title(f"K = {k} ({inputs:,} inputs)", fontsize=9, pad=3)


def draw_cdf(axes: Any, summary: Data, overview: Data) -> None:
    monti = summary["monti"]
    for place, (k, cdf) in enumerate(zip(monti["k"], monti["cdf"])):
        axes.step(STEPS, cdf, where="post", label=f"K = {k}", color=CLASSES[place % len(CLASSES)])
    axes.axvspan(*AMBIGUOUS, color=FAINT, alpha=0.12, linewidth=0)
    axes.set(xlabel="agreement", ylabel="share of the pairs with no more", xlim=(0, 1), ylim=(0, 1.02))
    axes.figure.legend(frameon=False, loc="outside right center", fontsize=8)


def _by_number(axes: Any, monti: Data, name: str, label: str) -> None:
    axes.plot(monti["k"], monti[name], "o-", color=INK, clip_on=False)
    axes.set(xlabel="K", ylabel=label, xticks=monti["k"], ylim=(min(0, np.min(monti[name])), None))


def draw_delta(axes: Any, summary: Data, overview: Data) -> None:
    _by_number(axes, summary["monti"], "delta_area", "relative rise of the area under the CDF")


def draw_pac(axes: Any, summary: Data, overview: Data) -> None:
    _by_number(axes, summary["monti"], "pac", "share of ambiguous pairs")
