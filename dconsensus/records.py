"""The keys of what `Result.summary` and `compare` give, for editors. docs/formats.md explains them."""

from typing import Any, Literal, NotRequired, TypedDict


class InputFigures(TypedDict):
    name: list[str]
    weight: list[float]
    clusters: list[int]
    missing: list[int]
    noise: list[int]
    distance: list[int | float]
    ari: list[float | None]
    vi: NotRequired[list[float]]


class TreeSummary(TypedDict):
    verdict: Literal["distinct", "overlapping", "continuum"]
    separation: list[float]
    distinct: list[int]
    patches: list[list[int]]
    best: int
    found: int
    clear: bool
    readings: dict[str, int] | None
    doubts: list[str]
    rivals: list[int]
    k: list[int]
    neck: list[float | None]
    score: list[float]
    stability: list[float]
    structure: bool
    ignored: list[str]
    leaves: int
    strays: int
    levels: list[int]


class StableIds(TypedDict):
    kept: int
    split: int
    new: int
    merged: int
    gone: int
    next_id: int


class Change(TypedDict):
    old_items: int
    gone: int
    moved: int
    share: float


class PairInputs(TypedDict):
    inputs: list[int]
    listed: list[int]
    unlisted: list[float]


class ConstraintCounts(TypedDict):
    given: int | None
    overruled: int


class Monti(TypedDict):
    k: list[int]
    items: int
    inputs: list[int]
    cdf: list[list[float]]
    area: list[float]
    delta_area: list[float]
    pac: list[float]


class BallBound(TypedDict):
    input: str
    clusters: int
    distance: float


class CredibleBall(TypedDict):
    level: float
    radius: float
    upper: BallBound
    lower: BallBound
    horizontal: BallBound
    k: list[int]
    k_share: list[float]


class Summary(TypedDict):
    n_items: int
    n_inputs: int
    n_clusters: int
    cost: int | float
    lower_bound: int | float | None
    bound_kind: Literal["pairs", "sampled pairs", "triples", "lp", "pieces"] | None
    bound_confidence: float | None
    bound_seconds: float | None
    optimal: bool
    proven_share: float | None
    run_costs: list[int | float]
    method: str
    loss: Literal["binder", "vi"]
    loss_value: int | float
    limits: dict[str, int | None]
    seed: int
    threshold: float
    plan: dict[str, Any]
    dconsensus_version: str
    seconds: float
    read: str
    has_ids: bool
    item_columns: list[str]
    memberships: bool
    missing_cells: int
    noise_cells: int
    equals_inputs: list[str]
    inputs: InputFigures
    families: list[list[str]]
    notices: list[str]
    pairs: PairInputs | None
    constraints: dict[str, ConstraintCounts] | None
    change: Change | None
    tree: NotRequired[TreeSummary]
    stable_ids: NotRequired[StableIds]
    cluster_names: NotRequired[list[str | None]]
    monti: NotRequired[Monti]
    credible_ball: NotRequired[CredibleBall]


class Matches(TypedDict):
    a: list[str]
    size_a: list[int]
    b: list[str]
    size_b: list[int]
    shared: list[int]
    jaccard: list[float]


class Comparison(TypedDict):
    ari: float
    nmi: float
    vi: float
    precision: float | None
    recall: float | None
    f1: float | None
    n_items: int
    only_in_a: int
    only_in_b: int
    n_clusters_a: int
    n_clusters_b: int
    matches: Matches
