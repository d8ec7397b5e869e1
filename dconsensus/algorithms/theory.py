"""What sampling R inputs costs Pivot, after Cordner and Kollios (2023).

All of it rests on a normal approximation to the binomial, and assumes complete labels and a threshold of 0.5.
"""

from math import erfc, sqrt

from ..errors import InputError
from ..options.declare import whole_number


def sampling_error(r: int, p: float) -> float:
    """Err(R, p): the chance that sampled inputs misjudge a pair.

    Parameters
    ----------
    r : int
        How many inputs are sampled.
    p : float
        The share of all inputs that join the pair.

    Returns
    -------
    float

    Examples
    --------
    >>> round(dconsensus.sampling_error(10, 0.7), 3)
    0.084
    """
    whole_number("sample", r, 1)
    if not 0 <= p <= 1:
        raise InputError(f"p must be between 0 and 1, not {p!r}.")
    return erfc(sqrt(r / 2) * abs(0.5 - p) / sqrt(p * (1 - p))) / 2 if 0 < p < 1 else 0.0


def sampling_factor(r: int) -> float:
    """g(R): the most by which sampling inputs multiplies the expected cost of a pair.

    Parameters
    ----------
    r : int
        How many inputs are sampled.

    Returns
    -------
    float

    Examples
    --------
    >>> round(dconsensus.sampling_factor(50), 3)
    1.054
    """

    def factor(z: float) -> float:
        # In terms of z = Φ⁻¹(1 − Err), the one peak lies below 4 for every R.
        p = (1 - z / sqrt(r + z * z)) / 2
        return 1 + sampling_error(r, p) * (1 - 2 * p) / p

    whole_number("sample", r, 1)
    lo, hi = 0.0, 4.0
    for _ in range(80):
        left, right = lo + (hi - lo) / 3, hi - (hi - lo) / 3
        lo, hi = (left, hi) if factor(left) < factor(right) else (lo, right)
    return factor(lo)


def pivot_bound(r: int) -> float:
    """The expected approximation ratio of Pivot on sampled inputs: 2·g(R).

    Parameters
    ----------
    r : int
        How many inputs are sampled.

    Returns
    -------
    float

    Examples
    --------
    >>> round(dconsensus.pivot_bound(50), 3)
    2.107
    """
    return 2 * sampling_factor(r)


def best_of_bound(r: int) -> float:
    """The expected approximation ratio of the better of Pivot and an input: (6·g(R) + 5)/7.

    Parameters
    ----------
    r : int
        How many inputs are sampled.

    Returns
    -------
    float

    Examples
    --------
    >>> round(dconsensus.best_of_bound(50), 3)
    1.617
    """
    return (6 * sampling_factor(r) + 5) / 7


def sample_size(g: float) -> int:
    """The least R whose g(R) is at most `g`.

    Parameters
    ----------
    g : float
        The factor that can be borne, above 1.

    Returns
    -------
    int

    Examples
    --------
    >>> dconsensus.sample_size(1.05)
    57
    """
    if not g >= 1 + 1e-6:
        raise InputError(f"the factor g must be at least 1.000001, not {g!r}: no sample reaches 1.")
    lo, hi = 0, 1 << 40
    while hi - lo > 1:
        middle = (lo + hi) // 2
        lo, hi = (lo, middle) if sampling_factor(middle) <= g else (middle, hi)
    return hi
