"""Which results count as new solutions, and which of them as isolated."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import OptimizeResult

from cpsolve import Equation, Status
from cpsolve._analysis.solutions.collection import CLOSE, NEAREST, PUSHES, SAME, Collection
from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt
from cpsolve._numerics.sets.box import Box

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")


def collection(fun, x0, lb=-np.inf, ub=np.inf, most=9, seconds=np.inf, options=()):
    x0, lb, ub = np.array(np.broadcast_arrays(x0, lb, ub), float)
    problem, budget = Equation(fun, bounds=(lb, ub)), Budget(time_limit=seconds)
    return Collection(problem, Box(lb, ub), x0, budget, most, None, dict(options))


def at(*x):
    return OptimizeResult(x=np.array(x, float), success=True)


@pytest.mark.parametrize(
    ("x0", "lb", "ub", "units"),
    [
        ([-3, 1e-20], -np.inf, np.inf, [3, 1e-20]),
        ([103, 2], [100, 0], [105, 9], [5, 2]),  # never more than the range
        ([0, 1e-12], -2, 5, [7, 7]),  # what is zero or noise in its range takes that range
        ([0, -4], -np.inf, np.inf, [4, 4]),  # and without one, the largest size
        ([3, 6], [3, 0], [3, 9], [6, 6]),  # as a fixed variable does
        ([0, 0], 0, np.inf, [1, 1]),
    ],
)
def test_a_variable_is_measured_by_the_start_or_else_by_its_range(x0, lb, ub, units):
    assert collection(np.sin, x0, lb, ub).units.tolist() == units


def test_units_grow_with_the_solutions():
    found = collection(np.sin, [2, 5])
    found.append(at(-7, 3), isolated=True)
    assert found.units.tolist() == [7, 5]


def test_a_distance_is_relative_to_the_units_or_to_the_points_if_they_are_larger():
    found, point = collection(np.sin, [4, 5]), np.array
    assert found.distance(point([1, 2]), point([3, 1])) == approx(2 / 4)
    assert found.distance(point([1, -20]), point([1, -50])) == approx(30 / 50)
    assert found.distance(point([1, -50]), point([1, -20])) == approx(30 / 50)


def test_a_full_collection_halts_and_keeps_its_last_solution():
    found = collection(np.sin, [1], most=2)
    found.append(at(0), isolated=False)
    with pytest.raises(Halt):
        found.append(at(np.pi), isolated=True)
    assert len(found.results) == 2 and found.isolated.tolist() == [[np.pi]]


def test_no_solve_begins_after_the_time_is_up():
    with pytest.raises(Halt) as halt:
        collection(np.sin, [1], seconds=-1).solve([1])
    assert halt.value.status is Status.TIME_LIMIT


def test_each_solve_gets_the_options():
    assert collection(np.sin, [1], options={"maxiter": 1}).solve([1]).nit == 1


def test_a_start_outside_the_domain_is_skipped_but_a_bug_is_not():
    assert collection(lambda x: math.log(x[0]), [2]).attempt([-2], NEAREST) is None
    with pytest.raises(TypeError):
        collection(lambda x: len(x[0]), [2]).attempt([-2], NEAREST)


def test_only_a_success_that_is_new_is_kept():
    found = collection(lambda x: x**2 - 9, [1])
    failure = OptimizeResult(x=np.array([1.0]), success=False)
    offers = [None, failure, at(3), at(3 + SAME), at(-3)]
    assert [found.offer(result) for result in offers] == [False, False, True, False, True]
    assert found.isolated.tolist() == [[3], [-3]]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("fun", "one", "other", "same"),
    [
        (lambda x: (x - 3) ** 3, 3 - 1e-3, 3 + 2e-3, True),
        (lambda x: (x - 3) ** 2, 3, 3 + 1e-4, True),
        (lambda x: (x - 3) ** 2, 3 + 1e-4, 3, True),
        (lambda x: (x - 3) * (x - 3.0001), 3, 3.0001, False),  # the row rises between them
        (lambda x: (x - 3) ** 2 * (x - 3.01) ** 2, 3, 3.01, False),
        # A hump that is below the rounding of the values around is none.
        (lambda x: np.maximum(abs(x - 3) - 0.02, 0) + 1e-14 * (x - 3) * (x - 3.01), 3, 3.01, True),
        (lambda x: 0 * x, 3, 3 + 6 * CLOSE, False),
    ],
)
def test_close_points_are_one_root_unless_a_row_rises_between_them(fun, one, other, same, unit):
    found = collection(lambda x: unit * fun(x / unit), [unit])
    assert found._same(at(one * unit), at(other * unit)) == same


def test_pushes_come_in_opposite_pairs_on_the_scale_of_each_variable():
    found, x = collection(np.sin, [1e-3, 5, 2]), np.array([0, -700, 1])
    shares = np.array([found._push(x, turn) for turn in range(PUSHES)]) / [1e-3, 700, 2]
    assert (np.abs(shares) >= 0.5).all() and (np.abs(shares) <= 1).all()
    assert shares[1::2] == approx(-shares[::2])
    assert np.linalg.matrix_rank(shares) == 3


def test_of_a_continuum_one_point_is_kept_and_isolated_roots_still_are():
    found = collection(lambda x: (x @ x - 25) * (x - [9, 1]), [1, 1])
    assert [found.offer(at(*x)) for x in ([3, 4], [-4, 3], [9, 1])] == [True, False, True]
    assert [result.isolated for result in found.results] == [False, True]


def test_the_end_of_an_interval_of_roots_is_not_isolated():
    for side in (1, -1):
        found = collection(lambda x, side=side: np.maximum(side * (x - 3), 0), [1])
        assert found.offer(at(3)) and not found.results[0].isolated


def responding(distances, size=1):
    """A collection whose solves end at these relative distances from 4, and the starts of those."""
    found, starts = collection(np.sin, np.ones(size)), []

    def attempt(start, *methods):
        starts.append(start.x)
        distance = distances[len(starts) - 1]
        return None if distance is None else at(*np.full(size, 4 * (1 - distance)))

    found.attempt = attempt
    return found, starts


@pytest.mark.parametrize(
    ("distances", "goes_on"),
    [
        ([5e-3, 5e-4], True),
        ([0.3, 5e-4, 5e-5], True),  # the first push was too far
        ([5e-3, 5e-3, 5e-3, 5e-3], False),  # a neighbour, which is no nearer for a nearer start
        ([5e-3, 0.0], False),
        ([5e-3, None], False),
        ([1e-7], False),  # the same root, to fewer digits
    ],
)
def test_solutions_go_on_if_nearer_starts_lead_to_nearer_ones(distances, goes_on):
    found, starts = responding(distances)
    assert found._goes_on(at(4), 0) == goes_on
    push = found._push(np.array([4.0]), 0)[0]
    assert np.ravel(starts) - 4 == approx(CLOSE * push / 10 ** np.arange(len(distances)))


def test_among_many_variables_a_smaller_share_of_a_push_lies_along_the_solutions():
    assert responding([3e-5, 3e-6], size=100)[0]._goes_on(at(*[4] * 100), 0)
    assert not responding([3e-5, 3e-6], size=1)[0]._goes_on(at(4), 0)
