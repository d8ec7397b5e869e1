"""What to solve, and how."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from ..errors import InputError
from ..registry import METHODS, Method, MethodName, methods_that
from .declare import as_number, check_declared, flag, listed_values, option, whole_number

EffortName = Literal["low", "normal", "high"]
Loss = Literal["binder", "vi"]
MOST_MEMBERSHIPS = 1000  # clusters; each adds a column to the output
_PURPOSES = "; ".join(f"{name}: {method.purpose}" for name, method in METHODS.items())


def _weights(given: Any) -> list[float] | dict[str, float]:
    """By name, if they are a mapping or a Series whose index does more than count."""
    names = [str(name) for name in given.keys()] if hasattr(given, "keys") else None  # noqa: SIM118
    try:
        numbers = given.values() if isinstance(given, Mapping) else listed_values(given)
        values = [float(str(weight)) for weight in numbers]
    except ValueError:
        values = []
    if not any(values) or not all(0 <= weight < math.inf for weight in values):
        raise InputError("--weights must be a list of non-negative numbers, one per input and not all 0.")
    if names is None or (names == list(map(str, range(len(names)))) and not isinstance(given, Mapping)):
        return values
    if len(set(names)) < len(names):
        raise InputError("--weights names an input twice.")
    return dict(zip(names, values))


@dataclass
class SearchOptions:
    method: MethodName = option("auto", _PURPOSES, choices=tuple(METHODS))
    runs: int | None = option(
        None, "independent runs, of which the best is kept; by default 1, and auto chooses", "N", least=1
    )
    sample: int | None = option(
        None, "let each run see only so many random inputs; costs still count all", "R", least=1
    )
    passes: int | None = option(
        None,
        "the most passes of single moves; by default until none helps, but out of core, and for auto on many items, "
        "at most 4, 12 or 30 rounds by the effort",
        "N",
        least=1,
    )
    seed: int = option(0, "the same seed gives the same result", "S", least=0)
    effort: EffortName = option(
        "normal",
        "how much work auto, the tree and the bound do; out of core also ls and ils",
        choices=get_args(EffortName),
    )
    bound: bool | None = option(None, f"compute a lower bound; by default for {methods_that(lambda m: m.bound)}")
    threshold: float = option(
        0.5, "the agreement at which a pair is worth joining; higher is tighter", "T", parse=float
    )
    max_clusters: int | None = option(None, "at most so many clusters", "K", least=1)
    clusters: int | None = option(None, "exactly so many clusters", "K", least=1)
    weights: Any = option(
        None,
        "one non-negative weight per input, in Python also by name; or auto, by which near copies count once",
        "W1,W2,...",
        accepts="list, dict, Series or 'auto'",
    )
    loss: Loss = option(
        "binder",
        f"what {methods_that(lambda m: m.vi)} minimise: disagreements on pairs, or the variation of information",
        choices=get_args(Loss),
    )
    min_size: int | None = option(
        None, "the items of smaller clusters join the cluster that agrees most with them", "N", least=1
    )
    levels: Any = option(None, "for a tree: also write its cuts into so many clusters", "K,...", accepts="list of int")
    memberships: bool = option(
        False, f"also give each item's agreement with each of up to {MOST_MEMBERSHIPS:,} clusters"
    )
    ids_from: Any = option(
        None,
        "an earlier result or a table of ids and whole numbers, whose ids the clusters keep in the column stable_id",
        "RESULT",
        accepts="path",
    )
    max_change: float | None = option(
        None,
        "with --ids-from: write nothing if over this share of the old items are gone or would change their stable id",
        "SHARE",
        parse=float,
    )
    changes: Any = option(
        None,
        "with --ids-from: a table of which old id became which new one, for how many items",
        "FILE",
        accepts="path",
    )

    def __post_init__(self) -> None:
        check_declared(self)
        for name in ("max_change", "changes"):
            if getattr(self, name) is not None and self.ids_from is None:
                raise InputError(f"{flag(name)} needs the earlier result: give --ids-from.")
        share = self.max_change
        if share is not None and not (isinstance(share, numbers.Real) and 0 <= float(share) <= 1):
            raise InputError(f"--max-change must be a share from 0 to 1, such as 0.05, not {share!r}.")
        if not isinstance(self.threshold, numbers.Real) or not 1e-6 <= float(self.threshold) <= 1 - 1e-6:
            raise InputError(f"--threshold must be above 0 and below 1, not {self.threshold!r}.")
        self.threshold = float(str(self.threshold)) if "/" not in str(self.threshold) else float(self.threshold)
        if self.bound is None:
            self.bound = METHODS[self.method].bound and self.loss == "binder"
        if self.clusters and self.max_clusters and self.clusters > self.max_clusters:
            raise InputError(f"--clusters {self.clusters} is more than --max-clusters {self.max_clusters}.")
        if self.weights is not None and not self.weighs_itself:
            self.weights = _weights(self.weights)
        if self.levels is not None:
            self.levels = sorted({whole_number("levels", as_number(k), 1) for k in listed_values(self.levels)}) or None
        self.memberships = bool(self.memberships)
        self._check_method()
        self.check_memberships(self.clusters or 1)

    def _check_method(self) -> None:
        def require(asked: Any, what: str, supports: Callable[[Method], bool]) -> None:
            if asked and not supports(METHODS[self.method]):
                raise InputError(f"{what} with --method {methods_that(supports)}, but not with {self.method}.")

        require(self.limited, "--clusters, --max-clusters and --min-size work", lambda method: method.limits)
        require(self.sample, "--sample works", lambda method: method.sample)
        require(self.levels, "--levels are cuts of a tree, and work", lambda method: method.levels)
        require(self.passes or (self.runs or 1) > 1, "--runs and --passes work", lambda method: method.runs)
        require(self.loss == "vi", "--loss vi works", lambda method: method.vi)
        if self.loss == "vi" and self.threshold != 0.5:
            raise InputError("--threshold belongs to Binder's loss, and does not work with --loss vi.")

    def check_rows(self, rows: int) -> None:
        most = METHODS[self.method].most_rows
        if most and rows > most:
            raise InputError(
                f"--method {self.method} takes at most {most} distinct rows, and there are more. Use --method auto."
            )

    def check_result(self, clusters: int, least_size: int) -> None:
        """A method that claims to keep limits is held to them. A least size may leave fewer clusters than asked for."""
        least, most = self.limits
        if clusters > most or (clusters < least and not self.min_size) or least_size < (self.min_size or 1):
            raise AssertionError(
                f"--method {self.method} has not kept the limits: it gave {clusters:,} clusters, of which the smallest "
                f"has {least_size:,} items."
            )

    def check_memberships(self, clusters: int) -> None:
        if self.memberships and clusters > MOST_MEMBERSHIPS:
            raise InputError(
                f"--memberships takes at most {MOST_MEMBERSHIPS:,} clusters, and this result has {clusters:,}. "
                "For fewer, give --method tree, --max-clusters or --min-size."
            )

    @property
    def weighs_itself(self) -> bool:
        return isinstance(self.weights, str) and self.weights == "auto"

    @property
    def limited(self) -> bool:
        return bool(self.clusters or self.max_clusters or self.min_size)

    @property
    def finest_cut(self) -> int:
        """The most clusters that are asked of a tree."""
        return max(self.clusters or 1, *self.levels or [1])

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the most clusters."""
        return self.clusters or 1, min(self.clusters or self.max_clusters or 1 << 62, 1 << 62)

    def check_shape(self, items: int, inputs: int) -> None:
        if self.weights is not None and not self.weighs_itself and len(self.weights) != inputs:
            raise InputError(f"--weights has {len(self.weights)} numbers, but there are {inputs} inputs.")
        if self.sample and self.sample > inputs:
            raise InputError(f"--sample {self.sample} is more than the {inputs} inputs.")
        for name in ("clusters", "min_size"):
            if (getattr(self, name) or 1) > items:
                raise InputError(f"{flag(name)} {getattr(self, name)} is more than the {items} items.")
