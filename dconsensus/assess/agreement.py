"""Matrices of agreement, and the bytes in which an overview keeps them."""

import base64

import numpy as np

from ..kernels.between import between
from ..kernels.codes import Rows
from ..kernels.crosstab import crosstab


def share(agree: np.ndarray, both: np.ndarray) -> np.ndarray:
    """A / (A + D), and NaN where no input has labels for any of the pairs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = agree / both
    shares[both <= 0] = np.nan
    return shares.clip(0, 1, out=shares)


def item_agreement(rows: Rows) -> np.ndarray:
    """The consensus matrix. An item agrees with itself."""
    shares = share(*between(crosstab(rows, np.arange(len(rows.codes))), rows.start, rows.weight))
    np.fill_diagonal(shares, 1)
    return shares


def packed(shares: np.ndarray) -> str:
    return base64.b64encode(np.where(np.isnan(shares), 255, shares * 250).round().astype(np.uint8).tobytes()).decode()


def unpacked(text: str) -> np.ndarray:
    """A square matrix of shares, from the overview."""
    values = np.frombuffer(base64.b64decode(text), np.uint8)
    side = int(np.sqrt(len(values)))
    return np.where(values == 255, np.nan, values / 250).reshape(side, side)
