"""KKT conditions that come as one function of the variables and the multipliers."""

import numpy as np
import pytest
import scipy.sparse as sp
from probing import Recorded, as_in_a_solve, close_to, limits
from scipy.optimize import NonlinearConstraint

from cpsolve._base.budget import Budget
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.structure import Search
from cpsolve._model.one_piece import NEARBY, OnePieceKKT
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.constraints import Constraint
from cpsolve._problems.definition import Definition
from cpsolve._problems.statements import OnePiece

pytestmark = as_in_a_solve
SIZE = 30
SEARCH = Search(fewest_variables=SIZE)


def conditions(z):
    """Those of the field 3 x - 5, with x^2 <= 4."""
    x, multipliers = np.split(z, 2)
    return np.r_[3 * x - 5 + 2 * x * multipliers, 4 - x**2]


def one_piece(fun=conditions, start=0.0, search=SEARCH, budget=None):
    constraint = Constraint(NonlinearConstraint(np.square, -np.inf, 4), "discs")
    whole = OnePiece(Definition(fun, "2-point", (), None), [constraint.rows(SIZE)])
    box, x = Box(*limits(SIZE, lb=0)), np.full(SIZE, start)
    return OnePieceKKT(whole, [(constraint, slice(0, SIZE))], box, x, budget or Budget(), search)


def test_entries_that_vanish_at_the_start_are_in_the_pattern_from_the_beginning():
    zeros = np.zeros(2 * SIZE)
    rows, columns = one_piece().jacobian(zeros, conditions(zeros)).tocoo().coords
    assert set(columns - rows) == {-SIZE, 0, SIZE}


@pytest.mark.parametrize("start", [0.0, 40.0])
def test_the_pattern_is_sought_near_the_start_with_multipliers_near_one(start):
    one_piece(fun := Recorded(conditions), start)
    x, multipliers = np.split(fun.take()[0], 2)
    assert np.abs(x - start) / max(start, 1) == close_to(np.full(SIZE, 0.75 * NEARBY), rel=0.35)
    assert x.min() > 0
    assert 0.35 < multipliers.min() < 0.7 and 1.3 < multipliers.max() < 1.7


@pytest.mark.parametrize(
    "search", [Search(), Search(SIZE, Colouring(sp.eye_array(2 * SIZE, format="csr")))]
)
def test_no_pattern_is_sought_for_a_small_problem_or_where_one_is_known(search):
    one_piece(fun := Recorded(conditions), search=search)
    assert fun.calls() == 0


def test_the_search_is_put_off_where_the_function_is_undefined():
    one_piece(fun := Recorded(lambda z: np.log(-z)))
    assert fun.calls() == 2  # one on either side of the start


def test_a_value_counts_once_and_the_answer_is_given_when_the_calls_are_spent():
    function, z = one_piece(budget=(budget := Budget(maxfev=1))), np.linspace(1, 2, 2 * SIZE)
    f = function.value(z)
    function.jacobian(z, f)
    x, field, (multipliers,) = function.answer(z, f)
    assert np.array_equal(np.r_[x, multipliers], z)
    assert field == close_to(3 * x - 5)
    assert (budget.nfev, budget.njev) == (1, 1)
