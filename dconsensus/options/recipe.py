"""What `generate` makes."""

from dataclasses import dataclass

from ..errors import InputError
from .declare import check_declared, flag, option


@dataclass
class RecipeOptions:
    items: int = option(None, "rows", "N", least=1, short="n")
    inputs: int = option(None, "columns", "K", least=1, short="k")
    clusters: int = option(None, "true clusters, besides any giants; by default 50, and 12 for disputed", "K", least=1)
    sizes: str = option(
        "equal",
        "sizes of planted clusters; binary: correlated binary columns; disputed: k-means runs on overlapping Gaussians",
        choices=("equal", "power-law", "mixed", "binary", "disputed"),
    )
    giants: int = option(5, "for mixed: huge clusters", "N", least=1)
    giant_share: float = option(0.2, "for mixed: the share of items in them", "P", parse=float)
    redraw: float = option(
        None, "the share of cells with a random label; by default 0.1, and 0 for disputed", "P", parse=float
    )
    noise_share: float = option(0.0, "the share of noise cells", "P", parse=float)
    missing_share: float = option(0.0, "the share of missing cells", "P", parse=float)
    mean: float = option(0.5, "for binary: the share of ones", "P", parse=float)
    correlation: float = option(0.5, "for binary: between any two columns", "R", parse=float)
    seed: int = option(0, "the same seed gives the same matrix", "S", least=0)
    dimensions: int = option(16, "for disputed: of the Gaussians", "D", least=1)
    labels: int = option(99, "for disputed: the most labels in an input", "L", least=1)
    separation: float = option(
        5.5, "for disputed: the usual distance of two means, in standard deviations", "S", parse=float
    )
    random_inputs: int = option(0, "make the last so many inputs pure noise", "N", least=0)

    def __post_init__(self) -> None:
        disputed = self.sizes == "disputed"
        self.clusters = (12 if disputed else 50) if self.clusters is None else self.clusters
        self.redraw = (0.0 if disputed else 0.1) if self.redraw is None else self.redraw
        check_declared(self)
        for name in ("giant_share", "redraw", "noise_share", "missing_share", "mean", "correlation"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{flag(name)} must be between 0 and 1, not {getattr(self, name)}.")
        if self.noise_share + self.missing_share > 1 or self.mean in (0, 1):
            raise InputError(
                "--noise-share and --missing-share must add up to at most 1, and --mean be neither 0 nor 1."
            )
        if not 0 <= self.separation < 1e6:
            raise InputError(f"--separation must be a number from 0 on, not {self.separation}.")
        if self.random_inputs > self.inputs:
            raise InputError(f"--random-inputs {self.random_inputs} is more than the {self.inputs} inputs.")
