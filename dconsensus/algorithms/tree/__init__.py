"""The tree: the groups, their number, and how far each stands apart."""

from .blocks import over_blocks
from .memory import in_memory

__all__ = ["in_memory", "over_blocks"]
