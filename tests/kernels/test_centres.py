import numpy as np
import pytest

from dconsensus.kernels.centres import nearest_centres


@pytest.mark.parametrize(("items", "dimensions"), [(1, 1), (32, 3), (100, 17)])
def test_the_nearest_centre_is_found(items, dimensions):
    rng = np.random.default_rng(0)
    points = rng.integers(-9, 9, (items, dimensions))  # whole numbers, so that ties are exact
    centres = [rng.integers(-9, 9, (count, dimensions)) for count in (1, 5, 70)]
    expected = [np.square(points[:, None] - own).sum(axis=2).argmin(axis=1) for own in centres]
    assert np.array_equal(nearest_centres(points, centres).T, expected)
