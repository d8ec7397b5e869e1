"""A summary in words."""

import math
from typing import Any

from .verdict import verdict_lines


def some(names: list[str]) -> str:
    return ", ".join(name or "(unnamed)" for name in names[:5]) + (
        f" and {len(names) - 5} more" if len(names) > 5 else ""
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.4f}".rstrip("0").rstrip(".")


def cut_short(name: str, letters: int) -> str:
    """Names often differ only at their end."""
    return name if len(name) <= letters else f"{name[: letters // 2]}…{name[letters // 2 + 1 - letters :]}"


def cluster_name(summary: dict[str, Any], cluster: int) -> str:
    """The user's name for it, or else its number; beside names, which may be numbers too, that is marked."""
    if "cluster_names" not in summary:
        return str(cluster)
    [name] = summary["cluster_names"][cluster : cluster + 1] or [None]
    return f"(unnamed {cluster})" if name is None else name


def item_name(overview: dict[str, Any], row: int) -> str:
    return overview["item_names"][str(row)]


def is_other_problem(summary: dict[str, Any]) -> bool:
    """Whether the search was for something else than the cheapest of all partitions, which the bound is for."""
    return "tree" in summary or summary.get("loss") == "vi" or any(summary.get("limits", {}).values())


def answer(summary: dict[str, Any], overview: dict[str, Any]) -> str:
    """The result in a sentence or two."""
    if "tree" in summary:
        return " ".join(f"{line[0].upper()}{line[1:]}." for line in verdict_lines(summary))
    n = summary["n_items"]
    clusters = summary["n_clusters"]
    counts = overview["confidence_counts"]
    sizes = overview["clusters"]["size"]
    first = f"The {counted(n, 'item')} form{'s' * (n == 1)} {counted(clusters, 'cluster')}"
    if clusters > 10:
        first += f", and the 10 largest hold {sum(sizes[:10]) / n:.0%} of them"
    sure = sum(counts[len(counts) * 4 // 5 :]) / n
    if summary.get("pairs"):
        return f"{first}. {sure:.0%} of the items have a confidence of 0.8 or more."
    return f"{first}. For {sure:.0%} of the items, at least four in five inputs agree on the rest of their cluster."


def bound_line(summary: dict[str, Any]) -> str | None:
    cost = summary["cost"]
    lower = summary["lower_bound"]
    if summary["optimal"] and not (is_other_problem(summary) and summary["cost"]):
        return "optimal: within 0% of the optimum, since the cost meets its lower bound"
    if lower is None or is_other_problem(summary):
        return None
    how = f"from {summary['bound_kind']}"
    if summary["bound_confidence"] < 1:
        how += f", at {summary['bound_confidence']:.0%} confidence"
    if not lower:
        return f"no distance to the optimum can be given: the lower bound is 0 ({how})"
    gap = 100 * (cost - lower) / lower
    digits = 1 if gap >= 1 else min(6, 1 - math.floor(math.log10(gap or 1)))
    return f"within {math.ceil(gap * 10**digits) / 10**digits:g}% of the optimum (lower bound {number(lower)}, {how})"


def proof_line(summary: dict[str, Any]) -> str | None:
    share = summary.get("proven_share")
    if not share or summary["optimal"]:
        return None
    return f"{math.floor(share * 10_000) / 100:g}% of the items are in pieces whose clusters are proven optimal"


def _ball_line(ball: dict[str, Any] | None) -> str | None:
    if not ball:
        return None
    fewest, most = ball["upper"]["clusters"], ball["lower"]["clusters"]
    radius = f"the {ball['level']:.0%} credible ball has a radius of {ball['radius']:.3f} bits"
    return f"{radius}, and its partitions have {fewest:,} to {most:,} clusters"


def change_line(change: dict[str, Any]) -> str:
    return (
        f"of the {change['old_items']:,} earlier items, {change['gone']:,} are gone and {change['moved']:,} have "
        f"another stable id ({change['share']:.2%} in all)"
    )


def lines(summary: dict[str, Any], overview: dict[str, Any]) -> list[str]:
    return (verdict_lines(summary) if "tree" in summary else []) + figure_lines(summary, overview)


def figure_lines(summary: dict[str, Any], overview: dict[str, Any]) -> list[str]:
    sizes = overview["clusters"]["size"]
    costs = summary["run_costs"]
    inputs = summary["inputs"]
    largest = ", ".join(f"{size:,}" for size in sizes[:6]) + ", …" * (len(sizes) > 6)
    method = f"{summary['method']}, seed {summary['seed']}"
    if summary["method"] == "partition":
        method = "the given partition"
    text = [
        f"{counted(summary['n_clusters'], 'cluster')} of {counted(summary['n_items'], 'item')} (sizes {largest})",
        f"cost {number(summary['cost'])} ({method}, {summary['seconds']:.3g} s)",
        f"mean variation of information {summary['loss_value']:.7f} bits" if summary.get("loss") == "vi" else None,
        _ball_line(summary.get("credible_ball")),
        bound_line(summary),
        proof_line(summary),
    ]
    if ids := summary.get("stable_ids"):
        text.append(
            f"stable ids: {ids['kept']:,} kept, {ids['split']:,} split off, {ids['new']:,} new; "
            f"of the earlier ones, {ids['merged']:,} merged and {ids['gone']:,} gone"
        )
    if change := summary.get("change"):
        text.append(change_line(change))
    for name, own in (summary.get("constraints") or {}).items():
        of_all = "" if own["given"] is None else f" of {own['given']:,}"
        what = "items" if name == "known" else "pairs"
        option = "--" + name.replace("_", "-")
        text.append(f"{option} holds; the inputs' majority says otherwise for {own['overruled']:,}{of_all} {what}")
    if len(costs) > 1:
        listed = ", ".join(map(number, costs)) if len(costs) <= 4 else f"{number(min(costs))} to {number(max(costs))}"
        text.append(f"{len(costs)} runs, with costs {listed}")
    if summary["equals_inputs"]:
        text.append(f"the consensus equals input {some(summary['equals_inputs'])}")
    ranked = sorted((ari, name) for ari, name in zip(inputs["ari"], inputs["name"]) if ari is not None)
    if len(ranked) > 1:
        low, worst = ranked[0]
        high, best = ranked[-1]
        text.append(
            f"adjusted Rand index to the consensus: from {low:.2f} (input {worst}) to {high:.2f} (input {best})"
        )
    return [line for line in text if line]


def comparison_lines(facts: dict[str, Any], most: int = 20) -> list[str]:
    text = [
        f"{counted(facts['n_items'], 'item')}, in {counted(facts['n_clusters_a'], 'cluster')} in A and "
        f"{facts['n_clusters_b']:,} in B",
        f"adjusted Rand index {facts['ari']:.4f}, normalised mutual information {facts['nmi']:.4f}, "
        f"variation of information {facts['vi']:.4f} bits",
    ]
    shares = {name: "none" if facts[name] is None else f"{facts[name]:.4f}" for name in ("precision", "recall", "f1")}
    text.append("pairs of A, with B as the truth: precision {precision}, recall {recall}, F1 {f1}".format(**shares))
    if facts["only_in_a"] or facts["only_in_b"]:
        text.append(f"left out: {facts['only_in_a']:,} with a label only in A, and {facts['only_in_b']:,} only in B")
    matches = list(zip(*facts["matches"].values()))
    rows = [("cluster of A", "items", "best match in B", "items", "shared", "Jaccard")] * bool(matches)
    rows += [(a, f"{m:,}", b, f"{n:,}", f"{both:,}", f"{index:.2f}") for a, m, b, n, both, index in matches[:most]]
    widths = [max(map(len, column)) for column in zip(*rows)]
    text += ["  ".join(cell.rjust(width) for cell, width in zip(row, widths)) for row in rows]
    return text + [f"--json lists the matches of the largest {len(matches):,}"] * (len(matches) > most)
