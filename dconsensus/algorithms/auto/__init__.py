"""`auto`: the cheapest partition that a bounded search finds."""

from .pieces import in_memory, over_blocks

__all__ = ["in_memory", "over_blocks"]
