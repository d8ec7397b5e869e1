"""The consensus matrix itself, for few enough items."""

from typing import Any

from ..assess.agreement import item_agreement
from ..core.objective import Objective
from ..errors import InputError, need
from ..io.ids import pandas_index
from ..io.meaning.matching import options_for
from ..options import SearchOptions
from .session import Session

MOST_ITEMS = 10_000  # the matrix then has 800 MB, and three times that is needed to make it


def agreement(session: Session, labels: Any, options: SearchOptions) -> Any:
    pandas = need("pandas", "pandas", "agreement")
    if options.weighs_itself:
        raise InputError("weights='auto' is for consensus. Give the weights that its summary shows.")
    matrix = session.open(labels)
    items, inputs = matrix.cells.shape
    if items > MOST_ITEMS:
        raise InputError(
            f"agreement takes at most {MOST_ITEMS:,} items, and there are {items:,}. Give a sample of the rows, or "
            "ask consensus for memberships=True, which has each item's agreement with each cluster."
        )
    objective = Objective.of(inputs, options_for(options, matrix).weights, options.threshold)
    index = pandas_index(matrix.index, matrix.ids, items)
    return pandas.DataFrame(item_agreement(objective.rows(matrix.cells.read(0, items))), index, index, copy=False)
