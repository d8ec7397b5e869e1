"""How much memory the making of inputs needs, projected before it begins."""

from typing import NamedTuple

from ..options import EnsembleOptions
from .blocks import BLOCK_CELLS, FeatureBlocks
from .members import Member

CELL_BYTES = 24  # of a feature in a task: as it is stored, decoded and converted, or copied by a clusterer
DRAWN_BYTES = 16  # of a feature of a drawn row, which is held in its block's part and in the whole
CENTRE_BYTES = 32  # of a feature of a centre: in its fit, and in the copies that are stored
PAIR_BYTES = 16  # of two rows of a linkage's sample


class MemoryNeed(NamedTuple):
    held: int  # bytes, throughout
    task: int  # and for each task
    advice: str = ""  # on what needs less


def to_label(blocks: FeatureBlocks) -> MemoryNeed:
    return MemoryNeed(held=0, task=CELL_BYTES * max(blocks.rows * blocks.features.cells_a_row, BLOCK_CELLS))


def to_fit(
    blocks: FeatureBlocks, drawn: int, members: list[Member], options: EnsembleOptions, prepared_width: int
) -> MemoryNeed:
    """The `prepared_width` is 0 until it is known."""
    stored, width = blocks.features.cells_a_row, blocks.features.shape[1]
    is_linkage = options.members == "hierarchical"
    is_centred = options.metric == "correlation" or (options.scale and options.metric == "cosine")
    cells = max(stored, min(width, options.top_features or width)) if is_centred or is_linkage else stored
    sample = max(member.rows for member in members)
    centres = CENTRE_BYTES * prepared_width * sum(member.clusters for member in members if not member.extends)
    task = max(to_label(blocks).task, CELL_BYTES * sample * cells + PAIR_BYTES * sample**2 * is_linkage)
    is_too_wide = (centres > task or cells > stored) and not options.top_features
    remedy = "--top-features 2000" if is_too_wide else "A smaller --sample-rows"
    return MemoryNeed(DRAWN_BYTES * drawn * cells + centres, task, f" {remedy} needs less.")
