"""The summary of a job: its figures, what the user should know, and the same as text."""

import math
from fractions import Fraction
from typing import Any

from ._version import __version__
from .io.matrix import Matrix
from .methods.assess import Census, compare_inputs
from .methods.objective import plain
from .methods.pair_sample import CONFIDENCE
from .methods.solve import Bound
from .options import Search
from .stages.plan import Plan


def headline(options: Search, plan: Plan, clusters: int, costs: list[Fraction], bound: Bound | None) -> dict[str, Any]:
    """What is known as soon as the search ends."""
    cost, sampled = min(costs), bound is not None and bound.kind == "sampled pairs"
    lower = None if bound is None else min(bound.value, cost)
    return {
        "n_items": plan.items,
        "n_inputs": plan.inputs,
        "n_clusters": clusters,
        "cost": plain(cost),
        "lower_bound": None if lower is None else plain(lower),
        "bound_kind": bound.kind if bound else None,
        "bound_confidence": None if bound is None else CONFIDENCE if sampled else 1.0,
        "bound_seconds": round(bound.seconds, 4) if bound else None,
        "optimal": cost == 0 or (cost == lower and not sampled),
        "run_costs": [plain(cost) for cost in costs],
        "method": options.method,
        "seed": options.seed,
        "threshold": options.threshold,
        "plan": {"in_memory": plan.in_memory, "memory": plan.memory, "block_rows": plan.block_rows or plan.items},
        "dconsensus_version": __version__,
    }


def _some(names: list[str]) -> str:
    return ", ".join(name or "(unnamed)" for name in names[:5]) + (
        f" and {len(names) - 5} more" if len(names) > 5 else ""
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def details(head: dict[str, Any], matrix: Matrix, options: Search, census: Census, within: Any) -> dict[str, Any]:
    """What was read, how each input compares with the consensus, and notices."""
    n, k, clusters = head["n_items"], head["n_inputs"], head["n_clusters"]
    inputs: dict[str, Any] = {
        "name": matrix.names,
        "weight": options.weights or [1] * k,
        **compare_inputs(n, census, within),
    }
    missing, noise = sum(inputs["missing"]), sum(inputs["noise"])
    facts = [f"{_count(n, 'item')} × {_count(k, 'input')}", *matrix.facts]
    notices = []
    if blank := [name for name, count in zip(matrix.names, inputs["missing"]) if count == n]:
        notices.append(f"all labels are missing in input {_some(blank)}, which therefore counts for nothing")
    if census.unlabelled:
        fate = "" if options.clusters or options.max_clusters else "; such an item stays alone"
        notices.append(f"all labels are missing for {_count(census.unlabelled, 'item')}{fate}")
    most = max(count + lone for count, lone in zip(inputs["clusters"], inputs["noise"]))
    if k >= 20 and k > n and "transposed" not in matrix.facts:
        notices.append(
            "there are more inputs than items; if, as in R's MCMC draws, each row is a clustering, give --transpose"
        )
    if clusters >= max(2 * most, most + 10) and not (options.clusters or options.max_clusters):
        notices.append(
            f"the result has {clusters:,} clusters and no input has more than {most:,}: items that the inputs dispute "
            "are cheapest in tiny clusters. For fewer, give --max-clusters or --clusters, or lower --threshold"
        )
    equal = [name for name, far, gaps in zip(matrix.names, inputs["distance"], inputs["missing"]) if not far + gaps]
    return {
        "read": f"read {', '.join(facts)}; {missing:,} missing and {noise:,} noise cells",
        "missing_cells": missing,
        "noise_cells": noise,
        "equals_inputs": equal,
        "inputs": inputs,
        "notices": matrix.notices + notices,
    }


def number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.4f}".rstrip("0").rstrip(".")


def bound_line(summary: dict[str, Any]) -> str | None:
    cost, lower = summary["cost"], summary["lower_bound"]
    if summary["optimal"]:
        return "optimal: within 0% of the optimum, since the cost meets its lower bound"
    if lower is None:
        return None
    how = f"from {summary['bound_kind']}"
    if summary["bound_confidence"] < 1:
        how += f", at {summary['bound_confidence']:.0%} confidence"
    if not lower:
        return f"no distance to the optimum can be given: the lower bound is 0 ({how})"
    gap = 100 * (cost - lower) / lower
    digits = 1 if gap >= 1 else min(6, 1 - math.floor(math.log10(gap or 1)))
    return f"within {math.ceil(gap * 10**digits) / 10**digits:g}% of the optimum (lower bound {number(lower)}, {how})"


def lines(summary: dict[str, Any], overview: dict[str, Any]) -> list[str]:
    sizes, costs, inputs = overview["clusters"]["size"], summary["run_costs"], summary["inputs"]
    largest = ", ".join(f"{size:,}" for size in sizes[:6]) + ", …" * (len(sizes) > 6)
    text = [
        f"{_count(summary['n_clusters'], 'cluster')} of {_count(summary['n_items'], 'item')} (sizes {largest})",
        f"cost {number(summary['cost'])} ({summary['method']}, seed {summary['seed']}, {summary['seconds']:.3g} s)",
        bound_line(summary),
    ]
    if len(costs) > 1:
        listed = ", ".join(map(number, costs)) if len(costs) <= 4 else f"{number(min(costs))} to {number(max(costs))}"
        text.append(f"{len(costs)} runs, with costs {listed}")
    if summary["equals_inputs"]:
        text.append(f"the consensus equals input {_some(summary['equals_inputs'])}")
    ranked = sorted((ari, name) for ari, name in zip(inputs["ari"], inputs["name"]) if ari is not None)
    if len(ranked) > 1:
        (low, worst), (high, best) = ranked[0], ranked[-1]
        text.append(
            f"adjusted Rand index to the consensus: from {low:.2f} (input {worst}) to {high:.2f} (input {best})"
        )
    return [line for line in text if line]
