"""A Jacobian that the caller has at hand saves evaluations, and never changes the outcome."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from cpsolve import NCP, Equation, solve
from cpsolve._base.budget import Budget
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve._verdict.hints import Hint
from cpsolve._verdict.rule import Judge, Tolerance
from cpsolve._verdict.shortcuts import allow_if_linear, allow_if_predicted

RTOL = 1e-8
either_storage = pytest.mark.parametrize("store", [np.array, sp.csr_array])


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.integers(-16, -5), st.integers(-6, 1), st.sampled_from([1, 1e6]))
def test_a_hint_does_not_change_the_outcome(seed, error, stride, overstated):
    rng = np.random.default_rng(seed)
    matrix, curved = rng.normal(size=(3, 3)), rng.random(3) < 0.5
    answer = rng.normal(size=3) * 10 ** rng.uniform(-4, 4, 3)

    def fun(x):
        return matrix @ (x - answer) + curved * (x * x[::-1] - answer * answer[::-1])

    x = answer * (1 + 10.0**error * rng.normal(size=3))
    anchor = x + 10.0**stride * answer * rng.normal(size=3)
    slopes = matrix + curved[:, None] * (np.diag(anchor[::-1]) + np.diag(anchor)[:, ::-1])
    slopes[:, 0] *= overstated
    model = open_model(Equation(fun), x, BuildOptions(Budget()))[0]
    judge, hint = (
        Judge(model, anchor, Tolerance()),
        Hint(slopes, True, anchor, [(anchor, fun(anchor))]),
    )
    assert judge.holds(x, fun(x), hint) == judge.holds(x, fun(x))


def test_linear_rows_need_one_probe_although_a_variable_ends_at_zero():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    result = solve(NCP(lambda x: matrix @ x + [-1, 2], jac=lambda x: matrix), [3, 4])
    assert result.success and result.x[1] == 0 and result.nfev == 3


@pytest.mark.parametrize(("predicted", "expected"), [(-63, 6), (-70, -1), (60, -1), (np.nan, -1)])
def test_a_change_that_the_slopes_predicted_spares_the_second_probe(predicted, expected):
    allowed = np.array([-1.0])
    allow_if_predicted(allowed, *np.array([[2], [-58], [predicted]], float))
    assert allowed[0] == expected


class TestSlopesFromElsewhere:
    matrix, x = np.array([[2.0, -7.0], [0.0, 3.0]]), np.array([5.0, -0.4])

    def allowed(self, origin, misfit=0.0, anchor=None, exact=True, store=np.array):
        """The rows are zero at x, and miss their linear model by a share of their change."""
        first = (1 + misfit) * self.matrix @ (origin - self.x)
        allowed, anchor = np.full(2, -1.0), self.x if anchor is None else anchor
        given = store(self.matrix), anchor, origin, first, exact
        allow_if_linear(allowed, self.x, np.zeros(2), np.abs(self.x), RTOL, *given)
        return allowed

    @either_storage
    def test_a_linear_row_is_allowed_far_less_than_a_probe_would_allow_it(self, store):
        largest_terms = np.abs(self.matrix * self.x).max(axis=1)
        allowed = self.allowed(np.array([9.0, -2.0]), store=store)
        assert allowed == pytest.approx(RTOL * largest_terms / 100, rel=1e-9, abs=0)

    def test_a_long_move_must_fit_to_rounding_and_a_short_one_only_roughly(self):
        assert (self.allowed(1.5 * self.x, misfit=1e-6) == -1).all()
        assert (self.allowed(1.001 * self.x, misfit=1e-3) > 0).all()
        assert (self.allowed(1.001 * self.x, misfit=0.1) == -1).all()

    @pytest.mark.parametrize(("way", "trusted"), [(0, False), (0.5, True), (1, False)])
    def test_inexact_slopes_count_only_from_a_point_on_the_way(self, way, trusted):
        anchor = (3 - 2 * way) * self.x
        assert list(self.allowed(3 * self.x, anchor=anchor, exact=False) > 0) == [trusted] * 2

    def test_slopes_at_the_earlier_point_say_nothing_of_a_long_move(self):
        assert (self.allowed(3 * self.x, anchor=3 * self.x) == -1).all()

    def test_a_variable_that_has_not_moved_is_no_evidence(self):
        assert list(self.allowed(np.array([9.0, -0.4])) > 0) == [True, False]
