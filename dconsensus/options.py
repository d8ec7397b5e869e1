"""The options of a job, in three groups, and their checks."""

import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from .errors import InputError

METHODS = ("auto", "pivot", "ils", "ls", "vote", "pick", "best-of", "lp", "tree")
LOSSES = ("binder", "vi")
REPEATS = ("error", "first", "missing")
MOST_MEMBERSHIPS = 1000  # clusters; each adds a column to the output
EFFORTS = ("low", "normal", "high")
LAYOUTS = ("auto", "table", "label-first", "sets", "named-sets", "images")
T = TypeVar("T")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def group(kind: type[T], given: dict[str, Any]) -> T:
    """The options of one group, taken from a call's keywords."""
    return kind(**{f.name: given[f.name] for f in fields(kind) if f.name in given})  # type: ignore[arg-type]


def keywords_for(function: str, given: dict[str, Any], *kinds: Any) -> list[dict[str, Any]]:
    """A call's further keywords, by their groups."""
    known = [{f.name for f in fields(kind)} - {"resume"} for kind in kinds]
    if unknown := set(given).difference(*known):
        raise TypeError(f"{function}() got an unexpected keyword argument {unknown.pop()!r}")
    return [{name: value for name, value in given.items() if name in names} for names in known]


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{flag(name)} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _check_whole(options: Any, least: int, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            setattr(options, name, whole(name, getattr(options, name), least))


def _check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}.")


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _names(value: Any) -> list[str] | None:
    if value is None:
        return None
    return [str(name).strip() for name in (value.split(",") if isinstance(value, str) else _several(value))]


def parse_bytes(value: int | str) -> int:
    """A size such as 2GB, 1.5GiB or Kubernetes' 4Gi."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not found:
        raise InputError(f"--memory must be a size such as 2GB, not {value!r}.")
    power = " kmgt".index(found[2] or " ")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** power)


@dataclass
class Search:
    """What to solve, and how."""

    method: str = "auto"
    runs: int | None = None
    sample: int | None = None
    passes: int | None = None
    seed: int = 0
    effort: str = "normal"
    bound: bool | None = None
    threshold: float = 0.5
    max_clusters: int | None = None
    clusters: int | None = None
    weights: Any = None
    loss: str = "binder"
    min_size: int | None = None
    levels: Any = None
    memberships: bool = False

    def __post_init__(self) -> None:
        _check_choice("loss", self.loss, LOSSES)
        _check_choice("method", self.method, METHODS)
        _check_choice("effort", self.effort, EFFORTS)
        _check_whole(self, 1, "runs", "sample", "passes", "max_clusters", "clusters", "min_size")
        self.seed = whole("seed", self.seed, 0)
        if not isinstance(self.threshold, numbers.Real) or not 1e-6 <= float(self.threshold) <= 1 - 1e-6:
            raise InputError(f"--threshold must be above 0 and below 1, not {self.threshold!r}.")
        self.threshold = float(str(self.threshold)) if "/" not in str(self.threshold) else float(self.threshold)
        if self.bound is None:
            self.bound = self.method in ("auto", "lp") and self.loss == "binder"
        if self.clusters and self.max_clusters and self.clusters > self.max_clusters:
            raise InputError(f"--clusters {self.clusters} is more than --max-clusters {self.max_clusters}.")
        if self.weights is not None:
            self.weights = self._numbers(self.weights)
        if self.levels is not None:
            given = self.levels.split(",") if isinstance(self.levels, str) else _several(self.levels)
            counts = (int(k) if isinstance(k, str) and k.strip().isdecimal() else k for k in given)
            self.levels = sorted({whole("levels", k, 1) for k in counts}) or None
        self.memberships = bool(self.memberships)
        self._check_method()
        self.check_memberships(self.clusters or 1)

    def _check_method(self) -> None:
        method = self.method
        if self.limited and method not in ("auto", "ls", "vote", "tree"):
            raise InputError(
                f"--clusters, --max-clusters and --min-size work with tree, auto, ls and vote, but not with {method}."
            )
        if self.sample and method == "lp":
            raise InputError("--sample does not work with --method lp, whose bound needs every input.")
        if self.levels and method != "tree":
            raise InputError("--levels are cuts of a tree: give --method tree.")
        if method == "tree" and (self.sample or self.passes or (self.runs or 1) > 1):
            raise InputError("--runs, --sample and --passes do not work with --method tree, which makes one tree.")
        if self.loss == "vi" and method not in ("auto", "ls", "vote"):
            raise InputError(f"--loss vi works with auto, ls and vote, but not with {method}.")
        if self.loss == "vi" and self.threshold != 0.5:
            raise InputError("--threshold belongs to Binder's loss, and does not work with --loss vi.")

    def check_memberships(self, clusters: int) -> None:
        if self.memberships and clusters > MOST_MEMBERSHIPS:
            raise InputError(
                f"--memberships takes at most {MOST_MEMBERSHIPS:,} clusters, and this result has {clusters:,}. "
                "For fewer, give --method tree, --max-clusters or --min-size."
            )

    @property
    def limited(self) -> bool:
        return bool(self.clusters or self.max_clusters or self.min_size)

    @property
    def finest_cut(self) -> int:
        """The most clusters that are asked of a tree."""
        return max(self.clusters or 1, *self.levels or [1])

    @staticmethod
    def _numbers(weights: Any) -> list[float]:
        try:
            values = [float(str(w)) for w in (weights.split(",") if isinstance(weights, str) else _several(weights))]
        except ValueError:
            values = []
        if isinstance(weights, dict) or not any(values) or not all(0 <= w < math.inf for w in values):
            raise InputError("--weights must be a list of non-negative numbers, one per input and not all 0.")
        return values

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the most clusters."""
        return self.clusters or 1, self.clusters or self.max_clusters or 1 << 62

    def check_shape(self, items: int, inputs: int) -> None:
        if self.weights is not None and len(self.weights) != inputs:
            raise InputError(f"--weights has {len(self.weights)} numbers, but there are {inputs} inputs.")
        if self.sample and self.sample > inputs:
            raise InputError(f"--sample {self.sample} is more than the {inputs} inputs.")
        for name in ("clusters", "min_size"):
            if (getattr(self, name) or 1) > items:
                raise InputError(f"{flag(name)} {getattr(self, name)} is more than the {items} items.")


@dataclass
class Making:
    """How to make clusterings of features."""

    inputs: int | None = None
    clusters: Any = None  # the least and the most
    sample_rows: Any = None
    feature_share: float = 1.0
    clusterers: Any = None
    obsm: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        _check_whole(self, 1, "inputs")
        self.seed = whole("seed", self.seed, 0)
        if self.clusters is not None:
            given = re.split("[-,:]", self.clusters) if isinstance(self.clusters, str) else _several(self.clusters)
            ends = [int(k) if isinstance(k, str) and k.strip().isdecimal() else k for k in given]
            ends = [ends[0], ends[-1]] if isinstance(self.clusters, range) and ends else ends
            if len(ends) not in (1, 2) or whole("clusters", ends[0], 1) > whole("clusters", ends[-1], 1):
                raise InputError(f"--clusters must be a number or a range such as 5-20, not {self.clusters!r}.")
            self.clusters = int(ends[0]), int(ends[-1])
        rows = self.sample_rows
        if rows is not None and not (
            isinstance(rows, numbers.Real) and (0 < float(rows) <= 1 or (float(rows) > 1 and rows % 1 == 0))
        ):
            raise InputError(f"--sample-rows must be a share of up to 1, or a number of rows, not {rows!r}.")
        if not (isinstance(self.feature_share, numbers.Real) and 0 < float(self.feature_share) <= 1):
            raise InputError(f"--feature-share must be above 0 and at most 1, not {self.feature_share!r}.")
        if self.clusterers is not None:
            self.clusterers = [self.clusterers] if hasattr(self.clusterers, "fit") else _several(self.clusterers)
            if not self.clusterers or any(isinstance(c, type) or not hasattr(c, "get_params") for c in self.clusterers):
                raise InputError("clusterers must be a list of scikit-learn clusterers, such as [KMeans(5)].")


@dataclass
class Reading:
    """How to read the input."""

    columns: Any = None
    id_column: Any = None
    header: bool | None = None
    missing: Any = None
    noise: Any = None
    transpose: bool = False
    layout: str = "auto"
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    long: Any = None
    repeated: str = "error"
    storage_options: dict[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_choice("layout", self.layout, LAYOUTS)
        _check_choice("repeated", self.repeated, REPEATS)
        self.columns, self.long = _names(self.columns), _names(self.long)
        if self.long is not None and len(set(self.long)) != 3:
            raise InputError("--long must name three different columns: ITEM,INPUT,LABEL.")
        if self.long and (self.transpose or self.id_column is not None or self.layout not in ("auto", "table")):
            raise InputError(
                "--long says what the columns are, and does not go with --transpose, --id-column or --layout."
            )
        if self.id_column is not None:
            self.id_column = str(self.id_column)
        self.missing = [] if self.missing is None else [str(v).strip() for v in _several(self.missing)]
        default = [] if {"-1", "-1.0"} & set(self.missing) else [-1]
        self.noise = [str(v).strip() for v in _several(default if self.noise is None else self.noise) if v != ""]
        if both := set(self.missing) & set(self.noise):
            raise InputError(f"{both.pop()!r} is given as both --missing and --noise.")
        if self.delimiter is not None:
            self.delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.delimiter, self.delimiter)
            if len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n':
                raise InputError(f"--delimiter must be one character, 'tab' or 'space', not {self.delimiter!r}.")


@dataclass
class Where:
    """Where the job runs, and with what."""

    client: Any = None
    scheduler: str | None = None
    scheduler_file: str | None = None
    workers: int | None = None
    wait_for_workers: int | None = None
    timeout: float | None = None
    ship: bool = False
    memory: Any = None
    block_rows: int | None = None
    scratch: Any = None
    resume: bool = False
    force: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        _check_whole(self, 1, "workers", "wait_for_workers", "block_rows")
        if self.memory is not None:
            self.memory = parse_bytes(self.memory)
        if self.timeout is not None and not (isinstance(self.timeout, int | float) and 0 < self.timeout < math.inf):
            raise InputError(f"--timeout must be a positive number of seconds, not {self.timeout!r}.")
        places = [name for name in ("client", "scheduler", "scheduler_file", "workers") if getattr(self, name)]
        if len(places) > 1:
            raise InputError(f"{' and '.join(map(flag, places))} each say where to run. Give only one of them.")
