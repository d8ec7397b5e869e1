"""The report as one HTML page without scripts or links, and the card that a notebook shows."""

import base64
from html import escape

from ..io.storage.locations import Location
from ..io.storage.results import check_file
from . import tables
from .plots import PLOTS, Data, is_empty, kinds_of, plot, png
from .text import answer, cluster_name, counted, figure_lines

TITLE = "<title>Consensus report</title>"
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2730; background: #fff; max-width: 1120px; margin: 2em auto;
       padding: 0 1em }
h1 { font-size: 1.6em; margin-bottom: .3em } h2 { font-size: 1.15em; margin-top: 1.8em } h3 { font-size: 1em }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); gap: 1.5em;
         margin-top: 1em }
figure { margin: 0 } figure.large { grid-column: 1 / -1; max-width: 1000px }
img { width: 100% } li, p, .names { overflow-wrap: anywhere }
.answer { font-size: 1.25em } .wide { overflow-x: auto } .quiet, figcaption, small { color: #5b6873 }
figcaption { font-size: .9em } summary { cursor: pointer; margin: 1em 0 }
.notice { background: #fdf4e3; border-left: 4px solid #d99a2b; padding: .4em .8em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #e3e7ea; vertical-align: top }
th:first-child, td:first-child, .names { text-align: left }
"""
LISTED_CLUSTERS, LISTED_INPUTS = 30, 60
CLOSE = 0.25  # of a cluster's cohesion: an agreement with another that is worth a look

AGREEMENT = (
    "Each input is one clustering of the items. The agreement of two items is the share of the inputs that put them "
    "together."
)
PAIR_AGREEMENT = "The agreement of two items is the probability that the inputs give their pair."
COHESION = (
    "A cluster's cohesion is the mean agreement within it, and its nearest is the cluster that it agrees with most."
)
SEPARATION = (
    "Separation says how clearly it stands apart: from 0.75 it is distinct, and at 0 a patch of something larger."
)
EXEMPLARS = (
    "Beside each item is its confidence: its mean agreement with the rest of its cluster. Doubtful items are those "
    "furthest below their own cluster's cohesion."
)
ANNOTATIONS = "A cell counts items, and is darker the more of its cluster it holds. Many numbers are cut at quartiles."
MONTI = (
    "As in ConsensusClusterPlus, the inputs with K clusters make a consensus matrix for each K, here of {items:,} "
    "items. These figures often favour some K where there are no groups, so they decide nothing here."
)
FEW_FOR_MONTI = 20
COARSE = "With only {inputs} inputs for some K they are also coarse: make a few hundred in all."
BALL = (
    "The distance between two partitions is their variation of information, in bits. The {level:.0%} credible ball "
    "holds that share of the inputs, those nearest to the consensus; its radius is {radius:.3f}. If they are posterior "
    "draws, its bounds show how different the truth may plausibly be."
)
COST = (
    "The cost counts, over all inputs, the pairs of items on which an input and the consensus disagree. "
    "The adjusted Rand index of two clusterings is 1 if they are equal, and 0 if they are alike only by chance."
)
INPUTS = (
    "Missing counts the items without a label, noise those marked as alone, and distance the pairs in dispute with "
    "the consensus."
)


def _quiet(*sentences: str) -> str:
    return f'<p class="quiet">{escape(" ".join(filter(None, sentences)))}</p>'


def _list(lines: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _notices(summary: Data) -> str:
    return "".join(f'<p class="notice">{escape(text)}</p>' for text in summary["notices"])


def _weakest(summary: Data, overview: Data) -> str:
    """Of the large clusters, the one that stands apart least, or the two that are hardest to tell apart."""
    figures = overview["clusters"]
    if summary["n_clusters"] == 1:
        return "There is only one cluster."
    if summary.get("pairs"):
        return "The items with the lowest confidence are the ones to review. Some are named below."
    if separation := figures.get("separation", [])[:LISTED_CLUSTERS]:
        name = cluster_name(summary, separation.index(least := min(separation)))
        return f"Of the largest clusters, {name} stands apart least: its separation is {least:.2f} of 1."
    rows = list(zip(range(LISTED_CLUSTERS), figures["nearest"], figures["nearest_agreement"], figures["cohesion"]))
    close = [(shared / own, c, near, shared, own) for c, near, shared, own in rows if own and 0 <= near < len(rows)]
    if not close or max(close)[0] < CLOSE:
        return "No two of the largest clusters are easily confused."
    _, cluster, near, shared, own = max(close)
    first, second = cluster_name(summary, cluster), cluster_name(summary, near)
    return (
        f"Of the largest clusters, {first} and {second} are the hardest to tell apart: inputs join "
        f"{shared:.0%} of the pairs between them, and {own:.0%} of those within {first}."
    )


def _figures(summary: Data, overview: Data, *kinds: str) -> str:
    """Those that this result has, and that would show something."""
    figures = ""
    for kind in kinds:
        if kind in kinds_of(summary, overview) and not is_empty(kind, summary, overview):
            own, data = PLOTS[kind], base64.b64encode(png(plot(kind, summary, overview))).decode()
            figures += (
                f'<figure class="{"large" if own.is_large else "small"}">'
                f'<img alt="{escape(own.title)}" src="data:image/png;base64,{data}">'
                f"<figcaption>{escape(own.caption)}</figcaption></figure>"
            )
    return f'<div class="plots">{figures}</div>' if figures else ""


def _data(summary: Data, overview: Data) -> str:
    lines = [
        overview.get("sources") and f"The inputs are from {', '.join(overview['sources'])}.",
        overview.get("origin"),
        f"dconsensus {summary['dconsensus_version']} {summary['read']}.",
        summary["method"] == "partition" and "The clusters were given, and not searched for.",
    ]
    return _list([line for line in lines if isinstance(line, str)])


def _about_monti(monti: Data | None) -> str:
    if not monti:
        return ""
    fewest = min(monti["inputs"])
    caveat = COARSE.format(inputs=fewest) if fewest < FEW_FOR_MONTI else ""
    return _quiet(MONTI.format(**monti), caveat) + tables.monti_table(monti)


def _about_ball(ball: Data | None) -> str:
    return _quiet(BALL.format(**ball)) + tables.ball_table(ball) if ball else ""


def _sections(summary: Data, overview: Data) -> dict[str, str]:
    """By their headings. One that does not apply is empty."""

    def figures(*kinds: str) -> str:
        return _figures(summary, overview, *kinds)

    exemplars = tables.exemplar_table(summary, overview)
    numbered = "Items go by their row, from 0." * (not summary.get("has_ids", True))
    crossed = "".join(
        f"<h3>{escape(own['name'])}</h3>{tables.cross_table(summary, own)}" for own in overview.get("annotations", [])
    )
    return {
        "What to check": _notices(summary) + f"<p>{escape(_weakest(summary, overview))}</p>",
        "The data": _data(summary, overview),
        "The largest clusters" if summary["n_clusters"] > LISTED_CLUSTERS else "The clusters": (
            _quiet(PAIR_AGREEMENT if summary.get("pairs") else AGREEMENT, COHESION, SEPARATION * ("tree" in summary))
            + tables.cluster_table(summary, overview, LISTED_CLUSTERS)
            + figures("items", "sizes", "clusters")
        ),
        "Typical and doubtful items": (exemplars and _quiet(EXEMPLARS, numbered) + exemplars) + figures("confidence"),
        "The clusters beside what is known": crossed and _quiet(ANNOTATIONS) + crossed,
        "How many groups?": figures("tree", "scores", "separation", "levels"),
        "Each number of clusters by itself": _about_monti(summary.get("monti"))
        + figures("matrices", "cdf", "delta", "pac"),
        "How sure is the estimate?": _about_ball(summary.get("credible_ball")) + figures("ball", "draws"),
        "The fit to the inputs": (
            _quiet(COST)
            + _list(figure_lines(summary, overview))
            + figures("inputs", "families", "runs")
            + f"<details><summary>The inputs, closest first</summary>{_quiet(INPUTS)}"
            + f"{tables.input_table(summary, LISTED_INPUTS)}</details>"
        ),
    }


def card(summary: Data, overview: Data) -> str:
    body = (
        f"<p>{escape(answer(summary, overview))}</p>"
        + _list([*figure_lines(summary, overview), summary["read"]])
        + _notices(summary)
        + tables.cluster_table(summary, overview, 8)
    )
    return f'<div class="tex2jax_ignore"><b>Consensus</b>{body}</div>'


def page(summary: Data, overview: Data) -> str:
    sections = "\n".join(f"<h2>{heading}</h2>{body}" for heading, body in _sections(summary, overview).items() if body)
    what = "Given clusters, judged by" if summary["method"] == "partition" else "Consensus of"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
{TITLE}<style>{STYLE}</style></head><body>
<h1>{what} {counted(int(summary["n_inputs"]), "input" if summary.get("pairs") else "clustering")}</h1>
<p class="answer">{escape(answer(summary, overview))}</p>
{sections}
</body></html>
"""


def is_report(location: Location) -> bool:
    return location.kind() == "file" and TITLE.encode() in location.read(0, 1000)


def write_report(location: Location, summary: Data, overview: Data, force: bool) -> None:
    check_file(location, force, [])
    location.write(page(summary, overview).encode())
