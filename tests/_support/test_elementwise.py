import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridest._support import elementwise


def formula(x, used, shift):
    if not used:
        return 0.0, math.nan, 0.0
    return x + shift, math.sqrt(x), x * x


@pytest.fixture(scope="module", params=[elementwise._compiled, elementwise._plain])
def applied(request):
    return request.param(2, 1, formula)


@pytest.mark.parametrize("size", [0, 1, 3, 4, 17, 1000])
def test_a_formula_gives_what_numpy_does(applied, size):
    rng = np.random.default_rng(0)
    x, used = rng.random(size), rng.random(size) < 0.7
    shifted, root, total = applied(x, used, 2.0)
    assert_allclose(shifted, np.where(used, x + 2, 0))
    assert_allclose(root, np.where(used, np.sqrt(x), np.nan))
    assert total == pytest.approx((x[used] ** 2).sum())


def test_strided_and_read_only_arrays_are_read(applied):
    x = np.arange(20.0)
    x.setflags(write=False)
    assert_allclose(applied(x[::2], True, x[::-2])[0], 19)


def test_arrays_of_two_lengths_are_refused(applied):
    with pytest.raises(ValueError, match=r"lengths differ|mismatch"):
        applied(np.ones(3), np.ones(2, bool), 2.0)
