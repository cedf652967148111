from math import inf

import numpy as np
import pytest

from cpsolve import LCP, NCP
from cpsolve.testing import make_linearization, make_point, make_system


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


def phi(a, b):
    return a + b - np.hypot(a, b)


def m(a, b):
    return (a - b) ** 2 - a * abs(a) - b * abs(b)


def scalar_system(formulation, x, f, lb, ub):
    """One variable, whose function has the slope 5 and the value f at x."""
    return make_system(LCP(5, f - 5 * x, lb, ub), None, formulation)


@pytest.mark.parametrize("f", [-3, 0.4])
@pytest.mark.parametrize("x", [-2.5, 0.5, 4])
def test_two_bounds_nest_the_formula_and_an_infinite_one_drops_its_part(x, f):
    def h(formulation, lb, ub):
        return make_point(scalar_system(formulation, x, f, lb, ub), [x]).h.item()

    assert h("fischer-burmeister", -1, 2) == pytest.approx(phi(x + 1, -phi(2 - x, -f)))
    assert h("fischer-burmeister", -inf, 2) == pytest.approx(-phi(2 - x, -f))
    assert h("fischer-burmeister", -inf, inf) == pytest.approx(f)
    assert h("mangasarian", -1, 2) == pytest.approx(m(x + 1, m(2 - x, -f)))
    assert h("mangasarian", -inf, 2) == pytest.approx(-m(2 - x, -f))
    assert h("mangasarian", -inf, inf) == pytest.approx(-f)


def test_mangasarians_function_does_not_cancel():
    point = make_point(make_system(NCP(lambda x: [1e-9]), [1], "mangasarian"), [1e9])
    assert point.h == pytest.approx([-2])


def test_mangasarians_jacobian_vanishes_at_a_degenerate_solution():
    assert make_linearization(scalar_system("mangasarian", 2, 0, 2, inf), [2]).matrix.item() == 0


@pytest.mark.parametrize(("z", "x", "h"), [(-4, -1, -5), (0.5, 0.5, 5.5), (2.5, 2, 13.5)])
def test_the_normal_map_calls_the_function_at_the_projection(z, x, h):
    point = make_system(LCP(5, 3, -1, 2), None, "normal-map").evaluate(np.array([z], float))
    assert (point.z, point.x, point.f, point.h) == (z, x, 5 * x + 3, h)


@pytest.mark.parametrize(
    ("x", "f", "z", "h"),
    [(-1, 3, -4, 0), (-1, -3, -1, -3), (0.5, 3, 0.5, 3), (2, -3, 5, 0), (2, 3, 2, 3)],
)
def test_the_normal_map_starts_at_the_preimage_with_the_least_residual(x, f, z, h):
    point = make_point(scalar_system("normal-map", x, f, -1, 2), [x])
    assert (point.z, point.h) == (z, h)


@pytest.mark.parametrize("formulation", ["fischer-burmeister", "normal-map"])
@pytest.mark.parametrize(("lb", "ub"), [(2, inf), (-inf, 2)])
def test_at_a_kink_the_other_piece_is_the_functions_branch(formulation, lb, ub):
    system = scalar_system(formulation, 2, 0, lb, ub)
    linear = make_linearization(system, [2])
    (other,) = system.other_pieces(linear.point, 0.0)
    assert linear.matrix.item() == pytest.approx(1) and other.matrix.item() == pytest.approx(5)


@pytest.mark.parametrize("formulation", ["fischer-burmeister", "normal-map"])
@pytest.mark.parametrize(("x", "f"), [(-1, 3), (2, -3), (0.5, 0)])
def test_away_from_a_kink_there_is_no_other_piece(formulation, x, f):
    system = scalar_system(formulation, x, f, -1, 2)
    assert not list(system.other_pieces(make_point(system, [x]), 10.0))


@pytest.mark.parametrize("x", [-1, 2])
def test_the_normal_map_mixes_the_two_branches_at_a_kink(x):
    linear = make_linearization(scalar_system("normal-map", x, 0, -1, 2), [x], ties=0.3)
    assert linear.matrix.item() == pytest.approx(0.3 * 1 + 0.7 * 5)


def test_the_normal_map_of_a_fixed_variable_has_no_kink():
    linear = make_linearization(scalar_system("normal-map", 2, 0, 2, 2), [2], ties=0.0)
    assert linear.matrix.item() == 1
