"""A large change of `args` is applied in parts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from cpsolve import Equation, Solver
from cpsolve._base.budget import Budget
from cpsolve._core.ramp import MOST_FAILURES, NoWayBetween, between, ramp


class Rates(NamedTuple):
    tax: float
    count: int


def test_numbers_move_and_all_else_keeps_its_form():
    old = ({"a": np.array([0, np.inf]), "s": pd.Series({"x": 0.0, "y": 4.0})}, Rates(0, 3), "text")
    new = ({"a": np.array([4, np.inf]), "s": pd.Series({"y": 8.0, "x": 4.0})}, Rates(2, 3), "text")
    with np.errstate(invalid="ignore"):
        data, rates, text = between(old, new, 0.25)
    assert data["a"].tolist() == [1, np.inf] and data["s"].to_dict() == {"x": 1, "y": 5}
    assert rates == Rates(0.5, 3) and type(rates.count) is int and text == "text"


@pytest.mark.parametrize("new", ["other", np.zeros(3), abs])
def test_there_is_no_way_between_other_things(new):
    with pytest.raises(NoWayBetween):
        between((np.zeros(2),), (new,), 0.5)


@pytest.mark.parametrize(("limit", "is_reached"), [(1, True), (0.4, False)])
def test_parts_grow_after_a_success_and_are_halved_after_a_failure(limit, is_reached):
    shares = []
    results, reached = ramp(lambda t: shares.append(t) or {"success": t <= limit}, Budget())
    assert reached == is_reached and shares[:3] == [0.25, 0.625, 1 if is_reached else 0.4375]
    assert sum(not result["success"] for result in results) == MOST_FAILURES * (not is_reached)


@pytest.mark.parametrize("size", [2, 100])
def test_a_solver_follows_a_root_that_has_moved_out_of_sight(size):
    def well(x, centre):
        """It is defined only near its root."""
        return np.arctanh((x - centre) / 2)

    solver = Solver(Equation(well, args=(100.0,)))
    solver.solve(np.full(size, 100.0))
    result = solver.solve(args=(109.0,))
    assert result.success and result.x == approx(109)
    assert solver.solve(args=(109.1,)).nit < 6
