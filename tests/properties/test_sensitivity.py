"""`sensitivity` finds the planted slopes of a solution, however the problem is written."""

from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from rewriting import Plain, Writing, cases

from cpsolve import LCP, MCP, Equation, sensitivity, solve

SIZE, PARAMETERS = 5, 2


class Planted(NamedTuple):
    problem: Plain
    x: np.ndarray
    slopes: np.ndarray  # NaN where x is not unique
    dfun: np.ndarray
    dlb: np.ndarray
    dub: np.ndarray


def planted(rng, kind, pressure, bend, size=1):
    """A solution at which the rows have the signs of `pressure`, with slopes drawn at random."""
    x = size * rng.uniform(0.5, 2, SIZE) * rng.choice([-1, 1], SIZE)
    f = pressure * rng.uniform(0.5, 2, SIZE)
    jacobian = 4 * np.eye(SIZE) + rng.uniform(-0.8, 0.8, (SIZE, SIZE))
    problem = Plain(
        kind,
        lambda y: f + jacobian @ (y - x) + bend * (np.exp(y - x) - 1 - (y - x)),
        np.where(f > 0, x, x - 3),
        np.where(f < 0, x, x + 3),
    )
    # Rows that are zero must stay so, and bounds that hold must move with their variables.
    # All other changes are without effect.
    slopes, *idle = rng.normal(size=(4, SIZE, PARAMETERS))
    dfun = np.where(f[:, None] == 0, -jacobian @ slopes, idle[0])
    dlb, dub = np.where(f[:, None] > 0, slopes, idle[1]), np.where(f[:, None] < 0, slopes, idle[2])
    return Planted(problem, x, slopes, dfun, dlb, dub)


def equations(rng):
    return planted(rng, Equation, np.zeros(SIZE), bend=1)


def near_zero(rng):
    """x is small beside the terms of the rows."""
    return planted(rng, Equation, np.zeros(SIZE), bend=1, size=1e-7)


def curved(rng):
    return planted(rng, MCP, rng.permutation([0, 0, 0, 1, -1]), bend=1)


def linear(rng):
    return planted(rng, LCP, rng.permutation([0, 0, 0, 1, -1]), bend=0)


def tied_plants(rng):
    """The price x0 is the cost of two equal plants. A cheap one is full, and a dear one idle."""
    cost, capacity, first, second, elasticity = rng.uniform(1, 3, 5)
    x = np.array([cost, first, second, capacity, 0])

    def fun(y):
        excess = (y - x)[1:].sum() + elasticity * (y[0] - cost)
        return np.r_[excess, cost * np.array([1, 1, 0.5, 2]) - y[0]]

    dfun, dlb, dub = rng.normal(size=(3, SIZE, PARAMETERS))
    dfun[2] = dfun[1]  # the tie stays
    slopes = np.array([dfun[1], [np.nan] * PARAMETERS, [np.nan] * PARAMETERS, dub[3], dlb[4]])
    return Planted(Plain(LCP, fun, 0, [9, 9, 9, capacity, 9]), x, slopes, dfun, dlb, dub)


FAMILIES = {equations: Equation, near_zero: Equation, curved: MCP, linear: LCP, tied_plants: LCP}


@pytest.mark.seeds(2)
@cases(FAMILIES, [])
def test_the_slopes_do_not_depend_on_the_writing(family, way, exact, seed):
    rng = np.random.default_rng(seed)
    known = family(rng)
    writing = Writing(way, SIZE, exact, rng)
    problem = writing.problem(known.problem)
    result = solve(problem, writing.point(known.x))
    dfun = writing.change_of_rows(known.dfun)
    bounds = {
        "dlb": writing.change_of_bounds(known.dlb),
        "dub": writing.change_of_bounds(known.dub),
    }

    slopes = sensitivity(problem, result, dfun, **bounds)
    assert writing.plain_change(slopes) == approx(known.slopes, abs=1e-4, nan_ok=True)

    weights = rng.normal(size=SIZE) * np.isfinite(known.slopes[:, 0])
    total = sensitivity(problem, result, dfun, adjoint=writing.weights(weights), **bounds)
    assert total == approx(weights @ np.nan_to_num(known.slopes), abs=1e-4)
