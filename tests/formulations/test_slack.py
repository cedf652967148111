"""The two formulations with slack variables, (5.5) to (5.7) of Fischer et al."""

from math import inf

import numpy as np
import pytest

from cpsolve import LCP
from cpsolve.formulations import Hadamard, Min
from cpsolve.strategy import Linearization
from cpsolve.testing import make_point, make_system


@pytest.mark.parametrize(("formulation", "pair"), [("min", min), ("hadamard", np.multiply)])
@pytest.mark.parametrize("slack", [0.7, 6])
def test_h_is_the_balance_and_then_the_pair_of_gap_and_slack(formulation, pair, slack):
    def h(lb, ub):
        return make_system(LCP(5, 3, lb, ub), None, formulation).evaluate(np.array([0.5, slack])).h

    assert h(-2, inf) == pytest.approx([5.5 - slack, pair(2.5, slack)])
    assert h(-inf, 4) == pytest.approx([5.5 + slack, pair(3.5, slack)])


@pytest.mark.parametrize("formulation", [Min, Hadamard])
@pytest.mark.parametrize("side", [1, -1], ids=["lower", "upper"])
@pytest.mark.parametrize(
    ("gap", "f", "slack"),
    [
        *[(7, 20, 23), (7, 2, 6), (7, -20, 6)],  # far from the bound: the paper's rule
        *[(5, 20, 2.5), (5, 2, 2), (5, -20, 0)],  # near it: F, between zero and half the gap
        *[(0, 20, 20), (0, -20, 0)],  # on it
    ],
)
def test_a_slack_starts_by_the_distance_to_its_bound(formulation, side, gap, f, slack):
    bounds = (3, inf) if side == 1 else (-inf, 3)
    system = make_system(LCP(0, side * f, *bounds), None, formulation(initial_slack=6))
    assert make_point(system, [3 + side * gap]).z[1] == slack


def test_min_mixes_the_two_branches_at_a_tie():
    system = make_system(LCP(5, 3), None, "min")
    linear = Linearization(system, system.evaluate(np.array([2.0, 2.0])), ties=0.3)
    assert linear.matrix == pytest.approx(np.array([[5, -1], [0.3, 0.7]]))
