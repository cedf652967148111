"""Newton steps for the far end of a solution."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from cpsolve import NCP, Equation
from cpsolve._verdict.polish import polished
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
N = 30
MATRIX = np.eye(N) - 1e-6 * np.eye(N, k=-1)
TAPER, SOURCE = 1e-6 ** np.arange(N), np.eye(N)[0]


def polish(problem, x):
    model = make_system(problem, x := np.array(x, float)).model
    return polished(model, x, model.fun(x), 1e-9), model.budget.nfev


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_every_entry_gets_its_digits_from_one_jacobian_that_has_only_six(store):
    problem = Equation(lambda x: MATRIX @ x - SOURCE, jac=lambda x: store(MATRIX * (1 + 1e-6)))
    (x, f), calls = polish(problem, TAPER + 1e-20)
    assert x / TAPER == pytest.approx(1, rel=1e-8) and (f == MATRIX @ x - SOURCE).all()
    assert calls < 40


def test_a_variable_that_a_bound_holds_stays():
    (x, _), _ = polish(NCP(lambda x: [x[0] - 1e-30 + x[1], 3 + x[0]]), [1e-20, 0])
    assert x[0] == pytest.approx(1e-30, rel=1e-8, abs=0) and x[1] == 0


def test_a_tail_gets_one_step():
    problem = Equation(lambda x: np.exp(-x), jac=lambda x: -np.exp(-x))
    assert polish(problem, [40])[0][0] == pytest.approx([41])


@pytest.mark.parametrize(
    "problem",
    [
        Equation(lambda x: x - 1),
        Equation(lambda x: np.r_[x - 2, x - 3]),
        Equation(lambda x: x - 2, jac=lambda x: 0 * x),
        Equation(lambda x: x - 2, jac=lambda x: aslinearoperator(np.eye(1))),
    ],
    ids=["solved", "not square", "singular", "an operator"],
)
def test_no_step_is_taken_where_none_is_needed_or_to_be_had(problem):
    assert polish(problem, [1])[0] is None
