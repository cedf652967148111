"""The wrapper that counts, checks and copies what the user's functions return."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from probing import Recorded, as_array, as_in_a_solve, close_to, exact_jacobian, limits, vector
from scipy.sparse.linalg import aslinearoperator

from cpsolve._base.budget import Budget
from cpsolve._base.labels import agreed_labels
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Halt
from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.kept import Kept
from cpsolve._derivatives.structure import FEWEST_VARIABLES, Search
from cpsolve._model.function import AffineFunction, UserFunction
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.definition import Definition

pytestmark = as_in_a_solve
MATRIX, X = np.array([[2.0, -3], [5, 7]]), vector(1.5, -2)
LARGE = np.linspace(2, 3, FEWEST_VARIABLES)


def wrapped(fun, jac=None, size=2, rows=None, args=(), pattern=None, budget=None, **keywords):
    definition = Definition(fun, jac, args, pattern, kept=keywords.pop("kept", None))
    return UserFunction(definition, Box(*limits(size)), rows, budget or Budget(), **keywords)


def jacobian_at(function, x):
    return function.jacobian(x, function.value(x))


def stencil(x):
    return x**3 - np.r_[x[1:], 0]


@pytest.mark.parametrize("kind", [np.array, sp.csr_array, aslinearoperator])
def test_an_affine_function_counts_its_calls_and_shows_its_rows_if_it_has_entries(kind):
    matrix, budget = kind(MATRIX), Budget()
    function = AffineFunction(matrix, vector(4, -6), budget)
    assert function.value(X).tolist() == [13, -12.5]
    assert function.jacobian(X, X) is matrix
    assert (budget.nfev, budget.njev) == (1, 1)
    assert function.affine_rows() is (None if kind is aslinearoperator else function.affine)


@pytest.mark.parametrize(
    ("jac", "calls", "exact"),
    [
        ("2-point", 3, False),
        ("3-point", 5, False),
        ("cs", 3, True),
        (lambda x, m: m * 2 * x, 1, True),
    ],
)
def test_each_source_of_derivatives_gets_the_args_and_is_counted(jac, calls, exact):
    budget = Budget()
    function = wrapped(lambda x, m: m @ x**2, jac, args=(MATRIX,), budget=budget)
    assert jacobian_at(function, X) == close_to(2 * MATRIX * X, rel=1e-6)
    assert (budget.nfev, budget.njev) == (calls, 1)
    assert (function.exact, function.by_differences) == (exact, isinstance(jac, str))
    assert function.affine_rows() is None


def test_differences_stop_at_the_limit_on_calls():
    fun = Recorded(np.sin)
    with pytest.raises(Halt):
        jacobian_at(wrapped(fun, budget=Budget(maxfev=2)), X)
    assert fun.calls() == 2


def test_a_function_may_spoil_its_argument_and_reuse_its_buffers():
    value, matrix = np.empty(2), np.empty((2, 2))

    def fun(x):
        value[:], x[:] = 3 * x, np.nan
        return value

    def jac(x):
        matrix[:], x[:] = np.diag(x), np.nan
        return matrix

    function, x = wrapped(fun, jac, rows=2), X.copy()
    first = function.value(x), jacobian_at(function, x)
    jacobian_at(function, 2 * X)
    assert np.array_equal(x, X)
    assert np.array_equal(first[0], 3 * X) and np.array_equal(first[1], np.diag(X))


@pytest.mark.parametrize("kind", [list, np.array, np.float32])
def test_other_containers_and_types_become_arrays_of_floats(kind):
    function = wrapped(lambda x: kind([3, 4]), lambda x: kind([[1, 2], [3, 4]]), rows=2)
    for found, expected in (
        (function.value(X), [3, 4]),
        (jacobian_at(function, X), [[1, 2], [3, 4]]),
    ):
        assert type(found) is np.ndarray and found.dtype == float and found.tolist() == expected


def test_a_paired_jacobian_costs_a_call_only_at_another_point():
    fun = Recorded(lambda x: (x**2, np.diag(2 * x)))
    function = wrapped(fun, True)
    assert jacobian_at(function, X) == close_to(np.diag(2 * X)) and fun.calls() == 1
    assert function.jacobian(3 * X, 9 * X**2) == close_to(np.diag(6 * X)) and fun.calls() == 1


@pytest.mark.parametrize(
    ("function", "error", "words"),
    [
        (wrapped(lambda x: x, True), TypeError, "must return a pair"),
        (wrapped(lambda x: (x, x, x), True), TypeError, "must return a pair"),
        (wrapped(lambda x: []), ValueError, "is empty"),
        (wrapped(lambda x: x, rows=3), ValueError, "the value of fun"),
        (wrapped(lambda x: x, lambda x: np.eye(3)), ValueError, "the Jacobian of fun"),
        (wrapped(lambda x: x, pattern=np.eye(3, 2)), ValueError, "jac_sparsity must have shape"),
        (wrapped(np.abs, "cs"), TypeError, "complex output"),
    ],
)
def test_a_wrong_return_value_is_named(function, error, words):
    with pytest.raises(error, match=words):
        jacobian_at(function, X)


def test_the_first_value_settles_the_length():
    function = wrapped(lambda x: np.ones(int(x[0])))
    function.value(vector(3, 0))
    with pytest.raises(ValueError, match="the value of fun"):
        function.value(vector(4, 0))


@pytest.mark.parametrize(("index", "columns"), [("ba", "uv"), ("ab", "vu")])
def test_a_jacobian_with_labels_in_another_order_is_refused(index, columns):
    labels = agreed_labels(None, pd.Series(X, ["u", "v"]), "x0")

    def labelled(rows, variables):
        table = pd.DataFrame(MATRIX, list(rows), list(variables))
        return wrapped(lambda x: pd.Series(x, ["a", "b"]), lambda x: table, column_labels=labels)

    assert jacobian_at(labelled("ab", "uv"), X) == close_to(MATRIX)
    with pytest.raises(ValueError, match="the Jacobian of fun"):
        jacobian_at(labelled(index, columns), X)


def test_a_domain_error_is_raised_at_the_start_and_is_nan_later():
    function = wrapped(lambda x: [math.sqrt(x[0]), 2], lambda x: [[math.log(x[0]), 0], [0, 0]])
    outside = vector(-4, 0)
    with pytest.raises(ValueError):
        function.value(outside)
    with pytest.raises(ValueError):
        function.jacobian(outside, X)
    jacobian_at(function, vector(4, 0))
    assert np.isnan(function.value(outside)).tolist() == [True, True]
    assert np.isnan(function.jacobian(outside, X)).all()


def test_any_other_error_is_raised_at_any_time():
    function = wrapped(lambda x: {1.5: X}[x[0]], lambda x: {1.5: MATRIX}[x[0]])
    jacobian_at(function, X)
    with pytest.raises(KeyError):
        function.value(2 * X)
    with pytest.raises(KeyError):
        function.jacobian(2 * X, X)


def test_an_overflow_in_a_complex_step_leaves_its_column_undefined():
    def fun(x):
        if np.imag(x[1]):
            raise OverflowError
        return MATRIX @ x

    found = jacobian_at(wrapped(fun, "cs"), X)
    assert found[:, 0] == close_to(MATRIX[:, 0])
    assert np.isnan(found[:, 1]).all()


@pytest.mark.parametrize(
    ("keywords", "sought"),
    [
        ({}, True),
        ({"search": Search(FEWEST_VARIABLES + 1)}, False),
        ({"pattern": exact_jacobian(stencil, LARGE)}, False),
        ({"jac": lambda x: exact_jacobian(stencil, x)}, False),
    ],
)
def test_a_pattern_is_sought_only_for_differences_of_a_large_function(keywords, sought):
    function = wrapped(stencil, size=LARGE.size, **keywords)
    assert function.found_pattern() is None
    assert (function.products(LARGE, stencil(LARGE)) is not None) == sought
    found = as_array(jacobian_at(function, LARGE))
    assert np.abs(found - exact_jacobian(stencil, LARGE)).max() < 1e-5
    assert (function.found_pattern() is not None) == sought


def test_a_pattern_comes_from_an_earlier_solve_of_a_compiled_problem_or_from_a_warm_start():
    def calls(**keywords):
        jacobian_at(
            wrapped(stencil, size=LARGE.size, budget=(budget := Budget()), **keywords), LARGE
        )
        return budget.nfev

    kept, pattern = Kept(), Colouring(sp.csr_array(exact_jacobian(stencil, LARGE)))
    assert calls(kept=kept) == calls() > 10
    # The value, two colours and a check.
    assert calls(kept=kept) == calls(search=Search(pattern=pattern)) == 1 + 2 + 2


@pytest.mark.parametrize("size", [FEWEST_VARIABLES, 17_000])
def test_a_dense_jacobian_is_a_matrix_while_it_fits_and_an_operator_beyond(size):
    function, x = wrapped(lambda y: 3 * y + 0.1 * y.mean(), size=size), np.linspace(2, 3, size)
    found = jacobian_at(function, x)
    assert is_operator(found) == (size > FEWEST_VARIABLES)
    assert np.abs(found @ x - function.value(x)).max() < 1e-3
    assert function.found_pattern() is None


def noisy(fun, deviation):
    rng = np.random.default_rng(0)
    return Recorded(lambda x: fun(x) + rng.normal(0, deviation, x.size))


def test_noise_widens_the_steps_once_to_about_its_square_root():
    function = wrapped(fun := noisy(np.square, 1e-7))
    assert function.known_noise().level == 0
    assert function.adapt_to_noise(X, X**2)
    level, relative_noise = function.known_noise()
    assert 2e-8 < level < 3e-7
    fun.take()
    assert not function.adapt_to_noise(X, X**2) and fun.calls() == 0
    assert function.jacobian(X, X**2) == close_to(np.diag(2 * X), abs=3e-3)
    assert fun.take()[0, 0] / X[0] - 1 == close_to(2 * relative_noise**0.5, rel=1e-6)


def test_the_step_for_loud_noise_is_at_most_a_tenth():
    function = wrapped(fun := noisy(np.square, 2))
    function.adapt_to_noise(X, X**2)
    fun.take()
    function.jacobian(X, X**2)
    assert fun.take()[0] == close_to([1.1 * X[0], X[1]])


def test_nothing_is_adapted_without_noise_or_with_an_exact_jacobian():
    assert not wrapped(np.square).adapt_to_noise(X, X**2)
    exact = wrapped(noisy(np.square, 1e-7), lambda x: np.diag(2 * x))
    assert not exact.adapt_to_noise(X, X**2)
    assert exact.known_noise().level > 0


@pytest.mark.parametrize("pattern", [None, exact_jacobian(stencil, LARGE)])
def test_the_pattern_outlives_the_adaptation_to_noise(pattern):
    function = wrapped(fun := Recorded(stencil), size=LARGE.size, pattern=pattern)
    jacobian_at(function, LARGE)
    fun.fun = noisy(stencil, 1e-7)
    assert function.adapt_to_noise(LARGE, stencil(LARGE))
    fun.take()
    assert sp.issparse(function.jacobian(LARGE, stencil(LARGE))) and fun.calls() == 2
