"""The public calls."""

import os
from collections.abc import Sequence
from typing import Any, cast

from .commands import cost as costing
from .commands import load as stored
from .commands.run import run
from .commands.session import explained, open_session
from .errors import InputError
from .io.storage.destination import newest_whole
from .io.storage.locations import Location
from .options import EnsembleOptions, LinkOptions, ReadOptions, RunOptions, SearchOptions, group, keywords_for
from .options.describe import documented
from .options.ensemble import Members, Metric
from .options.reading import Absent, LayoutName, Repeated
from .options.review import ReviewOptions
from .options.search import EffortName, Loss
from .records import Comparison
from .registry import MethodName
from .result import Result

Path = str | os.PathLike[str]


@documented(SearchOptions, ReviewOptions, LinkOptions, ReadOptions, RunOptions)
def consensus(
    labels: Any,
    *,
    method: MethodName = "auto",
    runs: int | None = None,
    sample: int | None = None,
    passes: int | None = None,
    seed: int = 0,
    effort: EffortName = "normal",
    bound: bool | None = None,
    threshold: float = 0.5,
    max_clusters: int | None = None,
    clusters: int | None = None,
    min_size: int | None = None,
    levels: str | Sequence[int] | None = None,
    memberships: bool = False,
    ids_from: Path | None = None,
    max_change: float | None = None,
    changes: Path | None = None,
    loss: Loss = "binder",
    weights: Sequence[float] | Any = None,
    partition: Any = None,
    annotate: Any = None,
    pairs: str | Sequence[Any] | None = None,
    unlisted: float | None = None,
    items: Any = None,
    together: Any = None,
    apart: Any = None,
    one_per: Any = None,
    known: Any = None,
    columns: str | Sequence[Any] | None = None,
    id_column: str | int | Sequence[str] | None = None,
    header: bool | None = None,
    missing: Any = None,
    noise: Any = None,
    transpose: bool = False,
    layout: LayoutName = "auto",
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    long: str | Sequence[Any] | None = None,
    repeated: Repeated = "error",
    absent: Absent = "missing",
    storage_options: dict[str, Any] | None = None,
    client: Any = None,
    scheduler: str | None = None,
    scheduler_file: str | None = None,
    workers: int | None = None,
    wait_for_workers: int | None = None,
    timeout: float | None = None,
    ship: bool = False,
    memory: int | str | None = None,
    block_rows: int | None = None,
    scratch: Path | None = None,
    output: Path | None = None,
    parts: bool = False,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
) -> Result:
    """Find the partition that disagrees least with the given clusterings or, with `method="tree"`, their groups.

    Parameters
    ----------
    labels : array, DataFrame, AnnData, path, URL or list
        Items × inputs. A NumPy, Dask or Zarr array, or a list of rows; or a list of paths or of DataFrames, or with one
        list of sets, dict or Series for each input, which are joined by item id. Any table may hold scored pairs.
    output : path, optional
        A `.csv`, `.tsv`, `.parquet` or `.zarr` path or URL to write.
    {options}

    Returns
    -------
    Result

    Raises
    ------
    InputError
        For bad input or options. Nothing has been replaced.
    TooMuchChange
        If `max_change` is passed. Nothing has been replaced.
    JobError
        For a failure that a retry may fix.

    Examples
    --------
    >>> labels = [[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]]
    >>> result = dconsensus.consensus(labels)
    >>> result.labels.tolist(), result.cost
    ([1, 1, 0, 0, 0], 2)
    """
    given = locals()
    options, linking = group(SearchOptions, given), group(LinkOptions, given)
    with open_session(group(ReadOptions, given), group(RunOptions, given)) as session:
        return run(session, labels, options, linking, group(ReviewOptions, given), output)


@documented(SearchOptions)
def cost(
    labels: Any, partition: Any, *, threshold: float = 0.5, weights: Sequence[float] | Any = None, **options: Any
) -> int | float:
    """The exact cost of a partition.

    Parameters
    ----------
    labels : array, DataFrame, AnnData, path, URL or list
        Items × inputs, as for `consensus`.
    partition : array, Series, dict, Result or path
        One label for each item, with -1 for an item alone.
    {options}
    **options
        Those of `consensus` that say how to read and where to run.

    Returns
    -------
    int or float
        An int, unless weights or the threshold make it fractional.

    Examples
    --------
    >>> labels = [[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]]
    >>> dconsensus.cost(labels, [0, 0, 1, 1, -1])
    4
    """
    reading, running = keywords_for("cost", options, ReadOptions, RunOptions)
    search = SearchOptions(threshold=threshold, weights=weights)
    with open_session(ReadOptions(**reading), RunOptions(**running)) as session:
        return costing.cost(session, labels, partition, search)["cost"]


@documented(SearchOptions)
def agreement(labels: Any, *, weights: Sequence[float] | Any = None, **options: Any) -> Any:
    """The consensus matrix, for up to 10,000 items: for each two, the share of the inputs that put them together.

    Parameters
    ----------
    labels : array, DataFrame, AnnData, path, URL or list
        Items × inputs, as for `consensus`.
    {options}
    **options
        Those of `consensus` that say how to read, and `memory`.

    Returns
    -------
    DataFrame
        Items × items, by their ids. Only inputs that label both items count, and without any the share is NaN.

    Examples
    --------
    >>> float(dconsensus.agreement([{"a": 0, "b": 0, "c": 1}, {"a": 0, "b": 1, "c": 1}]).loc["a", "b"])
    0.5
    """
    from .commands import agreement as pipeline

    reading, running = keywords_for("agreement", options, ReadOptions, RunOptions)
    with open_session(ReadOptions(**reading), RunOptions(**running), local=True) as session:
        return pipeline.agreement(session, labels, SearchOptions(weights=weights))


@documented(EnsembleOptions)
def ensemble(
    features: Any,
    *,
    inputs: int | None = None,
    members: Members | None = None,
    clusters: int | Sequence[int] | None = None,
    sample_rows: float | None = None,
    feature_share: float = 1.0,
    clusterers: Any = None,
    log_counts: bool = False,
    top_features: int | None = None,
    scale: bool = False,
    metric: Metric = "euclidean",
    pca: int | None = None,
    like: Any = None,
    obsm: str | None = None,
    seed: int = 0,
    output: Path | None = None,
    **options: Any,
) -> Any:
    """Make clusterings of features, for `consensus`.

    Parameters
    ----------
    features : array, sparse matrix, DataFrame, AnnData or path
        Items × features. An array may be NumPy's, Zarr's or Dask's.
    output : path, optional
        A store to write, `STORE.zarr`.
    {options}
    **options
        Those of `consensus` that say where to run, and how to read a table, such as `transpose` and `id_column`.

    Returns
    -------
    DataFrame or path
        Items × inputs, with the fits in its `attrs`; or else `output`.

    Examples
    --------
    >>> points = np.random.default_rng(0).normal(size=(60, 2)) + 12 * (np.arange(60) % 2)[:, None]
    >>> labels = dconsensus.ensemble(points)
    >>> groups = dconsensus.consensus(labels, method="tree")
    >>> groups.n_clusters
    2
    >>> groups.assign(dconsensus.ensemble(points[:4], like=labels)).tolist()
    [0, 1, 0, 1]
    """
    ensemble_options = group(EnsembleOptions, locals())
    from .commands import ensemble as pipeline

    reading, running = keywords_for("ensemble", options, ReadOptions, RunOptions)
    if unfit := set(reading) & {"missing", "noise", "layout", "long", "repeated", "absent"}:
        raise InputError(f"{unfit.pop()} is for labels, and does not work with features.")
    with open_session(ReadOptions(**reading), RunOptions(**running)) as session:
        frame = pipeline.ensemble(session, features, ensemble_options, output)
    return frame if output is None else output


def compare(a: Any, b: Any, *, column_a: str | None = None, column_b: str | None = None, **options: Any) -> Comparison:
    """How far two labellings agree. They are joined by id if both have ids.

    Parameters
    ----------
    a, b : Result, path, Series, dict, list of sets or array
        One label for each item, with -1 for an item alone.
    column_a, column_b : str, optional
        The column of a table; by default `cluster`, or its only one.
    **options
        Those of `consensus` that say how to read, and `memory`.

    Returns
    -------
    dict
        `ari`, `nmi`, `vi` in bits, counts of items and clusters, and the best `matches` of a's clusters in b.
        Also `precision`, `recall` and `f1` of the pairs that a joins, with b as the truth; None where there is no pair.

    Examples
    --------
    >>> dconsensus.compare({"x": 0, "y": 0, "z": 1}, {"z": "cat", "y": "dog", "x": "dog"})["ari"]
    1.0
    """
    from .commands import compare as pipeline

    reading, running = keywords_for("compare", options, ReadOptions, RunOptions)
    with open_session(ReadOptions(**reading), RunOptions(**running), local=True) as session:
        return cast(Comparison, pipeline.compare(session, [a, b], [column_a, column_b]))


@documented(ReadOptions)
def load(path: Path, *, storage_options: dict[str, Any] | None = None) -> Result:
    """The result that a job has written.

    Parameters
    ----------
    path : path or URL
        The job's output.
    {options}

    Returns
    -------
    Result
        Its arrays are Dask arrays, read when they are computed.

    Examples
    --------
    >>> labels = [[0, 0, 1], [0, 0, 1], [1, 1, 0], [1, 1, 0], [1, 2, 0]]
    >>> _ = dconsensus.consensus(labels, output="out.zarr")
    >>> dconsensus.load("out.zarr").labels.compute().tolist()
    [1, 1, 0, 0, 0]
    """
    with explained(storage_options):
        return stored.load(newest_whole(Location.of(path, storage_options)))
