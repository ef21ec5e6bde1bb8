import numpy as np
import pytest

from hetgp_core.numerics.linalg import first_order_recursion, tiled_multiplier


@pytest.mark.parametrize("shape", [np.triu, np.tril, np.asarray])
def test_a_tiled_product_is_right_and_the_same_for_a_row_alone(shape):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(70, 200)), shape(random.normal(size=(200, 200)))
    multiply = tiled_multiplier(b)
    assert multiply(a) == pytest.approx(a @ b)
    assert np.array_equal(multiply(a), np.vstack([multiply(row[None]) for row in a]))
    assert multiply(a[:0]).shape == (0, 200)


def test_a_first_order_recursion_matches_a_loop():
    random = np.random.default_rng(0)
    kept, forcing = random.random(9), random.normal(size=(10, 3))
    looped = forcing.copy()
    for row in range(1, 10):
        looped[row] += kept[row - 1] * looped[row - 1]
    assert first_order_recursion(kept, forcing) == pytest.approx(looped)
    assert first_order_recursion(kept, forcing[:, 0]) == pytest.approx(looped[:, 0])
