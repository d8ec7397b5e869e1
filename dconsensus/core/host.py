"""Where a method's tasks run. Methods see only this interface; `blockwise` puts Dask behind it."""

from collections.abc import Callable, Sequence
from typing import Any


class Host:
    """Holds some data, and runs tasks on it one after another."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def spread(self, stage: str, function: Callable[..., Any], calls: Sequence[tuple]) -> list[Any]:
        """`function(data, *call)` for each call."""
        return [function(self.data, *call) for call in calls]

    def one(self, stage: str, function: Callable[..., Any], *args: Any) -> Any:
        return self.spread(stage, function, [args])[0]

    def derive(self, stage: str, function: Callable[..., Any], *args: Any) -> tuple["Host", Any]:
        """For a function that returns (new data, a value): a host of the new data, and the value."""
        data, value = function(self.data, *args)
        return Host(data), value
