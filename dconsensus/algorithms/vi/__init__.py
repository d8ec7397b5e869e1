"""`auto`, `ls` and `vote` under the variation of information."""

from .blocks import over_blocks
from .memory import in_memory
from .search import SEARCHES

__all__ = ["SEARCHES", "in_memory", "over_blocks"]
