"""Scored pairs, and what people know about the items."""

import numbers
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..registry import METHODS, methods_that
from .declare import flag, listed_values, option
from .search import SearchOptions

SCORED_UNLISTED = 0.05  # a matcher omits many true pairs, which it has never compared
CONSTRAINTS = ("together", "apart", "one_per", "known")
_PAIRS = "path, DataFrame or list of pairs"
_VALUES = "path, DataFrame, Series, dict or list of pairs"


@dataclass
class LinkOptions:
    pairs: Any = option(
        None,
        "an input with these columns is a table of pairs, with their probabilities; Splink's are detected",
        "LEFT,RIGHT[,SCORE]",
        accepts="str or list",
    )
    unlisted: float | None = option(
        None,
        f"how much an unlisted pair counts as apart; by default {SCORED_UNLISTED}, and 1 without scores",
        "U",
        parse=float,
    )
    items: Any = option(
        None, "a table of ids, which adds the items that are in no pair", "FILE", accepts="path or list"
    )
    together: Any = option(None, "a table of pairs of ids that must share a cluster", "FILE", accepts=_PAIRS)
    apart: Any = option(None, "likewise of pairs that must not", "FILE", accepts=_PAIRS)
    one_per: Any = option(
        None, "a table of ids and their sources; a cluster may have one item of each source", "FILE", accepts=_VALUES
    )
    known: Any = option(
        None, "a table of some ids and their classes; each class gets a cluster of its own", "FILE", accepts=_VALUES
    )

    def __post_init__(self) -> None:
        if self.pairs is not None:
            self.pairs = [str(name).strip() for name in listed_values(self.pairs)]
            if not 2 <= len(self.pairs) == len(set(self.pairs)) <= 3:
                raise InputError("--pairs must name two or three different columns: LEFT,RIGHT[,SCORE].")
        if self.unlisted is not None and not (
            isinstance(self.unlisted, numbers.Real) and 0 <= float(self.unlisted) <= 1
        ):
            raise InputError(f"--unlisted must be from 0 to 1, not {self.unlisted!r}.")

    @property
    def constraints(self) -> list[str]:
        """Those that are given."""
        return [name for name in CONSTRAINTS if getattr(self, name) is not None]

    def check(self, options: SearchOptions, has_pairs: bool) -> None:
        """Refuse by name what cannot apply."""
        for name in ("pairs", "unlisted", "items"):
            if getattr(self, name) is not None and not has_pairs:
                columns = f" with the columns {', '.join(self.pairs)}" if self.pairs else ""
                raise InputError(f"{flag(name)} is for tables of pairs, and no input is one{columns}.")
        claims = {"pairs": "tables of pairs work"} if has_pairs else {}
        claims |= {"constraints": f"{flag(self.constraints[0])} works"} if self.constraints else {}
        for claim, what in claims.items():
            if not getattr(METHODS[options.method], claim):
                able = methods_that(lambda method, claim=claim: getattr(method, claim))  # type: ignore[misc]
                raise InputError(f"{what} with --method {able}, but not with {options.method}.")
        unfit = [flag(name) for name in ("clusters", "max_clusters", "min_size", "sample") if getattr(options, name)]
        unfit += ["--loss vi"] * (options.loss == "vi") + ["--memberships"] * (options.memberships and has_pairs)
        if claims and unfit:
            other = "tables of pairs" if has_pairs else flag(self.constraints[0])
            raise InputError(f"{unfit[0]} does not work with {other}.")
