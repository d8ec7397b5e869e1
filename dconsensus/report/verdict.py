"""A tree's verdict in words."""

from typing import Any

NAMED = 12  # clusters in one list
NAMED_PATCHWORKS = 3
DOUBTS = {
    "leaves": "the tree ran out of leaves, so there may be more groups. --method auto has no such limit",
    "heaps": "some clusters are heaps of items that have next to nothing in common. --method auto keeps those apart",
    "inputs": "most inputs have another number of clusters, so also look at other cuts, with --levels",
}


def _listed(numbers: list[int]) -> str:
    words = [str(number) for number in numbers[:NAMED]]
    words += [f"{len(numbers) - NAMED:,} more"] * (len(numbers) > NAMED)
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _clusters_are(numbers: list[int]) -> str:
    return f"cluster {numbers[0]} is" if len(numbers) == 1 else f"clusters {_listed(numbers)} are"


def _subgroups(readings: dict[str, int]) -> str:
    groups, subgroups, in_largest = readings["groups"], readings["subgroups"], readings["in_largest"]
    if subgroups - in_largest != groups - 1:
        return f"with about {subgroups:,} overlapping subgroups in all"
    return f"of which the {'larger' if groups == 2 else 'largest'} has about {in_largest:,} overlapping subgroups"


def _other_reading(readings: dict[str, int], clusters: int) -> list[str]:
    if clusters == readings["groups"]:
        return [f"the clusters are the groups; --clusters {readings['subgroups']} gives the subgroups"]
    if clusters == readings["subgroups"]:
        return [f"the clusters are the subgroups; --clusters {readings['groups']} gives the groups"]
    return []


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
    if {"leaves", "heaps"} & set(tree.get("doubts", [])):
        return f"the tree finds {found:,} clusters, but cannot tell how many groups there are"
    if readings := tree.get("readings"):
        groups = text if readings["groups"] == found else f"the items form {readings['groups']:,} distinct groups"
        return f"{groups}, {_subgroups(readings)}"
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
    if tree.get("readings") and (other := _other_reading(tree["readings"], clusters)):
        lines += other
    elif clusters != tree.get("found", tree["best"]) and tree.get("verdict") != "continuum":
        lines.append(f"under the limits given, this cut has {clusters:,}")
    doubts = [DOUBTS[name] for name in tree.get("doubts", [])]
    return lines + doubts + _which_is_which(tree, clusters)
