"""What `verify` promises: roots pass, what only looks like one does not, and the error is told."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator
from spies import Spy

from cpsolve import LCP, MCP, NCP, Contact, Equation, verify

TINY = 1e-12  # a unit of the rows in which the residual alone would let any point pass
MATRIX = np.array([[4.0, -1.0, 0.5], [2.0, 5.0, -1.5], [-0.5, 1.0, 3.0]])
ROOT = np.array([0.7, -30.0, 4e3])


def curved(x):
    return MATRIX @ ((x / ROOT) ** 3 - 1)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    ("fun", "root"),
    [
        (lambda x: x**2 - 2, 2**0.5),
        (lambda x: np.exp(x) - 1e-5, np.log(1e-5)),
        (lambda x: np.tan(x) - 3, np.arctan(3)),
        (lambda x: x**2 - 3e-40, 3e-40**0.5),
        (lambda x: x**2 - 3e40, 3e40**0.5),
    ],
)
def test_the_float_nearest_to_a_simple_root_passes_in_any_unit(fun, root, unit):
    problem = Equation(lambda x: unit * fun(x))
    assert verify(problem, [root], x0=[1.7 * root])
    assert not verify(problem, [1.0001 * root], x0=[1.7 * root])


@pytest.mark.parametrize("power", [1 / 3, 2, 3])
def test_a_root_need_not_have_a_finite_slope_other_than_zero(power):
    assert verify(Equation(lambda x: np.abs(x - 2.5) ** power), [2.5], x0=[4])


@pytest.mark.seeds(3)
def test_an_lcp_is_judged_alike_as_a_matrix_an_operator_and_a_function(seed):
    rng = np.random.default_rng(seed)
    x, slack = np.r_[rng.uniform(1, 9, 2), 0], np.r_[0, 0, rng.uniform(1, 9)]
    M, q = TINY * MATRIX, TINY * (slack - MATRIX @ x)
    stored = M, sp.csr_array(M), aslinearoperator(M)
    for problem in *(LCP(matrix, q) for matrix in stored), NCP(lambda x: M @ x + q):
        assert verify(problem, x)
        assert not verify(problem, x * [1, 1.0001, 1])


@pytest.mark.parametrize(
    ("x", "row", "expected"),
    [(2, 3, True), (2, -3, False), (5, -3, True), (5, 3, False), (4, 3, False), (4, -3, False)],
)
@pytest.mark.parametrize("unit", [TINY, 1])
def test_a_bound_excuses_a_row_only_by_the_sign_rule(x, row, expected, unit):
    assert verify(MCP(lambda x: unit * (row + 0.1 * x), 2, 5), [x]).success is expected


def test_a_bound_of_an_equation_excuses_nothing():
    assert not verify(Equation(lambda x: TINY * (x + 3), bounds=(2, 5)), [2])


@pytest.mark.parametrize("x", [2, 5])
def test_the_function_is_called_only_within_the_bounds(x):
    fun = Spy(lambda y: y - x)
    assert verify(Equation(fun, bounds=(2, 5)), [x], x0=[3])
    assert min(fun.points) >= 2 and max(fun.points) <= 5


def test_an_easy_verdict_takes_a_few_calls():
    fun = Spy(curved)
    assert verify(Equation(fun), ROOT, x0=2 * ROOT) and len(fun.points) <= 15


def test_a_tolerance_that_is_given_bounds_the_residual():
    problem, x = Equation(lambda x: 1e9 * (x - 3)), [3 + 1e-13]
    assert verify(problem, x, tol=1e-3) and not verify(problem, x, tol=1e-5)


def test_a_root_at_zero_passes():
    assert verify(Equation(lambda x: np.sin(MATRIX @ x)), [0, 0, 0], x0=[0.1, 0.2, 0.3])


def test_a_variable_that_is_negligible_beside_its_start_counts_as_zero():
    problem = Equation(lambda x: TINY * np.array([x[0], x[1] - 3]))
    assert verify(problem, [2e-12, 3], x0=[5e5, 1])
    assert not verify(problem, [2e-12, 3], x0=[5e-11, 1])
    assert not verify(problem, [2e-12, 3.1], x0=[5e5, 1])


@pytest.mark.parametrize(("x", "row"), [(2 + 1e-14, 3), (5 - 1e-14, -3)])
def test_a_variable_that_is_negligibly_far_from_its_bound_counts_as_on_it(x, row):
    assert verify(MCP(lambda x: row + 0.1 * x, 2, 5), [x], x0=[3])
    assert not verify(MCP(lambda x: TINY * (0.1 * x - row), 2, 5), [x], x0=[3])


def test_a_solution_may_lie_on_a_bound_at_which_the_function_has_only_a_limit():
    assert verify(NCP(lambda x: x * np.log(x) + 2), [1e-14], x0=[3])
    assert not verify(NCP(lambda x: 2 / x), [1e-14], x0=[3])


@pytest.mark.parametrize(
    "fun", [lambda x: np.maximum(x - 2, 0), lambda x: np.maximum(x - 2, 0) ** 2, lambda x: x > 2]
)
def test_a_plateau_of_true_roots_passes(fun):
    assert verify(Equation(lambda x: 1.0 * fun(x)), [1.3], x0=[7])


@pytest.mark.parametrize("x0", [3, 850])
def test_a_tail_that_has_underflowed_is_no_plateau(x0):
    assert not verify(Equation(lambda x: [x[0] - 2, np.exp(-x[1])]), [2, 900], x0=[1, x0])


@pytest.mark.parametrize("gap", [TINY, 1])
def test_rows_that_contradict_each_other_do_not_pass_far_out(gap):
    problem = Equation(lambda x: gap * (x[0] - x[1] + np.array([1, -1])))
    for size in 1e10, 1e17:
        assert not verify(problem, [size, size], x0=[2, 3])


def test_a_true_root_passes_however_far_it_is_from_the_start():
    assert verify(Equation(lambda x: TINY * (x**2 - 3e20) / 1e10), [3e20**0.5], x0=[2])


def test_a_root_in_single_precision_passes_unless_a_tolerance_is_given():
    problem = Equation(lambda x: np.float32(x) ** 2 - np.float32(2))
    assert verify(problem, [2**0.5], x0=[1]) and not verify(problem, [2**0.5], x0=[1], tol=1e-8)
    assert not verify(problem, [1.4143], x0=[1])


@pytest.mark.parametrize("unit", [TINY, 1])
def test_a_linear_constraint_is_weighed_against_its_own_terms(unit):
    budget = LinearConstraint(unit * np.array([[2.0, 3.0]]), ub=unit * 13)
    problem = Equation(lambda x: [x[1] - 1.5 * x[0]], constraints=budget)
    assert verify(problem, [1, 1.5]) and verify(problem, [2, 3])
    assert not verify(problem, [2.002, 3.003])


@pytest.mark.parametrize("speed", [TINY, 1])
def test_a_contact_is_weighed_against_its_free_velocity(speed):
    problem = Contact(np.diag([2.0, 4.0]), speed * np.array([-6, 2]), [0.5])
    sticking = speed * np.array([3, -0.5])
    assert verify(problem, sticking) and not verify(problem, sticking * [1, 1.001])


class TestTheError:
    @pytest.mark.parametrize("unit", [TINY, 1e6])
    @pytest.mark.parametrize("off", np.diag([3e-4, -3e-4, 3e-4]))
    def test_it_is_the_relative_distance_of_the_variable_that_is_furthest_off(self, off, unit):
        verdict = verify(Equation(lambda x: unit * curved(x)), ROOT * (1 + off + 1e-6))
        assert verdict.error == pytest.approx(3e-4, rel=0.02)

    def test_it_is_zero_at_an_exact_solution(self):
        assert verify(LCP([[2, 1], [1, 3]], [-4, 1]), [2, 0]).error == 0

    def test_a_row_that_a_bound_excuses_adds_nothing(self):
        verdict = verify(LCP([[2, 1], [1, 3]], [-8, 1]), [4.004, 0])
        assert verdict.error == pytest.approx(1e-3, rel=0.02)

    def test_a_variable_that_belongs_on_a_bound_is_off_by_its_gap(self):
        assert verify(MCP(lambda x: -x, 2, 5), [4.99]).error == pytest.approx(2e-3, rel=0.02)
        assert verify(MCP(lambda x: x, 2, 5), [2.01]).error == pytest.approx(5e-3, rel=0.02)
