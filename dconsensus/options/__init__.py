"""Each option is declared once, as a field of its group. Flags, variables, help and docstrings are made from that.

Nothing heavy is imported here, so that `--help` is quick.
"""

from .declare import flag, group, keywords_for
from .ensemble import EnsembleOptions
from .linking import LinkOptions
from .reading import ReadOptions
from .running import RunOptions
from .search import SearchOptions

__all__ = [
    "EnsembleOptions",
    "LinkOptions",
    "ReadOptions",
    "RunOptions",
    "SearchOptions",
    "flag",
    "group",
    "keywords_for",
]
