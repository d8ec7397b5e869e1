"""A last check of sense, for any source: what is odd about the inputs or the result, and its likely cause."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..assess.agreement import unpacked
from ..assess.copies import find_copies
from ..assess.figures import Census
from ..io.matrix import Matrix
from ..io.meaning.selection import columns_flag
from ..report.text import change_line, counted, some

Data = dict[str, Any]
TINY_LABELS = 10  # items; with smaller labels than this,
MANY_LABELS = 100  # and this many of them, the data are tiny clusters
HEADROOM = 1.5  # inputs with fewer labels than this for each group leave most groups untested
TAIL = 0.001  # a result has shattered only if its extra clusters hold more than this share of the items
THIN_LINKS = 0.01  # of the linked items; sources that each omit a few at random leave far fewer to a single one
COMPARED_INPUTS = 64  # more are draws or seeds, whose repeats are evidence
LARGE_CHANGE = 0.1  # of the earlier items; an ordinary night changes a hundredth of that
ALIKE = 0.5  # in adjusted Rand index to the result; Leiden's seeds reach that on a graph without groups
CONSTANT = 0.85  # of the pairs: an input that joins so many has one label for over nine in ten items
LISTED_NAMES = 60  # of a family; the summary has them all


def _way_to_choose(matrix: Matrix, inputs: list[int]) -> str | None:
    """The flag that keeps just these inputs, if one can. It applies to every source alike."""
    columns = [(role.source, role.column) for role in matrix.roles if role.role == "input"]
    if len(columns) != len(matrix.names) or "long form" in matrix.facts:
        columns = [("", name) for name in matrix.names]
    if {"transposed", "long form"} & set(matrix.facts) and len({source for source, _ in columns}) > 1:
        return None
    names = list(dict.fromkeys(columns[j][1] for j in inputs))
    chosen = {(source, name) for source, _ in columns for name in names}
    return columns_flag(names) if chosen == {columns[j] for j in inputs} and len(names) <= LISTED_NAMES else None


def _about_constant_inputs(summary: Data, census: Census, matrix: Matrix) -> Iterator[str]:
    labelled = (summary["n_items"] - census.missing).astype(np.float64)
    is_constant = (np.array(census.together, np.float64) >= CONSTANT * labelled * (labelled - 1) / 2) & (labelled > 2)
    is_constant &= np.array(summary["inputs"]["weight"]) > 0
    if matrix.fit or is_constant.all() or not is_constant.any():
        return
    flag = _way_to_choose(matrix, np.flatnonzero(~is_constant).tolist())
    advice = f"If it is no clustering, give {flag}" if flag else "If it is no clustering, leave it out"
    names = some([matrix.names[j] for j in np.flatnonzero(is_constant)])
    yield f"input {names} gives all or nearly all items one label, and so votes to join every pair. {advice}"


def _about_inputs(summary: Data, overview: Data, census: Census, matrix: Matrix) -> Iterator[str]:
    n = summary["n_items"]
    k = summary["n_inputs"]
    names = matrix.names
    if blank := [name for name, count in zip(names, census.missing) if count == n]:
        yield f"all labels are missing in input {some(blank)}, which therefore counts for nothing"
    if census.unlabelled:
        fate = "" if "tree" in summary or any(summary["limits"].values()) else "; such an item stays alone"
        yield f"all labels are missing for {counted(census.unlabelled, 'item')}{fate}"
    unrelated = overview["unrelated"]
    lone = [j for j in range(k) if not census.together[j] and n - census.missing[j] > 2]
    settled = (
        matrix.fit
        or min((own for own in summary["inputs"]["ari"] if own is not None), default=0) >= ALIKE
        or {"transposed", "a store"} & set(matrix.facts)
        or any("--transpose" in notice for notice in matrix.notices)
    )
    if k > n and not settled and (k >= 20 or 2 * len(unrelated + lone) > k or k >= 3 * n):
        yield "there are more inputs than items; if each row is a clustering, as in R's MCMC draws, give --transpose"
    if lone:
        yield (
            f"every item is alone in input {some([names[j] for j in lone])}; "
            "if that holds ids or measurements, give --id-column or --columns"
        )
    if unrelated and len(unrelated) + len(lone) >= k:
        yield "no two inputs agree beyond chance; are the items in the same order in all, and are these clusterings?"
    elif unrelated and not matrix.fit:  # among resampled runs a few are so by chance
        fate = ", so the tree ignores it" if summary.get("tree", {}).get("ignored") else ""
        advice = "if it is a failed run, a remark or a measurement, leave it out with --columns"
        if k > COMPARED_INPUTS:
            advice = "among posterior draws that is to be expected, and no reason to leave it out"
        yield f"input {some([names[j] for j in unrelated])} agrees with no other beyond chance{fate}; {advice}"
    if families := summary["families"]:
        number = {name: j for j, name in enumerate(names)}
        flags = [
            _way_to_choose(matrix, [number[name] for name in family]) or f"only {some(family)} (--json lists them all)"
            for family in families
        ]
        yield (
            f"the inputs form {len(families)} families that disagree with each other, which one consensus hides. "
            f"For the consensus of each, give {'; or '.join(flags)}"
        )


def _has_tiny_labels(items: int, census: Census) -> bool:
    labelled = np.maximum(items - census.missing - census.noise, 1)
    label_size = 1 + 2 * np.array(census.together, np.float64) / labelled
    return bool(np.median(label_size) < TINY_LABELS and np.median(census.clusters) >= MANY_LABELS)


def _about_omissions(summary: Data, overview: Data, matrix: Matrix) -> Iterator[str]:
    linked = summary["n_items"] - overview["size_counts"][0]
    single = overview["linked_by_one"]
    is_unopposed = matrix.absent and summary["missing_cells"] and np.count_nonzero(summary["inputs"]["weight"]) > 1
    if is_unopposed and single > THIN_LINKS * linked:
        yield (
            f"for {single:,} of the {linked:,} items that share a cluster, the links rest on a single input, as the "
            "others omit those items. If a source lists only what it has matched, give --absent alone"
        )


def _about_tree(summary: Data, census: Census, matrix: Matrix) -> Iterator[str]:
    tree = summary["tree"]
    if _has_tiny_labels(summary["n_items"], census):
        yield "the inputs have many tiny clusters, as in record linkage. --method auto is the method for that"
    elif tree["strays"] > census.unlabelled:
        strays = counted(tree["strays"] - census.unlabelled, "item")
        yield (
            f"no leaf of the tree shares a label with {strays}, which joined a large one. "
            "--method auto keeps such items apart"
        )
    most = int(census.clusters.max())
    if 1 < most <= HEADROOM * tree["found"]:
        yield (
            f"no input has more than {most:,} labels, so any finer groups can hardly show. "
            "If there may be more, add inputs with more clusters"
        )
    indices = [own for own in summary["inputs"]["ari"] if own is not None]
    is_resampled = matrix.fit or summary["missing_cells"]
    if tree["verdict"] != "continuum" and not is_resampled and len(indices) > 1 and np.median(indices) >= ALIKE:
        yield (
            "the inputs are much alike. That shows that they repeat, and not that the groups are real: seeds on the "
            "same data repeat chance boundaries too. To test the groups, make each input from its own sample of items"
        )


def _tail_share(overview: Data, clusters: int, items: int) -> float:
    """Of the items, those outside so many of the largest clusters."""
    return 1 - sum(overview["clusters"]["size"][:clusters]) / items


def _about_result(summary: Data, overview: Data, census: Census) -> Iterator[str]:
    n = summary["n_items"]
    clusters = summary["n_clusters"]
    limits = summary["limits"]
    most = int((census.clusters + census.noise).max())
    if limits["clusters"] and clusters < limits["clusters"]:
        yield f"only {counted(clusters, 'cluster')} of the {limits['clusters']:,} asked for can meet --min-size"
    elif clusters == 1 and (limits["min_size"] or 1) > 1 and limits["max_clusters"] != 1 != limits["clusters"]:
        yield "all items are in one cluster, as no second one has --min-size items. Lower it, or give --clusters"
    if any(limits.values()) or "tree" in summary or summary["method"] == "partition" or n < 3:
        return
    if clusters == n > census.unlabelled:
        yield (
            "every item is alone in the result: no two are together in most inputs. "
            "Check with `dconsensus info` that the inputs are clusterings, and that their ids match"
        )
    elif clusters == 1 and summary["loss"] == "vi":
        yield (
            "all items are in one cluster, which the variation of information favours where inputs disagree much. "
            "Try --method tree"
        )
    elif clusters == 1:
        yield (
            "all items are in one cluster: most inputs put most pairs together. "
            "If a common label means 'unassigned', name it with --noise or --missing; else raise --threshold"
        )
    elif _has_tiny_labels(n, census):
        return
    elif clusters - census.unlabelled >= max(2 * most, most + 10) and _tail_share(overview, most, n) > TAIL:
        yield (
            f"the result has {clusters:,} clusters and no input has more than {most:,}: items that the inputs dispute "
            "are cheapest in tiny clusters. To find the groups, give --method tree; for fewer clusters at the least "
            "cost, --max-clusters or --clusters"
        )


def copy_notices(distance: np.ndarray, summary: Data) -> list[str]:
    """For each set of near copies that has half of the weight or more. Inputs that were not compared have NaN."""
    names, weight = summary["inputs"]["name"], np.array(summary["inputs"]["weight"], np.float64)
    compared = np.flatnonzero(~np.isnan(np.diag(distance)) & (weight > 0))
    found = (compared[own] for own in find_copies(distance[np.ix_(compared, compared)]))
    return [
        f"the inputs {some([names[j] for j in own])} are near copies of each other, and together outvote the rest. "
        "If they are one opinion given several times, give --weights auto"
        for own in found
        if 2 * weight[own].sum() >= weight.sum() and weight[own].sum() > 1.001 * weight.max()
    ]


def _about_copies(summary: Data, overview: Data, distance: np.ndarray | None) -> list[str]:
    """Where labels are not tiny, the adjusted Rand indices of the overview serve."""
    order = np.argsort(overview["input_order"])
    if distance is None and len(order) == summary["n_inputs"] <= COMPARED_INPUTS:
        distance = 1 - unpacked(overview["input_agreement"])[order][:, order]
    return [] if distance is None or summary["families"] else copy_notices(distance, summary)


def _about_change(summary: Data) -> list[str]:
    change = summary["change"]
    is_large = change and change["share"] > LARGE_CHANGE and change["old_items"] >= MANY_LABELS
    return [f"{change_line(change)}. To refuse such a result, give --max-change"] if is_large else []


def notices(summary: Data, overview: Data, census: Census, matrix: Matrix, distances: np.ndarray | None) -> list[str]:
    if summary["pairs"]:  # the others take every input for a clustering
        return _about_change(summary)
    return [
        *_about_inputs(summary, overview, census, matrix),
        *_about_constant_inputs(summary, census, matrix),
        *_about_omissions(summary, overview, matrix),
        *(() if matrix.fit else _about_copies(summary, overview, distances)),
        *(_about_tree(summary, census, matrix) if "tree" in summary else ()),
        *_about_result(summary, overview, census),
        *_about_change(summary),
    ]
