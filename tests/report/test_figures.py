"""The figures of Monti et al. and of Wade and Ghahramani, against direct computations."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

from dconsensus import InputError, agreement, consensus

RNG = np.random.default_rng(0)
TRUTH = np.arange(90) % 4
WHERE = pytest.mark.parametrize("where", [{}, {"block_rows": 40}], ids=["in memory", "out of core"])


def noisy(clusters, inputs):
    return np.where(
        RNG.random((90, inputs)) < 0.2,
        RNG.integers(clusters, size=(90, inputs)),
        np.where(np.arange(90) < 30, np.arange(90), TRUTH)[:, None] % clusters,
    )


def consensus_matrix(labels, weights=1):
    both = ~np.isnan(labels[:, None] + labels)
    together = (labels[:, None] == labels) & (labels != -1)
    return (together * weights).sum(axis=2) / (both * weights).sum(axis=2)


def test_agreement_is_the_consensus_matrix_by_ids():
    labels = np.where(RNG.random((90, 12)) < 0.1, RNG.choice([np.nan, -1], (90, 12)), noisy(4, 12))
    frame = pd.DataFrame(labels, [f"s{i}" for i in range(90)]).add_prefix("run")
    expected = consensus_matrix(labels, np.arange(1, 13))
    np.fill_diagonal(expected, 1)
    found = agreement(frame, weights=dict(zip(frame.columns[::-1], range(12, 0, -1))))
    assert np.allclose(found, expected) and list(found.index) == list(found.columns) == list(frame.index)
    with pytest.raises(InputError, match="at most 10,000 items"):
        agreement(np.zeros((10_001, 2), int))


@WHERE
def test_montis_figures(where):
    by_k = {k: np.where(RNG.random((90, 10)) < 0.2, np.nan, noisy(k, 10)) for k in (2, 3, 4, 6)}
    result = consensus(np.concatenate(list(by_k.values()), axis=1), method="tree", **where)
    monti = result.summary["monti"]
    pairs = [consensus_matrix(own)[np.triu_indices(90, 1)] for own in by_k.values()]
    pairs = [own[~np.isnan(own)] for own in pairs]
    area = np.array([np.mean([(own <= x).mean() for x in np.linspace(0, 1, 2001)]) for own in pairs])
    assert (monti["k"], monti["inputs"], monti["items"]) == ([2, 3, 4, 6], [10] * 4, 90)
    assert np.allclose(monti["cdf"], [[(own <= x / 100).mean() for x in range(101)] for own in pairs], atol=1e-6)
    assert np.allclose(monti["pac"], [((own > 0.1) & (own <= 0.9)).mean() for own in pairs], atol=1e-6)
    assert np.allclose(monti["delta_area"], [area[0], *(np.diff(area) / area[:-1])], atol=2e-3)
    assert all(result.plot(kind)._repr_png_() for kind in ("matrices", "cdf", "delta", "pac"))
    assert "monti" not in consensus(np.c_[by_k[2], by_k[3], noisy(4, 1)], **where).summary


def variation(a, b):
    joint, own, other = (entropy(np.unique(x, return_counts=True)[1], base=2) for x in (a * 100 + b, a, b))
    return 2 * joint - own - other


@WHERE
def test_the_credible_ball(where):
    draws = np.concatenate([noisy(k, count) for k, count in [(2, 3), (3, 12), (4, 60), (5, 25)]], axis=1)
    result = consensus(draws, loss="vi", **where)
    ball = result.summary["credible_ball"]
    far = pd.Series([variation(draw, result.labels) for draw in draws.T])
    clusters = pd.DataFrame(draws).nunique()
    assert np.allclose(result.inputs["vi"], far) and np.isclose(ball["radius"], sorted(far)[94])
    inside = far <= sorted(far)[94]
    among = {
        "upper": clusters == clusters[inside].min(),
        "lower": clusters == clusters[inside].max(),
        "horizontal": True,
    }
    for bound, qualifies in among.items():
        j = far[inside & qualifies].idxmax()
        assert ball[bound] == {"input": str(j), "clusters": clusters[j], "distance": pytest.approx(far[j])}
    assert (ball["k"], ball["k_share"]) == ([2, 3, 4, 5], [0.03, 0.12, 0.6, 0.25])
    assert "credible ball" in str(result) and all(result.plot(kind)._repr_png_() for kind in ("ball", "draws"))
