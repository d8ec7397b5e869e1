"""`auto`: the cheapest partition that a bounded search finds."""

from .blocks import over_blocks
from .memory import in_memory

__all__ = ["in_memory", "over_blocks"]
