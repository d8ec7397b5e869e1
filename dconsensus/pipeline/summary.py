"""The summary of a job: its figures, and what the user should know."""

from fractions import Fraction
from typing import Any

from .._version import __version__
from ..io.matrix import Matrix
from ..methods.assess import Census, compare_inputs
from ..methods.objective import plain
from ..methods.pair_sample import CONFIDENCE
from ..methods.solve import Bound
from ..options import Search
from ..report.text import counted, some
from ..stages.plan import Plan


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


def details(head: dict[str, Any], matrix: Matrix, options: Search, census: Census, within: Any) -> dict[str, Any]:
    """What was read, how each input compares with the consensus, and notices."""
    n, k, clusters = head["n_items"], head["n_inputs"], head["n_clusters"]
    inputs: dict[str, Any] = {
        "name": matrix.names,
        "weight": options.weights or [1] * k,
        **compare_inputs(n, census, within),
    }
    missing, noise = sum(inputs["missing"]), sum(inputs["noise"])
    facts = [f"{counted(n, 'item')} × {counted(k, 'input')}", *matrix.facts]
    notices = []
    if blank := [name for name, count in zip(matrix.names, inputs["missing"]) if count == n]:
        notices.append(f"all labels are missing in input {some(blank)}, which therefore counts for nothing")
    if census.unlabelled:
        fate = "" if options.clusters or options.max_clusters else "; such an item stays alone"
        notices.append(f"all labels are missing for {counted(census.unlabelled, 'item')}{fate}")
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
