"""Consensus clustering: the partition that disagrees least with k clusterings of n items.

The names in ``__all__`` and the ``dconsensus`` command are the public interface. Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import InputError, JobError, TooMuchChange

if TYPE_CHECKING:
    from .algorithms.theory import best_of_bound, pivot_bound, sample_size, sampling_error, sampling_factor
    from .api import agreement, compare, consensus, cost, ensemble, load
    from .engine.workers import ship
    from .estimator import ConsensusClustering as ConsensusClustering
    from .result import Result

# ConsensusClustering is public too, but a star import must not need scikit-learn.
__all__ = [
    "InputError",
    "JobError",
    "Result",
    "TooMuchChange",
    "__version__",
    "agreement",
    "best_of_bound",
    "compare",
    "consensus",
    "cost",
    "ensemble",
    "load",
    "pivot_bound",
    "sample_size",
    "sampling_error",
    "sampling_factor",
    "ship",
]

# Loaded on first use, so that `dconsensus --help` imports no numerical library.
_MODULES = {
    **dict.fromkeys(("agreement", "compare", "consensus", "cost", "ensemble", "load"), "api"),
    "Result": "result",
    "ConsensusClustering": "estimator",
    "ship": "engine.workers",
    **dict.fromkeys(
        ("best_of_bound", "pivot_bound", "sample_size", "sampling_error", "sampling_factor"), "algorithms.theory"
    ),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dconsensus' has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
