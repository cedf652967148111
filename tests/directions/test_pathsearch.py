"""The pivot path of Dirkse and Ferris, on problems that are their own linearization."""

import numpy as np
import pytest
import scipy.sparse as sp
from one_step import dense_and_sparse, end_of, first_path, planted_lcp, stalls

from cpsolve import LCP, NCP, Status
from cpsolve.directions import PathSearch
from cpsolve.strategy import Halt, Linearization
from cpsolve.testing import make_system

# Its normal map rises to -1 at z = 0, falls to -2 at z = 1, and rises to its root at z = 3.
ZIGZAG = LCP(-1, -1, 0, 1)
# Its normal map rises to -2 at z = 0, and falls for ever after.
HILL = LCP(-0.5, -2)
# From z = (-1, -3), the variables wake at t = 1/5 and t = 1/2. The solution is (2, 1).
TWO_KINKS = LCP(np.diag([2.0, 3.0]), [-4, -3])


def at(problem, z, ties=1.0):
    z = np.array(z, float, ndmin=1)
    system = make_system(problem, z, "normal-map")
    return Linearization(system, system.evaluate(z), ties)


def path_from(problem, z, ties=1.0, **given):
    return first_path(PathSearch(**given), at(problem, z, ties))


def assert_residual_falls_linearly(path, ts):
    for t in ts:
        assert path.at(t).h == pytest.approx((1 - t) * path.origin.h, abs=1e-8)


@dense_and_sparse
@pytest.mark.seeds(3)
def test_the_models_residual_falls_linearly_along_the_path_to_the_newton_point(form, seed):
    planted, rng = planted_lcp(seed), np.random.default_rng(seed)
    path = path_from(LCP(form(planted.matrix), *planted[1:4]), rng.normal(0, 3, 8))
    assert path.length == pytest.approx(1)
    assert path.at(path.length).x == pytest.approx(planted.x)
    assert_residual_falls_linearly(path, [*0.75 ** np.arange(1, 12), *rng.uniform(0, 1, 5)])
    assert path.locate(0) == pytest.approx(path.origin.z)


def test_a_nonlinear_function_is_linearized_at_the_projection():
    problem = NCP(lambda x: x**2 + 2 * x - 8, jac=lambda x: 2 * x + 2)
    assert end_of(path_from(problem, -3)) == pytest.approx([4])
    assert end_of(path_from(problem, 3)) == pytest.approx([3 - 7 / 8])


def test_a_long_path_can_be_searched_in_any_order_for_one_evaluation_each():
    size = 180
    path = path_from(LCP(2 * np.eye(size), -np.ones(size)), -np.geomspace(0.05, 20, size))
    budget = path.linearization.system.model.budget
    before = budget.nfev
    assert_residual_falls_linearly(path, [0.01, 0.97, 0.5, 0.499, 0.03])
    assert (budget.pivots, budget.nfev - before) == (size + 1, 5)


@pytest.mark.parametrize(("t", "z"), [(0.25, -1.5), (0.5, 0), (0.6, 0.6), (2 / 3, 1), (0.9, 2.4)])
def test_where_t_oscillates_the_parameter_counts_its_falls_too(t, z):
    # t goes up by 3/4, down by 1/4 and up by 1/2.
    assert path_from(ZIGZAG, -3).locate(t) == pytest.approx([z], abs=1e-9)


@pytest.mark.parametrize(
    ("save_best", "length", "end", "middle"), [(True, 0.75, 0, -1.5), (False, 0.5, 1, -1)]
)
def test_a_path_that_fails_is_cut_at_its_highest_t_or_at_its_end(save_best, length, end, middle):
    path = path_from(ZIGZAG, -3, max_pivots=2, save_best=save_best)
    assert path.length == pytest.approx(length)
    assert end_of(path) == pytest.approx([end])
    assert path.locate(length / 2) == pytest.approx([middle])


@pytest.mark.parametrize(
    ("problem", "given", "status", "words"),
    [
        (ZIGZAG, {}, Status.STEP_TOO_SMALL, ""),
        (ZIGZAG, {"max_pivots": 2}, Status.SUBPROBLEM_FAILED, "limit"),
        (HILL, {}, Status.SUBPROBLEM_FAILED, "ray"),
    ],
)
def test_a_failed_search_blames_the_pivoting_only_if_that_failed(problem, given, status, words):
    failure = path_from(problem, -3, **given).failure()
    assert failure.status is status and words in (failure.detail or "")


def test_a_path_that_ends_on_a_ray_is_offered_as_far_as_it_descends():
    path = path_from(HILL, -3)
    assert path.length == pytest.approx(0.6)
    assert_residual_falls_linearly(path, [0.6, 0.2])


def test_after_a_lemke_start_the_segment_to_the_newton_point_is_searched():
    path = path_from(TWO_KINKS, [-1, -3], lemke_start="required")
    assert end_of(path) == pytest.approx([2, 1])
    assert path.locate(0.25) == pytest.approx([-0.25, -2])


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        ({}, [1.5, 1.5]),
        ({"lemke_first": True}, [-3, 1.5]),
        ({"lemke_start": "required"}, [-3, -3]),
        ({"lemke_start": "banned"}, [1.5, 1.5]),
    ],
)
def test_the_options_say_which_linearizations_start_as_lemke_does(given, ends):
    # Lemke's method finds the solution on the bound, and the path from z = 1 the other one.
    linear = at(LCP(-2, 3), 1)
    offer = PathSearch(**given).start(linear.system)
    assert [end_of(offer(linear)).item() for _ in ends] == pytest.approx(ends)


@pytest.mark.parametrize(("ties", "pivots"), [(0.0, 1), (1.0, 2)])
def test_a_variable_at_a_kink_starts_in_the_basis_if_the_function_is_preferred(ties, pivots):
    linear = at(LCP(2, -6), 0, ties)
    assert end_of(first_path(PathSearch(), linear)) == pytest.approx([3])
    assert linear.system.model.budget.pivots == pivots


def test_a_path_that_does_not_raise_t_leads_to_a_lemke_start():
    # The first row has its peak at z = 0, so a move to either side lowers t.
    problem = LCP([[-1, 2], [-1, 1]], [-3, -4])
    with stalls(Status.SUBPROBLEM_FAILED):
        path_from(problem, [0, -9], lemke_start="banned", leave_along_ray=False)
    assert end_of(path_from(problem, [0, -9])) == pytest.approx([-5, 4])


def test_a_deficient_basis_leads_to_a_lemke_start():
    path = path_from(LCP(0, 2), 3)
    assert path.locate(0.2) == pytest.approx([2]) and end_of(path) == pytest.approx([-2])


def test_a_deficient_basis_is_repaired_if_lemke_starts_are_banned():
    path = path_from(LCP(0, 2), 3, lemke_start="banned")
    assert end_of(path) == pytest.approx([-2])
    assert_residual_falls_linearly(path, [0.7, 0.2])


@pytest.mark.parametrize("lemke_start", ["allowed", "banned", "required"])
def test_with_no_descent_a_point_on_the_ray_is_offered_with_no_promise(lemke_start):
    path = path_from(LCP(-0.5, -0.5, lb=3), 3, lemke_start=lemke_start)
    assert path.at(1).x == pytest.approx([4])
    assert path.decrease(1, 2.0) == 0


@pytest.mark.parametrize("lemke_start", ["allowed", "banned", "required"])
def test_the_ray_may_be_a_failure_instead(lemke_start):
    with stalls(Status.SUBPROBLEM_FAILED, "ray"):
        path_from(HILL, 0, lemke_start=lemke_start, leave_along_ray=False)


def test_a_lemke_path_that_was_cut_short_is_a_failure():
    linear = at(TWO_KINKS, [-1, -3])
    with stalls(Status.SUBPROBLEM_FAILED, "limit"):
        first_path(PathSearch("required", max_pivots=1), linear)
    assert linear.system.model.budget.pivots == 1


def test_free_variables_with_tiny_but_exact_pivots_are_solved_for():
    matrix = np.array([[1, 1], [1, 1 + 2.0**-44]])
    problem = LCP(matrix, -matrix @ [3, -2], lb=-np.inf)
    assert end_of(path_from(problem, [0, 0])) == pytest.approx([3, -2], rel=0.05)


def test_the_default_limit_on_pivots_grows_with_the_problem():
    size = 1100
    problem = LCP(2 * sp.eye(size, format="csr"), -np.ones(size))
    assert end_of(path_from(problem, -np.geomspace(0.05, 20, size))) == pytest.approx(0.5)


def test_the_limit_on_all_pivots_cuts_one_path_short_and_then_ends_the_solve():
    linear = at(TWO_KINKS, [-1, -3])
    offer = PathSearch(max_total_pivots=5).start(linear.system)
    assert [offer(linear).length for _ in range(2)] == pytest.approx([1, 0.5])
    with pytest.raises(Halt) as caught:
        offer(linear)
    assert caught.value.status is Status.ITERATION_LIMIT
    assert linear.system.model.budget.pivots == 5
