"""What the user sets beside the inputs: clusters of their own, and columns that are known."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from .declare import flag, option
from .search import SearchOptions

_OF_A_SEARCH = ("method", "runs", "sample", "passes", "clusters", "max_clusters", "min_size", "levels")


@dataclass
class ReviewOptions:
    partition: Any = option(
        None,
        "skip the search, and judge these clusters: a table of ids and their cluster, by number or by name",
        "FILE",
        accepts="path, Series, dict, array or Result",
    )
    annotate: Any = option(
        None,
        "a table of ids and known columns, which the report sets beside the clusters",
        "FILE",
        accepts="path, DataFrame or Series",
    )

    def check(self, options: SearchOptions, has_links: bool) -> None:
        if self.partition is None:
            return
        unfit = [flag(name) for name in _OF_A_SEARCH if getattr(options, name) != getattr(SearchOptions, name)]
        if unfit:
            raise InputError(f"--partition skips the search, so it does not go with {unfit[0]}.")
        if has_links:
            raise InputError("--partition is judged against clusterings, and not against pairs or constraints.")
