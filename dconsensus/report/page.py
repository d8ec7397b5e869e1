"""The report as one HTML page without scripts or links, and the card that a notebook shows."""

import base64
from collections.abc import Iterable
from html import escape
from typing import Any

from ..io.storage.locations import Location
from ..io.storage.results import check_file
from .plots import PLOTS, Data, kinds_of, plot, png
from .text import answer, figure_lines

TITLE = "<title>Consensus report</title>"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2730; background: #fff; max-width: 1120px; margin: 2em auto;
       padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: .3em } h2 { font-size: 1.15em; margin-top: 1.6em }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(330px, 100%), 1fr)); gap: 1em }
img { width: 100% } li, p { overflow-wrap: anywhere }
.answer { font-size: 1.25em } .wide { overflow-x: auto } .quiet { color: #5b6873 }
.notice { background: #fdf4e3; border-left: 4px solid #d99a2b; padding: .4em .8em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .9em; text-align: right; border-bottom: 1px solid #e3e7ea }
th:first-child, td:first-child { text-align: left }
"""
SEPARATION = " Separation says how clearly a cluster stands apart: from 0.75 it is distinct, and at 0 a patch of more."


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return escape(value)
    return "–" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3f}"


def _table(head: list[str], rows: Iterable[Iterable[Any]]) -> str:
    body = "".join("<tr>" + "".join(f"<td>{_cell(value)}</td>" for value in row) + "</tr>" for row in rows)
    return '<div class="wide"><table><tr>' + "".join(f"<th>{name}</th>" for name in head) + f"</tr>{body}</table></div>"


def _cluster_table(overview: Data, most: int) -> str:
    figures = overview["clusters"]
    columns = {
        "items": figures["size"],
        **({"separation": figures["separation"]} if "separation" in figures else {}),
        "cohesion": figures["cohesion"],
        "nearest": [None if cluster < 0 else cluster for cluster in figures["nearest"]],
        "agreement with it": figures["nearest_agreement"],
    }
    return _table(["cluster", *columns], zip(range(most), *columns.values()))


def _input_table(summary: Data, most: int) -> str:
    """The closest and the farthest."""
    names = ["name", "clusters", "missing", "noise", "distance", "ari"]
    rows = sorted(zip(*(summary["inputs"][name] for name in names)), key=lambda row: -2 if row[-1] is None else row[-1])
    rows.reverse()
    if len(rows) > most:
        rows[most // 2 : -most // 2] = [(f"… {len(rows) - most:,} more", "", "", "", "", "")]
    return _table(["input", "clusters", "missing", "noise", "distance (pairs)", "adjusted Rand index"], rows)


def _facts(summary: Data, overview: Data) -> str:
    facts = "".join(f"<li>{escape(line)}</li>" for line in [*figure_lines(summary, overview), summary["read"]])
    return f"<ul>{facts}</ul>"


def _notices(summary: Data) -> str:
    return "".join(f'<p class="notice">{escape(text)}</p>' for text in summary["notices"])


def _least_separated(figures: Data) -> str:
    separation = figures.get("separation", [])[:30]
    if len(separation) < 2:
        return "<p>There are no separations to compare.</p>"
    least = min(separation)
    cluster = separation.index(least)
    return f"<p>Of the largest clusters, {cluster} stands apart least: its separation is {least:.2f} of 1.</p>"


def _to_check(summary: Data, overview: Data) -> str:
    """The notices, and the two large clusters that are hardest to tell apart."""
    figures = overview["clusters"]
    if summary.get("pairs"):
        return _notices(summary) + "<p>The items with the lowest confidence are the ones to review.</p>"
    if "tree" in summary:
        return _notices(summary) + _least_separated(figures)
    rows = list(zip(range(30), figures["nearest"], figures["nearest_agreement"], figures["cohesion"]))
    close = [(shared / own, c, near, shared, own) for c, near, shared, own in rows if own and 0 <= near < len(rows)]
    if not close or max(close)[0] < 0.25:
        return _notices(summary) or "<p>Nothing stands out: the largest clusters are well apart.</p>"
    _, cluster, near, shared, own = max(close)
    return _notices(summary) + (
        f"<p>Of the largest clusters, {int(cluster)} and {int(near)} are the hardest to tell apart: inputs join "
        f"{shared:.0%} of the pairs between them, and {own:.0%} of those within cluster {int(cluster)}.</p>"
    )


def card(summary: Data, overview: Data) -> str:
    body = (
        f"<p>{escape(answer(summary, overview))}</p>"
        + _facts(summary, overview)
        + _notices(summary)
        + _cluster_table(overview, 8)
    )
    return f'<div class="tex2jax_ignore"><b>Consensus</b>{body}</div>'


def page(summary: Data, overview: Data) -> str:
    kinds = [kind for kind in kinds_of(summary, overview) if kind != "runs" or "tree" not in summary]
    drawn = {PLOTS[kind][0]: base64.b64encode(png(plot(kind, summary, overview))) for kind in kinds}
    images = "".join(
        f'<img alt="{title}" src="data:image/png;base64,{data.decode()}">' for title, data in drawn.items()
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{TITLE}<style>{STYLE}</style></head><body>
<h1>Consensus of {int(summary["n_inputs"]):,} {"inputs" if summary.get("pairs") else "clusterings"}</h1>
<p class="answer">{escape(answer(summary, overview))}</p>
<h2>What to check</h2>{_to_check(summary, overview)}
<h2>Figures</h2>{_facts(summary, overview)}
<div class="plots">{images}</div>
<h2>The largest clusters</h2>
<p class="quiet">Cohesion is the mean agreement within a cluster. Agreement is the share of inputs that put two items
together; an item's confidence is its mean agreement with the rest of its cluster.{SEPARATION * ("tree" in summary)}</p>
{_cluster_table(overview, 30)}
<h2>The inputs, closest first</h2>{_input_table(summary, 60)}
</body></html>
"""


def is_report(location: Location) -> bool:
    return location.kind() == "file" and TITLE.encode() in location.read(0, 1000)


def write_report(location: Location, summary: Data, overview: Data, force: bool) -> None:
    check_file(location, force, [])
    location.write(page(summary, overview).encode())
