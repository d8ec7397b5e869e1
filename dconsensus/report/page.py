"""The report as one HTML page without scripts or links, and the card that a notebook shows."""

import base64
from collections.abc import Iterable
from html import escape
from typing import Any

from ..io.storage.places import Place
from ..io.storage.results import check_file
from .plots import PLOTS, Data, plot, png
from .text import lines

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2730; background: #fff; max-width: 1120px; margin: 2em auto;
       padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: .3em } h2 { font-size: 1.15em; margin-top: 1.6em }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(330px, 1fr)); gap: 1em }
img { width: 100% } li, td { overflow-wrap: anywhere } .quiet { color: #5b6873 }
.notice { background: #fdf4e3; border-left: 4px solid #d99a2b; padding: .4em .8em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .9em; text-align: right; border-bottom: 1px solid #e3e7ea }
th:first-child, td:first-child { text-align: left }
"""


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return escape(value)
    return "–" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3f}"


def _table(head: list[str], rows: Iterable[Iterable[Any]]) -> str:
    body = "".join("<tr>" + "".join(f"<td>{_cell(value)}</td>" for value in row) + "</tr>" for row in rows)
    return "<table><tr>" + "".join(f"<th>{name}</th>" for name in head) + f"</tr>{body}</table>"


def _cluster_table(overview: Data, most: int) -> str:
    figures = overview["clusters"]
    nearest = [None if cluster < 0 else cluster for cluster in figures["nearest"]]
    rows = zip(range(most), figures["size"], figures["cohesion"], nearest, figures["nearest_agreement"])
    return _table(["cluster", "items", "cohesion", "nearest", "agreement with it"], rows)


def _input_table(summary: Data, most: int) -> str:
    """The closest and the farthest."""
    names = ["name", "clusters", "missing", "noise", "distance", "ari"]
    rows = sorted(zip(*(summary["inputs"][name] for name in names)), key=lambda row: -2 if row[-1] is None else row[-1])
    rows.reverse()
    if len(rows) > most:
        rows[most // 2 : -most // 2] = [(f"… {len(rows) - most:,} more", "", "", "", "", "")]
    return _table(["input", "clusters", "missing", "noise", "distance (pairs)", "adjusted Rand index"], rows)


def _facts(summary: Data, overview: Data) -> str:
    facts = "".join(f"<li>{escape(line)}</li>" for line in [*lines(summary, overview), summary["read"]])
    return f"<ul>{facts}</ul>" + "".join(f'<p class="notice">{escape(text)}</p>' for text in summary["notices"])


def card(summary: Data, overview: Data) -> str:
    return f'<div class="tex2jax_ignore"><b>Consensus</b>{_facts(summary, overview)}{_cluster_table(overview, 8)}</div>'


def page(summary: Data, overview: Data) -> str:
    drawn = {title: base64.b64encode(png(plot(kind, summary, overview))) for kind, (title, _) in PLOTS.items()}
    images = "".join(
        f'<img alt="{title}" src="data:image/png;base64,{data.decode()}">' for title, data in drawn.items()
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Consensus report</title><style>{STYLE}</style></head><body>
<h1>Consensus of {int(summary["n_inputs"]):,} clusterings</h1>{_facts(summary, overview)}
<div class="plots">{images}</div>
<h2>The largest clusters</h2>
<p class="quiet">Cohesion is the mean agreement within a cluster. Agreement is the share of inputs that put two items
together; an item's confidence is its mean agreement with the rest of its cluster.</p>{_cluster_table(overview, 30)}
<h2>The inputs, closest first</h2>{_input_table(summary, 60)}
</body></html>
"""


def write_report(place: Place, summary: Data, overview: Data, force: bool) -> None:
    check_file(place, force, [])
    place.write(page(summary, overview).encode())
