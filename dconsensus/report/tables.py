"""The report's tables, as HTML. All text in their cells is escaped."""

from collections.abc import Iterable
from html import escape
from typing import Any

from ..assess.figures import SHOWN_CLUSTERS
from .text import cluster_name, item_name
from .tree_plots import Data


class _Html(str):
    """A cell that is escaped already."""


def _cell(value: Any, tag: str = "td") -> str:
    if isinstance(value, _Html):
        return value
    if isinstance(value, str):
        return f"<{tag}>{escape(value)}</{tag}>"
    return (
        f"<{tag}>"
        + ("–" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3f}")
        + f"</{tag}>"
    )


def _table(head: list[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = [[_cell(name, "th") for name in head], *(map(_cell, row) for row in rows)]
    return '<div class="wide"><table>' + "".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table></div>"


def _row_name(summary: Data, cluster: int) -> str:
    return cluster_name(summary, cluster) if cluster < SHOWN_CLUSTERS else "all smaller ones"


def cluster_table(summary: Data, overview: Data, most: int) -> str:
    figures = overview["clusters"]
    columns = {
        "cluster": [cluster_name(summary, cluster) for cluster in range(most)],
        "items": figures["size"],
        **({"separation": figures["separation"]} if "separation" in figures else {}),
        "cohesion": figures["cohesion"],
    }
    if any(cluster >= 0 for cluster in figures["nearest"][:most]):
        columns["nearest"] = [None if own < 0 else cluster_name(summary, own) for own in figures["nearest"][:most]]
        columns["agreement with it"] = figures["nearest_agreement"]
    return _table(list(columns), zip(*columns.values()))


def exemplar_table(summary: Data, overview: Data) -> str:
    """Empty if no cluster has two items."""

    def listed(items: list[list[Any]]) -> _Html:
        names = (f"{escape(item_name(overview, row))}&nbsp;<small>{share:.2f}</small>" for row, share in items)
        return _Html(f'<td class="names">{", ".join(names) or "–"}</td>')

    rows = [
        (_row_name(summary, cluster), listed(own["typical"]), listed(own["doubtful"]))
        for cluster, own in enumerate(overview.get("exemplars", []))
        if own["typical"] or own["doubtful"]
    ]
    head = ["cluster", *(_Html(f'<th class="names">most {kind}</th>') for kind in ("typical", "doubtful"))]
    return _table(head, rows) if rows else ""


def _shaded(count: int, share: float) -> _Html:
    return _Html(
        f'<td style="background: rgba(66, 146, 198, {0.7 * share:.2f})">{count:,}</td>' if count else "<td></td>"
    )


def cross_table(summary: Data, annotation: Data) -> str:
    """The darker a cell, the larger its share of the cluster."""
    has_unknown = any(annotation["unknown"])
    rows = []
    for cluster, (counts, unknown) in enumerate(zip(annotation["counts"], annotation["unknown"])):
        counts = counts + [unknown] * has_unknown
        cells = [_shaded(own, own / sum(counts)) for own in counts]
        rows.append([_row_name(summary, cluster), *cells])
    return _table(["cluster", *annotation["classes"], *["(unknown)"] * has_unknown], rows)


def monti_table(monti: Data) -> str:
    columns = (monti[name] for name in ("k", "inputs", "area", "delta_area", "pac"))
    return _table(["K", "inputs", "area under the CDF", "delta area", "PAC"], zip(*columns))


def ball_table(ball: Data) -> str:
    bounds = {
        "upper": "upper: the farthest with the fewest clusters",
        "lower": "lower: the farthest with the most clusters",
        "horizontal": "horizontal: the farthest of all",
    }
    rows = (
        [words, *(ball[bound][name] for name in ("input", "clusters", "distance"))] for bound, words in bounds.items()
    )
    return _table(["bound", "input", "clusters", "distance, bits"], rows)


def input_table(summary: Data, most: int) -> str:
    """The closest and the farthest."""
    names = ["name", "clusters", "missing", "noise", "distance", "ari"]
    rows = sorted(zip(*(summary["inputs"][name] for name in names)), key=lambda row: -2 if row[-1] is None else row[-1])
    rows.reverse()
    if len(rows) > most:
        rows[most // 2 : -most // 2] = [(f"… {len(rows) - most:,} more", "", "", "", "", "")]
    return _table(["input", "clusters", "missing", "noise", "distance (pairs)", "adjusted Rand index"], rows)
