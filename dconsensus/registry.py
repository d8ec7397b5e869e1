"""The methods, and what each supports. The checks of options, the help and the dispatch all read this table."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Literal, NamedTuple


class Method(NamedTuple):
    """Its module in `algorithms` has `in_memory(problem)` and, unless `most_rows` is set, `over_blocks(problem)`."""

    module: str
    purpose: str
    limits: bool = False  # whether it keeps to a number of clusters, and to a least size; each result is checked
    vi: bool = False  # whether `algorithms.vi` has a search of this name, which minimises the variation of information
    pairs: bool = False  # whether `algorithms.linked` runs it on tables of pairs,
    constraints: bool = False  # and under constraints
    bound: bool = False  # whether a lower bound comes with it by default
    sample: bool = True  # whether a run can see a sample of the inputs
    runs: bool = True  # whether it can be run several times, and its passes limited
    levels: bool = False  # whether it has nested cuts
    most_rows: int | None = None  # distinct ones, for a method that does not work out of core
    libraries: tuple[str, ...] = ()  # that workers need beside the usual ones


METHODS = {
    "auto": Method(
        "auto",
        "the cheapest partition that a search finds",
        limits=True,
        vi=True,
        pairs=True,
        constraints=True,
        bound=True,
    ),
    "tree": Method("tree", "the groups, and how many", limits=True, sample=False, runs=False, levels=True),
    "pivot": Method("pivot", "each item joins the earliest pivot that accepts it", pairs=True),
    "ils": Method("ils", "inner local search: Pivot, then single moves inside each of its clusters"),
    "ls": Method(
        "local_search", "local search: Pivot, then single moves", limits=True, vi=True, pairs=True, constraints=True
    ),
    "vote": Method(
        "vote",
        "each item in turn joins the cluster that it gains most from",
        limits=True,
        vi=True,
        pairs=True,
        constraints=True,
    ),
    "pick": Method("pick", "the best input"),
    "best-of": Method("best_of", "the better of pivot and pick"),
    "lp": Method("lp", "a rounded linear program", bound=True, sample=False, most_rows=200, libraries=("highspy",)),
}
MethodName = Literal["auto", "tree", "pivot", "ils", "ls", "vote", "pick", "best-of", "lp"]  # for editors only


def methods_that(supports: Callable[[Method], bool]) -> str:
    """Their names, as a phrase."""
    *others, last = [name for name, method in METHODS.items() if supports(method)]
    return f"{', '.join(others)} and {last}" if others else last


def algorithm_for(method: str, loss: str) -> Any:
    """The module, which must have what the method claims."""
    claims = METHODS[method]
    module = import_module(f".algorithms.{'vi' if loss == 'vi' else claims.module}", __package__)
    lacking = [name for name in ["in_memory", *["over_blocks"] * (not claims.most_rows)] if not hasattr(module, name)]
    lacking += [f"search for {method}"] * (loss == "vi" and method not in module.SEARCHES)
    if lacking:
        raise NotImplementedError(f"{module.__name__} has no {lacking[0]}, which --method {method} claims.")
    return module
