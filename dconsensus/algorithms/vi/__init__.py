"""`auto`, `ls` and `vote` under the variation of information."""

from .blocks import over_blocks
from .memory import in_memory

__all__ = ["in_memory", "over_blocks"]
