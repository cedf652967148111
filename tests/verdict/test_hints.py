"""A Jacobian that the caller has at hand saves evaluations, and never changes the outcome."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cpsolve import NCP, Equation, solve
from cpsolve._base.budget import Budget
from cpsolve._core.run import open_model
from cpsolve._model.build import Terms
from cpsolve._verdict.rule import Hint, Judge, Tolerance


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
    model = open_model(Equation(fun), x, Terms(Budget()))[0]
    judge, hint = (
        Judge(model, anchor, Tolerance()),
        Hint(slopes, True, anchor, [(anchor, fun(anchor))]),
    )
    assert judge.holds(x, fun(x), hint) == judge.holds(x, fun(x))


def test_linear_rows_need_no_probe_although_a_variable_ends_at_zero():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    result = solve(NCP(lambda x: matrix @ x + [-1, 2], jac=lambda x: matrix), [3, 4])
    assert result.success and result.x[1] == 0 and result.nfev == 2
