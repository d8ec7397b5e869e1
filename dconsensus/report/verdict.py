"""A tree's verdict in words."""

from typing import Any

NAMED = 12  # clusters in one list
NAMED_PATCHWORKS = 3


def _listed(numbers: list[int]) -> str:
    words = [str(number) for number in numbers[:NAMED]]
    words += [f"{len(numbers) - NAMED:,} more"] * (len(numbers) > NAMED)
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _clusters_are(numbers: list[int]) -> str:
    return f"cluster {numbers[0]} is" if len(numbers) == 1 else f"clusters {_listed(numbers)} are"


def _finding(tree: dict[str, Any], clusters: int) -> str:
    found = tree.get("found", tree["best"])
    if not tree["structure"]:
        return "no structure: the inputs do not agree on any groups beyond chance"
    if found == 1:
        return "the inputs show no groups: no cut of the tree is better than one cluster"
    if "verdict" not in tree:
        return f"the best cut has {found:,} clusters; this result holds no verdict on them, but a new run would"
    if tree["verdict"] == "continuum":
        parts = f"; the {clusters:,} clusters are a way to divide it" * (clusters > 1)
        return f"the items form a continuum, with no clear boundary between its parts{parts}"
    text = f"the items form {found:,} distinct groups"
    if tree["verdict"] == "overlapping":
        text = f"the items form overlapping groups, about {found:,} of them"
    if tree["clear"]:
        return f"{text}; no other number comes close"
    if rivals := tree["rivals"]:
        return f"{text}; {_listed(rivals)} would fit about as well"
    return text


def _which_is_which(tree: dict[str, Any], clusters: int) -> list[str]:
    distinct = tree.get("distinct", [])
    patchworks = [own for own in tree.get("patches", []) if len(own) < clusters]
    if len(distinct) == clusters:
        return []
    parts = [f"{_clusters_are(distinct)} distinct"] if distinct else []
    parts += [f"{_clusters_are(own)} patches of one, with no clear boundary" for own in patchworks[:NAMED_PATCHWORKS]]
    return ["; ".join(parts)] if parts else []


def verdict_lines(summary: dict[str, Any]) -> list[str]:
    """What the inputs show, and then what that means for the clusters of this cut."""
    tree = summary["tree"]
    clusters = summary["n_clusters"]
    lines = [_finding(tree, clusters)]
    if clusters != tree.get("found", tree["best"]) and tree.get("verdict") != "continuum":
        lines.append(f"under the limits given, this cut has {clusters:,}")
    return lines + _which_is_which(tree, clusters)
