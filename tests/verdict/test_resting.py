"""A row that misses zero by less than a variable on its bound can be resolved."""

import numpy as np
import pytest

from cpsolve import LCP, MCP, verify


def market(capacity, unit):
    """A plant's output and rent, the price, and imports that cost 50."""
    M = np.array([[0, 1, -1, 0], [-1, 0, 0, 0], [1, 0, 1, 1], [0, 0, -1, 0]], float)
    scales = np.array([unit, 1, 1, unit])
    return M / scales, np.array([0, capacity, -1000, 50]), scales * [0, 3000, 50, 950]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("is_linear", [False, True])
@pytest.mark.parametrize(("capacity", "holds"), [(2e-14, True), (1e-9, False), (-2e-14, True)])
def test_a_capacity_counts_as_none_if_the_balance_cannot_notice_it(
    capacity, holds, unit, is_linear
):
    M, q, x = market(capacity, unit)
    problem = LCP(M, q) if is_linear else MCP(lambda x: M @ x + q, 0, jac=lambda x: M)
    assert verify(problem, x).success == holds


def test_with_no_balance_to_go_by_a_tiny_capacity_is_one_in_small_units():
    assert not verify(LCP([[0, 1], [-1, 0]], [-100, 2e-14]), [0, 3000]).success


def test_a_row_whose_terms_are_all_zero_only_keeps_its_own_variables_still():
    M, q, x = market(2e-14, 1)
    idle = np.array([[0, 1], [-1, 0]])  # a plant that cannot run, and whose rent is any
    both = np.block([[M, np.zeros((4, 2))], [np.zeros((2, 4)), idle]])
    assert verify(LCP(both, np.r_[q, 5, 0]), np.r_[x, 0, 7]).success


@pytest.mark.parametrize(("demand", "holds"), [(2e-16, True), (1e-10, False)])
def test_a_demand_that_is_only_rounding_needs_no_flow_down_an_idle_road(demand, holds):
    """One unit goes to the first of four towns in a row. The last has the tiny demand."""
    roads = np.eye(4) - np.eye(4, k=1)
    M = np.block([[np.zeros((4, 4)), -roads.T], [roads, np.zeros((4, 4))]])
    problem = LCP(M, [1, 1, 1, 1, -1, 0, 0, -demand], lb=[0] * 4 + [-np.inf] * 4)
    assert verify(problem, [1, 0, 0, 0, 1, 1, 1, 1]).success == holds
