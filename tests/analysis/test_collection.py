"""The parts of a search: its starts, its cheap solves, and what it makes of their ends."""

import math
from functools import partial

import numpy as np
import pytest
from pytest import approx

from cpsolve import NCP, Equation, Status
from cpsolve._analysis.solutions.collection import Collection
from cpsolve._analysis.solutions.regular import room_around
from cpsolve._analysis.solutions.rows import SearchRows
from cpsolve._analysis.solutions.signs import sign_changes
from cpsolve._analysis.solutions.singular import are_one, floor_across, goes_on, settled
from cpsolve._analysis.solutions.solves import NEAREST, Solves
from cpsolve._analysis.solutions.starts import KnownRoots, Sampler
from cpsolve._analysis.solutions.swarm import arrivals
from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt
from cpsolve._numerics.sets.box import Box
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")


def vector(*entries):
    return np.array(entries, float)


def rows_of(fun, x, kind=Equation, **more):
    model = make_system(kind(fun, **more), x).model
    return SearchRows(model, model.fun(np.array(x, float)))


def solves_of(fun, size=1, seconds=np.inf, **options):
    return Solves(Equation(fun), size, Budget(time_limit=seconds), None, options)


def collection(fun, x0, most=9):
    return Collection(rows_of(fun, x0), solves_of(fun, len(x0)), vector(*x0), most)


def starts_in(lb, ub, x0, known=()):
    box, points = Box(vector(*lb), vector(*ub)), np.reshape(known, (-1, len(x0))).astype(float)
    return (
        Sampler(box, vector(*x0)).draw(2000, np.abs(vector(*x0)), KnownRoots(points, 0 * points)).x
    )


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_starts_reach_every_part_of_finite_bounds(unit):
    x = starts_in(*unit * np.array([[2, -9], [6, 1], [3, -0.1]])) / unit
    counts = np.histogram2d(*x.T, bins=4, range=[(2, 6), (-9, 1)])[0]
    assert counts.sum() == approx(2000, abs=100) and counts.min() > 30


@pytest.mark.parametrize("bound", [1e100, np.inf])
def test_without_useful_bounds_starts_have_all_magnitudes_on_both_sides(bound):
    x = starts_in([-bound], [bound], [3])[:, 0]
    for side in x, -x:
        assert np.histogram(np.log10(side[side > 0]), bins=8, range=(-2, 6))[0].min() > 0


def test_starts_gather_where_the_roots_are():
    x = starts_in([-np.inf], [np.inf], [1], known=[1e9 - 1, 1e9, 1e9 + 1])
    assert (np.abs(x - 1e9) < 1e4).mean() > 0.3


def test_a_way_of_drawing_that_pays_is_used_more():
    sampler, none = (
        Sampler(Box(vector(0), vector(1)), vector(0.5)),
        KnownRoots(*np.empty((2, 0, 1))),
    )
    sampler.learn(np.repeat(np.arange(4), 100), np.full(30, 3))
    counts = np.bincount(sampler.draw(400, vector(1), none).ways)
    assert counts[3] > 250 and counts.min() > 10


def ends_of(rows, starts, are_known=lambda x: np.zeros(len(x), bool)):
    starts = np.array(starts, float)
    return dict(arrivals(rows, starts, np.ones(starts.shape), are_known))


def test_cheap_starts_reach_their_roots_whatever_the_units_of_the_rows():
    rows = rows_of(lambda x: [1e-9, 1e9] * (x**2 - [1, 4]), [1, 1])
    ends = ends_of(rows, [[2, 3], [-0.5, 1], [3, -3]])
    assert np.array([ends[k] for k in range(3)]) == approx(np.array([[1, 2], [-1, 2], [1, -2]]))


def test_a_cheap_start_ends_at_a_known_root_and_gives_up_at_a_minimum_or_outside_the_domain():
    rows = rows_of(
        lambda x: np.where(x < 0, (x + 5) ** 2 + 1, np.log(np.abs(x)) * np.sqrt(9 - x)), [2]
    )
    assert ends_of(rows, [[1.5], [-5.2], [12]], lambda x: np.abs(x[:, 0] - 1) < 0.01) == {0: None}


def test_cheap_starts_solve_complementarity():
    ends = ends_of(rows_of(lambda x: (x - 1) * (x - 2), [1], NCP), [[0.1], [1.1], [2.5]])
    assert [ends[k][0] for k in range(3)] == approx([0, 1, 2])


def test_changes_of_sign_are_roots_unless_they_are_poles():
    found = np.ravel(list(sign_changes(rows_of(np.tan, [1], bounds=(-4, 7)), vector(1), 1.0, 99)))
    assert found == approx(np.pi * vector(0, 1, -1, 2))


def test_a_root_beside_the_edge_of_the_domain_is_bracketed():
    rows = rows_of(lambda x: np.sqrt(x - 0.7) - 1e-5, [1])
    assert np.ravel(list(sign_changes(rows, vector(1), 1.0, 99))) - 0.7 == approx([1e-10], rel=1e-3)


@pytest.mark.parametrize("gap", [1, 1e-3, 1e-6])
@pytest.mark.parametrize("shape", [lambda x: x * (x - 1), lambda x: np.sin(np.pi * x)])
def test_the_room_of_a_regular_root_stops_short_of_the_next(shape, gap):
    room = room_around(rows_of(lambda x: shape((x - 3) / gap), [3]), vector(3), vector(3))
    assert 1e-4 * gap < room.radii[0] < gap / 2


@pytest.mark.parametrize(
    ("fun", "x", "kind"),
    [
        (lambda x: (x - 1) ** 2, [1], Equation),
        (lambda x: x**3 - 3 * x**2 + 3 * x - 1, [1.000008], Equation),
        (lambda x: np.maximum(x - 1, 0), [1], Equation),
        (lambda x: [x.sum() - 2, x.sum() ** 2 - 4], [1, 1], Equation),
        (lambda x: x - 1, [1.5], Equation),  # it is no root
        (lambda x: x, [0], NCP),
    ],
)
def test_a_singular_or_degenerate_root_has_no_room(fun, x, kind):
    assert room_around(rows_of(fun, x, kind), vector(*x), np.ones(len(x))) is None


def test_newtons_method_settles_on_a_weak_root():
    rows = rows_of(lambda x: [x @ x - 1, x @ x - 1 + 1e-8 * x[1]], [1, 1])
    assert settled(rows, vector(0.96, 0.28), np.ones(2)) == approx([1, 0], abs=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("fun", "one", "other", "same"),
    [
        (lambda x: (x - 3) ** 3, [3 - 1e-3], [3 + 2e-3], True),
        (lambda x: (x - 3) ** 2, [3], [3 + 1e-4], True),
        (lambda x: x**3 - 9 * x**2 + 27 * x - 27, [3], [3 + 1e-5], True),
        (lambda x: [x[1] - x[0] ** 2, x[0] ** 4], [-1e-3, 1e-6], [1e-3, 1e-6], True),
        (lambda x: (x - 3) * (x - 3.0001), [3], [3.0001], False),
        (lambda x: (x - 3) ** 3 * (x - 3.001) ** 3, [3], [3.001], False),
        (lambda x: np.sin(np.pi * x), [0], [2], False),
    ],
)
def test_two_points_are_one_root_unless_a_row_rises_between_them(fun, one, other, same, unit):
    rows = rows_of(lambda x: fun(x / unit), one)
    assert (
        are_one(rows, unit * vector(*one), unit * vector(*other), np.full(len(one), unit)) == same
    )


@pytest.mark.parametrize(
    ("fun", "x", "is_curve"),
    [
        (lambda x: [x @ x - 1], [0, 1], True),
        (lambda x: [(x @ x - 1) ** 2], [0.6, 0.8], True),
        (lambda x: [(x - 1) @ (x - 1) - 2.0**-26], [1, 1 + 2.0**-13], True),
        (lambda x: [x[0] * x[1]] * 2, [2, 0], True),
        (lambda x: np.maximum(x - 3, 0), [3], True),
        (lambda x: [x @ x - 1, x[1] - 1], [0, 1], False),
        (lambda x: [x @ x - 1, x @ x - 1 + 1e-8 * x[1]], [1, 0], False),
        (lambda x: np.polyval(np.poly([1] * 6), x), [1], False),
        (lambda x: np.sin(1e3 * x) ** 2, [0], False),
    ],
)
def test_only_a_curve_of_solutions_can_be_walked_along(fun, x, is_curve):
    rows, units = rows_of(fun, x), np.ones(len(x))
    correct = partial(floor_across, rows, units=units)
    assert goes_on(rows, vector(*x), correct, units, len(x)) == is_curve


def test_only_a_solution_that_is_new_is_kept():
    found = collection(lambda x: x**2 - 9, [1])
    assert [found.propose(vector(x)) for x in (3, 3 + 1e-9, -3)] == [True, False, True]
    assert not found.offer(None) and found.known.points.tolist() == [[3], [-3]]


def test_of_a_continuum_one_point_is_kept_and_regular_roots_still_are():
    found = collection(lambda x: (x @ x - 25) * (x - [9, 1]), [1, 1])
    assert [found.propose(vector(*x)) for x in ([3, 4], [-4, 3], [9, 1])] == [True, False, True]
    assert [result.isolated for result in found.results] == [False, True]


def test_units_grow_with_the_solutions_but_not_by_their_rounding():
    found = collection(lambda x: x - [-7, 1e-17, 1], [2, 0, 5])
    assert found.propose(vector(-7, 1e-17, 1)) and found.units.tolist() == [7, 7, 5]


def test_a_full_collection_halts_and_keeps_its_last_solution():
    found = collection(np.sin, [1], most=2)
    found.propose(vector(0))
    with pytest.raises(Halt):
        found.propose(vector(np.pi))
    assert len(found.results) == 2


def test_no_solve_begins_after_the_time_is_up():
    with pytest.raises(Halt) as halt:
        solves_of(np.sin, seconds=-1).solve(vector(1))
    assert halt.value.status is Status.TIME_LIMIT


def test_each_solve_gets_the_options():
    assert solves_of(np.sin, maxiter=1).solve(vector(1)).nit == 1


def test_a_start_outside_the_domain_is_skipped_but_a_bug_is_not():
    assert solves_of(lambda x: math.log(x[0])).attempt(vector(-2), NEAREST) is None
    with pytest.raises(TypeError):
        solves_of(lambda x: len(x[0])).attempt(vector(-2), NEAREST)
