import numpy as np
import pytest

from cpsolve import LCP, NCP
from cpsolve.testing import make_point, make_system


@pytest.mark.parametrize(("x", "f"), [(2, 3), (2, -3), (-2, 3), (-2, -3)])
def test_the_published_formulas(x, f):
    def h(formulation):
        return make_point(make_system(LCP(0, f), None, formulation), [x]).h.item()

    assert h("mangasarian") == pytest.approx((f - x) ** 2 - f * abs(f) - x * abs(x))
    assert h("fischer-burmeister") == pytest.approx(x + f - np.hypot(x, f))


@pytest.mark.parametrize(("f", "slack"), [(-7, 10), (20, 25)])
def test_slacks_start_by_the_papers_rule(f, slack):
    assert make_point(make_system(LCP(0, f), None, "min"), [10]).z.tolist() == [10, slack]


@pytest.mark.parametrize("x", [1e-200, 1e12, 1e200])
def test_fischer_burmeister_neither_cancels_nor_overflows(x):
    point = make_point(make_system(NCP(lambda x: [1e-9]), [1]), [x])
    assert point.norm == pytest.approx(min(x, 1e-9), rel=1e-6, abs=0)
