"""The enumeration of an LCP's faces, against hand calculations and exact arithmetic."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import hilbert

from cpsolve import LCP
from cpsolve._analysis.solutions import faces as module
from cpsolve._analysis.solutions.faces import FLAT, Face, Faces, FaceSolution
from cpsolve._base.arrays import EPS
from cpsolve._base.status import Stall
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_arithmetic")

inf = np.inf


def faces_of(M, q, lb=0, ub=inf):
    return Faces(make_system(LCP(M, q, lb, ub)).model)


def face(*limits):
    """For each variable: its least and its greatest value, and then those of its row."""
    return Face(*np.array(limits, float).T)


def points(faces):
    return np.array(sorted(piece.point.tolist() for piece in faces))


FREE, AT_ZERO = (0, inf, 0, 0), (0, 0, 0, inf)


def test_two_faces_meet_in_the_narrower_of_each_limit():
    both = face((1, 7, -4, 9), (3, 5, -2, 6)).meet(face((2, 8, -5, 3), (0, 4, -1, 8)))
    assert np.array_equal(both, face((2, 7, -4, 3), (3, 4, -1, 6)))


def test_narrowing_one_variable_leaves_the_face_itself_alone():
    wide = face(FREE, FREE)
    assert np.array_equal(wide.narrowed(1, *AT_ZERO), face(FREE, AT_ZERO))
    assert np.array_equal(wide, face(FREE, FREE))


def test_a_falling_row_has_a_solution_on_each_bound_and_one_between():
    faces = faces_of(-np.diag([2.0, 4]), [3, -2], [-1, -3], [5, 2])
    assert points(faces) == approx(np.array(list(product([-1, 1.5, 5], [-3, -0.5, 2]))))
    assert faces.exact


def test_an_infinite_bound_is_no_side():
    faces = faces_of(-np.diag([2.0, 4, 3]), [3, -2, 6], [-inf, -3, -inf], [5, inf, inf])
    assert points(faces) == approx(np.array(list(product([1.5, 5], [-3, -0.5], [2]))))


def count_programs(faces):
    calls, search = [], faces._search
    faces._search = lambda *given: calls.append(given) or search(*given)
    return len(list(faces)), len(calls)


def test_branches_that_are_proved_empty_are_not_searched():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(10, 10))
    solutions, programs = count_programs(faces_of(root @ root.T + np.eye(10), rng.normal(size=10)))
    assert solutions == 1 and programs < 2**10 / 10


@pytest.mark.parametrize("row", [2, -2])
def test_the_most_violated_pair_is_branched_on_first(row):
    # At 5, the first two rows are large, but bounds that are near excuse all but 0.1 of them.
    faces = faces_of(np.eye(3), np.array([50, -50, row]) - 5, [4.9, 0, 0], [9, 5.1, 9])
    searched = []

    def search(face):
        searched.append(np.array(face))
        return np.full(3, 5.0), len(searched) > 1

    faces._search = search
    assert not list(faces)
    root, *branches = searched
    assert [(branch != root).any(axis=0).tolist() for branch in branches] == [[0, 0, 1]] * 3


def test_a_branch_for_which_the_program_fails_without_proof_is_searched_on():
    faces = faces_of(-np.diag([2.0, 4]), [3, 2])
    faces._search = lambda face: (None, False)
    assert points(faces) == approx(np.array(list(product([0, 1.5], [0, 0.5])))) and faces.exact


def test_a_search_with_no_time_limit_gives_up_after_many_nodes(monkeypatch):
    monkeypatch.setattr(module, "MOST_NODES", 5)
    faces = faces_of(-np.eye(3), [2, 3, 4])
    with pytest.raises(Stall):
        list(faces)
    faces._budget.deadline = 1e300
    assert len(list(faces)) == 8


def test_a_search_finds_the_cheapest_point_of_a_face_or_proves_that_it_has_none():
    faces = faces_of([[2, 1], [1, -3]], [-8, 3])
    x, empty = faces._search(face((0, 9, 1, 2), (1, 9, -inf, 0)), np.array([-1.0, 0]))
    assert x == approx([27 / 7, 16 / 7]) and not empty
    assert faces._search(face((0, 2, 0, 0), (0, 3, -inf, inf))) == (None, True)


@pytest.mark.parametrize("q", [3.0, -3.0])
def test_a_constant_row_that_cannot_vanish_is_proof_enough(q):
    assert faces_of([[0.0]], [q])._search(face(FREE)) == (None, True)


def test_a_regular_face_is_solved_with_its_held_variables_in_place():
    faces = faces_of([[2, 1, -1], [1, 3, 2], [4, 0, 5]], [-3, 1, -19])
    x, errors = faces._solve(face(FREE, (2, 2, 0, inf), FREE))
    assert x == approx([12 / 7, 2, 17 / 7]) and errors[1] == 0


@pytest.mark.parametrize("size", [2, 7])
def test_the_bound_on_the_error_holds_and_is_that_of_the_condition(size):
    # These integers and their products are floats, so the planted point is the exact answer.
    M = (hilbert(size) * 360360).round()
    planted = np.array([(-1) ** k * (k + 2) for k in range(size)], float)
    x, errors = faces_of(M, -M @ planted, -inf)._solve(face(*[(-inf, inf, 0, 0)] * size))
    skeel = EPS * np.abs(np.linalg.inv(M)) @ (M @ np.abs(planted) + np.abs(M @ planted))
    assert (np.abs(x - planted) <= errors).all()
    assert (size * skeel <= errors).all() and (errors <= 10 * size * skeel).all()


def test_a_face_is_singular_by_its_condition_in_the_best_of_units():
    assert faces_of([[1, 2], [2, 4]], [0, 0])._solve(face(FREE, FREE)) is None
    assert faces_of([[1, 2], [2, 4 + 1e-13]], [0, 0])._solve(face(FREE, FREE)) is None
    uneven = faces_of([[1e-9, 2e9], [3e-18, 1]], [-3, -4e-9])
    assert uneven._solve(face(FREE, FREE))[0] == approx([1e9, 1e-9], abs=0, rel=1e-9)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("miss", "kept"), [(2 * EPS, True), (1e-11, False)])
def test_a_point_may_miss_its_face_by_rounding_and_no_more(side, miss, kept):
    def examined(q, *limits):
        mirrored = [(-b, -a, -d, -c) for a, b, c, d in limits]
        faces = faces_of([[3, 0], [500, 1]], side * np.array(q), -inf)
        return [piece.point for piece in faces._examine(face(*(limits if side > 0 else mirrored)))]

    beyond_a_bound = examined([-21 * (1 + miss), 0], (0, 7, 0, 0), AT_ZERO)
    assert np.array_equal(beyond_a_bound, [[7 * side, 0]] * kept)
    row_of_the_wrong_sign = examined([-21, -3500 * (1 + miss)], FREE, AT_ZERO)
    assert len(row_of_the_wrong_sign) == kept


def test_the_row_of_a_vertex_may_miss_by_the_rounding_of_its_terms():
    vertex = face((1e3, 1e3, 0, inf), (1e3, 1e3, 0, inf))
    for miss, kept in ((8 * EPS, 1), (1e-12, 0)):
        faces = faces_of([[100, 200], [0, 1]], [-3e5 * (1 + miss), 0], 1e3)
        assert len(list(faces._examine(vertex))) == kept


def test_an_entry_below_its_own_error_is_zero():
    faces = faces_of([[1, 0], [0.1, 1]], [-3, -0.3], -9)
    (piece,) = faces._examine(face((-9, inf, 0, 0), (-9, inf, 0, 0)))
    assert piece.point.tolist() == [3, 0] and not piece.wide


@pytest.mark.parametrize("size", [1e-3, 1e4])
def test_a_segment_of_solutions_is_wide_and_an_inner_point_stands_for_it(size):
    faces = faces_of([[1, 2], [2, 4]], [-6 * size, -12 * size])
    (piece,) = faces._examine(face(FREE, FREE))
    assert piece.wide and (piece.point > 0).all() and piece.point @ [1, 2] == approx(6 * size)
    assert (FLAT * size <= piece.errors).all() and (piece.errors <= 10 * FLAT * size).all()


@pytest.mark.parametrize("limits", [(2, inf, 0, 0), (-inf, 2, 0, 0)])
def test_a_ray_of_solutions_is_wide(limits):
    faces = faces_of([[0.0]], [0], *limits[:2])
    (piece,) = faces._examine(face(limits))
    assert piece.wide and limits[0] < piece.point[0] < limits[1] and faces.exact


@pytest.mark.parametrize(("width", "wide"), [(0, False), (FLAT / 10, False), (FLAT * 10, True)])
def test_a_singular_face_is_a_point_if_its_bounds_leave_it_no_room(width, wide):
    faces = faces_of([[1, 2], [2, 4]], [-3e3, -6e3])
    (piece,) = faces._examine(face((1e3 * (1 - width), inf, 0, 0), (1e3, inf, 0, 0)))
    assert piece.wide == wide and piece.point == approx([1e3, 1e3])


def test_a_singular_face_is_dropped_only_with_proof():
    faces = faces_of([[1, 2], [2, 4]], [-3, -7])
    assert not list(faces._examine(face(FREE, FREE))) and faces.exact
    faces._search = lambda face: (None, False)
    assert not list(faces._examine(face(FREE, FREE))) and not faces.exact


def test_a_singular_face_whose_width_is_unknown_is_kept_and_makes_the_list_inexact():
    faces, point = faces_of([[1, 2], [2, 4]], [-3, -6]), np.ones(2)
    answers = iter([point, np.array([3.0, 0]), None])
    faces._search = lambda *_: (next(answers), False)
    (piece,) = faces._examine(face(FREE, FREE))
    assert piece.point == approx(point) and not faces.exact


@pytest.mark.parametrize(("apart", "touch"), [(0.9, True), (1.1, False)])
def test_points_touch_within_their_errors_and_a_share_of_their_size(apart, touch):
    one = FaceSolution(None, np.array([200.0]), False, np.array([1e-5]))
    other = FaceSolution(None, one.point + apart * (200 * FLAT + 4e-5), False, np.array([3e-5]))
    assert faces_of([[1]], [0]).touch(one, other) == touch


def test_a_wide_face_touches_the_faces_with_which_it_shares_a_solution():
    def piece(wide, *limits):
        return FaceSolution(face(*limits), np.full(2, np.nan), wide, np.zeros(2))

    faces, segment = faces_of([[1, 2], [2, 4]], [-3, -6]), piece(True, FREE, FREE)
    assert faces.touch(segment, piece(False, AT_ZERO, FREE))
    assert not faces.touch(segment, piece(False, AT_ZERO, AT_ZERO))
    assert not faces.touch(piece(True, AT_ZERO, FREE), piece(True, (3, 3, -inf, 0), FREE))
