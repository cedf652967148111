"""Variables that have run down a tail, in rows that other variables keep alive."""

import numpy as np
import pytest
from claims import DOORS

from cpsolve import MCP, Equation, verify
from cpsolve._verdict.distance import have_faint_columns
from cpsolve._verdict.drift import drifted_variable
from cpsolve.testing import make_system

pytestmark = pytest.mark.usefixtures("quiet_floats")
DEAD = np.array([[1.0, 0], [1, 0]])


def reaching_one(curve):
    return lambda x: np.array([x[0] - curve(x[1]), x[0] - 1])


def drifted(problem, s, matrix=DEAD):
    model = make_system(problem, x := np.array([1.0, s])).model
    return drifted_variable(model, x, model.fun(x), matrix, np.array([0.5, 1.0]))


@pytest.mark.parametrize(
    ("curve", "s"),
    [(lambda s: s / (3 + s), 1e10), (lambda s: s / (3 + s), 1e18), (np.tanh, 11), (np.tanh, 300)],
)
def test_a_ceiling_that_is_never_reached(curve, s):
    assert drifted(Equation(reaching_one(curve)), s) == 1


@pytest.mark.parametrize(
    ("curve", "s"),
    [
        (lambda s: np.minimum(s / 4, 1), 9),
        (lambda s: 1 - np.maximum(4 - s, 0) ** 2, 4 - 1e-5),
        (lambda s: 1 + 1e-8 - s**-2, 1e4),
        (lambda s: 1, 9),
    ],
    ids=["a plateau", "its edge", "a faint crossing", "no part at all"],
)
def test_true_roots_have_not_drifted(curve, s):
    assert drifted(Equation(reaching_one(curve)), s) is None


def test_nor_has_a_variable_that_a_bound_holds_or_that_no_row_is_left_for():
    assert drifted(MCP(lambda x: [x[0] - np.tanh(x[1]), -1], ub=[9, 300]), 300) is None
    assert drifted(Equation(lambda x: [x[0] - np.tanh(x[1])]), 300, DEAD[:1]) is None


def test_only_a_variable_that_has_moved_and_that_no_row_feels_is_looked_at():
    matrices = np.array([DEAD, DEAD, [[1, 1e-3], [1, 0]]])
    starts = np.array([[0.5, 1], [0.5, 299.5], [0.5, 1]])
    faint = have_faint_columns(np.tile([1.0, 300], (3, 1)), matrices, starts)
    assert list(faint) == [True, False, False]
    assert drifted(Equation(reaching_one(np.tanh)), 300, matrices[2]) is None


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("curve", [np.tanh, lambda s: s * s / (3 + s * s)])
def test_no_door_claims_it(curve, door):
    assert not door(reaching_one(curve), [0.5, 1])[0]


def test_verify_names_the_variable():
    verdict = verify(Equation(reaching_one(np.tanh)), [1, 30], x0=[0.5, 1])
    assert not verdict and "x[1] has run off" in verdict.message


def test_the_origin_does_not_hide_it():
    kelvins = Equation(reaching_one(lambda s: np.tanh(s - 273)))
    assert not verify(kelvins, [1, 295], x0=[0.5, 274])
