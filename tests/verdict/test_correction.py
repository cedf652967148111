"""The Newton correction against dense algebra, and the error that follows from it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from spies import Spy

from cpsolve import LCP, MCP, Equation
from cpsolve._verdict import correction
from cpsolve._verdict.correction import jacobian_for_checks, newton_correction, relative_error
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
MATRIX = np.array([[4.0, -1.0, 0.5], [2.0, 5.0, -1.5], [-0.5, 1.0, 3.0]])


def opened(problem, x):
    x = np.array(x, float)
    model = make_system(problem, x).model
    return model, x, model.fun(x)


def corrected(problem, x, matrix, sizes=None):
    model, x, f = opened(problem, x)
    return x + newton_correction(model, x, f, matrix, np.abs(x) if sizes is None else sizes)


def error(problem, x, typical=1.0):
    return relative_error(*opened(problem, x), np.full(len(x), typical))


class TestTheJacobian:
    def test_a_jac_that_no_method_has_called_is_left_alone_unless_it_is_asked_for(self):
        model, x, f = opened(Equation(lambda x: MATRIX @ x, jac=lambda x: 7 * MATRIX), [1, 2, 3])
        assert jacobian_for_checks(model, x, f) == pytest.approx(MATRIX, rel=1e-5)
        assert jacobian_for_checks(model, x, f, use_jac=True) == pytest.approx(7 * MATRIX)
        assert jacobian_for_checks(model, x, f) == pytest.approx(7 * MATRIX)

    def test_a_matrix_is_its_own(self):
        model, x, f = opened(LCP(MATRIX, [1, 2, 3]), [1, 2, 3])
        calls = model.budget.nfev
        assert (jacobian_for_checks(model, x, f) == MATRIX).all() and model.budget.nfev == calls

    @pytest.mark.parametrize("matrix", [aslinearoperator(MATRIX), np.nan * MATRIX])
    def test_an_operator_or_a_nan_gives_none(self, matrix):
        problem = Equation(lambda x: MATRIX @ x, jac=lambda x: matrix)
        assert jacobian_for_checks(*opened(problem, [1, 2, 3]), use_jac=True) is None

    def test_many_variables_are_differenced_only_with_a_pattern(self, monkeypatch):
        monkeypatch.setattr(correction, "AFFORDABLE_DIFFERENCES", 2)
        assert jacobian_for_checks(*opened(Equation(np.square), [1, 2, 3])) is None
        patterned = Equation(np.square, jac_sparsity=sp.eye_array(3))
        matrix = jacobian_for_checks(*opened(patterned, [1, 2, 3]))
        assert sp.csr_array(matrix).toarray() == pytest.approx(np.diag([2, 4, 6]))

    def test_a_large_dense_function_is_not_differenced_even_when_asked(self):
        fun, n = Spy(lambda x: x * np.sin(x).sum()), correction.AFFORDABLE_DIFFERENCES + 1
        assert jacobian_for_checks(*opened(Equation(fun), np.ones(n)), use_jac=True) is None
        assert len(fun.points) < n / 4


class TestTheCorrection:
    @pytest.mark.parametrize("store", [np.array, sp.csr_array])
    @pytest.mark.seeds(2)
    def test_it_solves_a_linear_system_in_any_units(self, seed, store):
        rng = np.random.default_rng(seed)
        rows, units = 10 ** rng.uniform(-12, 12, (2, 3))
        matrix, root = rows[:, None] * MATRIX / units, units * rng.uniform(1, 2, 3)
        x = corrected(Equation(lambda x: matrix @ (x - root)), 3 * units, store(matrix))
        assert x / root == pytest.approx(1)

    def test_with_too_few_rows_it_is_the_shortest_in_relative_units(self):
        x, wide = np.array([0.2, 3, 40]), MATRIX[:2]
        shortest = x * (np.linalg.pinv(wide * x) @ -(wide @ x - 7))
        assert corrected(Equation(lambda x: wide @ x - 7), x, wide) == pytest.approx(x + shortest)

    def test_rows_that_disagree_count_alike_whatever_their_units(self):
        tall = np.array([[1e-6], [1e6]])
        problem = Equation(lambda x: tall[:, 0] * (x - [2, 5]))
        assert corrected(problem, [9], tall) == pytest.approx([3.5])

    def test_a_fixed_variable_stays(self):
        problem = Equation(lambda x: [2 * x[0] + 3 * x[1] - 20], bounds=([0, 4], [9, 4]))
        assert corrected(problem, [1, 4], np.array([[2.0, 3.0]])) == pytest.approx([4, 4])

    @pytest.mark.parametrize("unit", [1e-9, 1e9])
    def test_variables_go_to_the_bounds_that_hold_them_and_the_others_make_up_for_it(self, unit):
        solution, slack = unit * np.array([2, 3.3, 5]), unit * np.array([4, 0, -6])
        problem = LCP(MATRIX, slack - MATRIX @ solution, 2 * unit, 5 * unit)
        x = corrected(problem, unit * np.array([2.01, 3.2, 4.98]), MATRIX)
        assert x / solution == pytest.approx(1)

    @pytest.mark.parametrize("unit", [1e-9, 1e9])
    @pytest.mark.parametrize(("root", "expected"), [(39, 39), (10, 36)])
    def test_of_a_bound_and_a_root_the_nearer_one_is_taken(self, root, expected, unit):
        problem = LCP([[unit]], [-unit * root], 36)
        assert corrected(problem, [40], np.array([[unit]])) == pytest.approx([expected])

    def test_the_row_of_a_fixed_variable_is_dropped_even_if_it_is_zero(self):
        matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
        problem = LCP(matrix, [-10, -13], [0, 4], [9, 4])
        assert corrected(problem, [1, 4], matrix) == pytest.approx([3, 4])


class TestTheRelativeError:
    @pytest.mark.parametrize("typical", [1e-9, 1e9])
    @pytest.mark.parametrize(("x", "expected"), [(42, 2 / 42), (38, 2 / 40), (10, 30 / 40)])
    def test_it_is_a_fraction_of_the_larger_of_the_point_and_the_root(self, x, expected, typical):
        assert error(Equation(lambda x: x - 40), [x], typical) == pytest.approx(expected)

    def test_a_variable_that_heads_for_zero_is_measured_by_the_larger_of_itself_and_its_start(self):
        assert error(Equation(lambda x: 3 * x), [0.2], typical=50) == pytest.approx(0.2 / 50)
        assert error(Equation(lambda x: 3 * x), [0.2], typical=0.01) == pytest.approx(1)

    def test_a_variable_at_zero_that_belongs_elsewhere_is_wholly_wrong(self):
        assert error(Equation(lambda x: x - 3e-5), [0]) == pytest.approx(1)

    def test_what_no_step_can_remove_counts_as_a_fraction_of_the_terms(self):
        torn = Equation(lambda x: 1e-9 * (x - [39, 41]))
        assert error(torn, [40]) == pytest.approx(1 / 41, rel=1e-5)

    def test_a_tiny_variable_may_still_take_its_part_of_the_correction(self):
        problem = Equation(lambda x: [x[0] + x[1] - 3, x[0] - x[1] - 3.006])
        assert error(problem, [3.003, -1e-30], typical=5) == pytest.approx(1)

    def test_a_row_counts_unless_its_variable_ends_on_the_bound_that_excuses_it(self):
        assert error(MCP(lambda x: 7 + 0 * x, 2, 5), [2.02]) == pytest.approx(0.02 / 2.02)
        assert error(MCP(lambda x: -7 + 0 * x, 2, np.inf), [2]) >= 1

    @pytest.mark.parametrize("unit", [1e-9, 1e9])
    def test_an_operator_gives_the_backward_error_along_x(self, unit):
        problem = LCP(aslinearoperator(unit * MATRIX), -unit * MATRIX @ [2, 3, 4])
        assert error(problem, [2.002, 3.003, 4.004]) == pytest.approx(1e-3, rel=0.01)
