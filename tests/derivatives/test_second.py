"""Hessians of weighted rows, from second differences of groups."""

import numpy as np
from probing import Recorded, as_in_a_solve, close_to, exact_jacobian, limits, vector

from cpsolve._derivatives.second import SecondDifferences
from cpsolve._numerics.sets.box import Box

pytestmark = as_in_a_solve
WEIGHTS, POINT = vector(2, -3, 0.5, 4, -1.5), vector(1.5, -2, 2.5, 3, -1.2, 4)


def links(x):
    return x[:-1] ** 2 * x[1:] ** 3


def hessian_of_links(x, weights):
    a, b = x[:-1], x[1:]
    across = np.diag(weights * 6 * a * b**2, 1)
    own = np.r_[weights * 2 * b**3, 0] + np.r_[0, weights * 6 * a**2 * b]
    return np.diag(own) + across + across.T


def hessian(second, fun, x, weights):
    return second(fun, x, fun.fun(x), exact_jacobian(fun.fun, x), weights).toarray()


def test_two_groups_give_the_hessian_of_a_chain_in_five_calls():
    second, fun = SecondDifferences(Box(*limits(6))), Recorded(links)
    assert hessian(second, fun, POINT, WEIGHTS) == close_to(hessian_of_links(POINT, WEIGHTS), 1e-3)
    fun.take()  # the first point also pays for the pattern
    x = POINT + 0.3
    assert hessian(second, fun, x, WEIGHTS) == close_to(hessian_of_links(x, WEIGHTS), 1e-3)
    assert fun.calls() == 5


def test_other_weights_at_the_same_point_cost_no_call():
    second, fun = SecondDifferences(Box(*limits(6))), Recorded(links)
    hessian(second, fun, POINT, WEIGHTS)
    fun.take()
    others = WEIGHTS[::-1]
    assert hessian(second, fun, POINT, others) == close_to(hessian_of_links(POINT, others), 1e-3)
    assert fun.calls() == 0


def test_a_product_is_seen_at_the_origin_where_its_jacobian_vanishes():
    box, fun = Box(*limits(2, lb=0)), Recorded(lambda x: 3 * x[:1] * x[1:])
    found = hessian(SecondDifferences(box), fun, np.zeros(2), vector(2))
    assert found == close_to([[0, 6], [6, 0]], rel=1e-6)
    assert fun.stayed_in(box)


def test_the_pattern_grows_when_a_branch_brings_in_a_variable():
    second = SecondDifferences(Box(*limits(2)))
    fun = Recorded(lambda x: x[:1] ** 2 + (x[0].real > 3) * 5 * x[0] * x[1])
    assert hessian(second, fun, vector(2, 7), vector(3)) == close_to([[6, 0], [0, 0]], abs=1e-3)
    assert hessian(second, fun, vector(4, 7), vector(3)) == close_to([[6, 15], [15, 0]], abs=1e-2)


def test_probes_stay_in_the_box_and_a_fixed_variable_has_no_curvature():
    box, fun = Box(POINT - [0, 1, 0, 1, 1, 1], POINT + vector(1, 0, 0, 1e-5, 1, 0)), Recorded(links)
    expected = hessian_of_links(POINT, WEIGHTS)
    expected[2] = expected[:, 2] = 0
    assert hessian(SecondDifferences(box), fun, POINT, WEIGHTS) == close_to(expected, rel=1e-3)
    assert fun.stayed_in(box)
