"""The KKT conditions of variational inequalities and games, against hand calculations."""

import numpy as np
import pytest
import scipy.sparse as sp
from probing import Recorded, as_array, as_in_a_solve, close_to, exact_jacobian, vector
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import GNEP, VI, Player
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._base.sizes import DENSE_ORDER
from cpsolve._model.build import BuildOptions, build_model, name_row
from cpsolve._model.kkt import FEWEST_FOR_GROUPS, SLOW_DIFFERENCES, SmoothMap

pytestmark = as_in_a_solve
MATRIX, X = np.array([[2.0, -3], [5, 7]]), vector(1.5, -2)


def opened(problem, x0=X, **terms):
    """The model, and the start with its multipliers."""
    return build_model(problem._state(x0), BuildOptions(Budget(), **terms))


def jacobian_at(model, z):
    return as_array(model.jac(z, model.fun(z)))


def curve(x):
    return np.array([x[0] ** 2 * x[1]])


def curve_jac(x):
    return np.array([[2 * x[0] * x[1], x[0] ** 2]])


def curve_hess(x, weights):
    return weights[0] * np.array([[2 * x[1], 2 * x[0]], [2 * x[0], 0]])


def inequality(field_jac=lambda x: MATRIX, **derivatives):
    """With 2 <= 3 a + 4 b <= 9 and a - 2 b = 6, and then a^2 b >= -7."""
    constraints = [
        LinearConstraint([[3, 4], [1, -2]], [2, 6], [9, 6]),
        NonlinearConstraint(curve, -7, np.inf, **derivatives),
    ]
    return VI(lambda x: MATRIX @ x, jac=field_jac, bounds=(-8, 8), constraints=constraints)


def conditions(z):
    a, b, upper, equal, lower, curved = z
    return np.array(
        [
            2 * a - 3 * b + 3 * (upper - lower) + equal - curved * 2 * a * b,
            5 * a + 7 * b + 4 * (upper - lower) - 2 * equal - curved * a**2,
            9 - (3 * a + 4 * b),
            6 - (a - 2 * b),
            (3 * a + 4 * b) - 2,
            a**2 * b + 7,
        ]
    )


Z = vector(1.5, -2, 0.7, -1.3, 0.4, 2.5)


@pytest.mark.parametrize(
    ("derivatives", "error"),
    [
        ({"jac": curve_jac, "hess": curve_hess}, 1e-13),
        ({"jac": curve_jac, "hess": lambda x, w: aslinearoperator(curve_hess(x, w))}, 1e-13),
        ({"jac": lambda x: sp.csr_array(curve_jac(x))}, 1e-6),
        ({"hess": curve_hess}, 1e-9),
        ({}, 1e-4),
    ],
)
def test_a_variational_inequality_has_the_conditions_written_by_hand(derivatives, error):
    model, _ = opened(inequality(**derivatives))
    assert model.fun(Z) == close_to(conditions(Z), rel=1e-10)
    assert jacobian_at(model, Z) == close_to(exact_jacobian(conditions, Z), rel=error)
    assert model.function.exact == (len(derivatives) == 2)
    assert (model.budget.nfev, model.budget.njev) == (1, 1)


def test_a_field_that_is_an_operator_is_added_to_the_other_entries():
    model, _ = opened(
        inequality(lambda x: aslinearoperator(MATRIX), jac=curve_jac, hess=curve_hess)
    )
    expected = exact_jacobian(conditions, Z)
    assert is_operator(model.jac(Z, model.fun(Z)))
    assert jacobian_at(model, Z) == close_to(expected)
    expected[:2, :2] -= MATRIX
    assert model.function.entries(Z).toarray() == close_to(expected)


def test_only_the_multiplier_of_an_equality_is_free():
    box = opened(inequality())[0].box
    assert box.lb.tolist() == [-8, -8, 0, -np.inf, 0, 0]
    assert box.ub.tolist() == [8, 8] + [np.inf] * 4


@pytest.mark.parametrize(
    ("given", "expected"),
    [(3.0, [3, 0, 3, 3]), (vector(2, -3, -4, 5), [2, -3, 0, 5]), (None, [0, 0, 0, 0])],
)
def test_multipliers_start_within_their_bounds_and_a_scalar_is_for_inequalities(given, expected):
    assert opened(inequality(), multipliers=given)[1].tolist() == [*X, *expected]


def test_multipliers_that_are_left_open_start_at_one_if_there_is_no_equality():
    problem = VI(np.sin, constraints=LinearConstraint([[3, 4]], 2, 9))
    assert opened(problem, multipliers=None)[1].tolist() == [*X, 1, 1]


def test_the_answer_has_the_field_and_one_signed_multiplier_for_each_entry():
    model, _ = opened(inequality(jac=curve_jac))
    x, field, (linear, curved) = model.answer(Z, model.fun(Z))
    assert x == close_to(X) and field == close_to(MATRIX @ X)
    assert linear == close_to([0.7 - 0.4, -1.3]) and curved == close_to([-2.5])
    assert model.function.without_multipliers(Z).tolist() == [*X, 0, 0, 0, 0]


def test_a_warm_start_keeps_its_multipliers_unless_they_were_edited():
    def start(signed, multipliers=Z[2:]):
        return opened(inequality(), multipliers=multipliers, signed=signed)[1][2:].tolist()

    assert start([0.7 - 0.4, -1.3, -2.5]) == Z[2:].tolist()
    assert start([-6, -1.3, -2.5]) == start([-6, -1.3, -2.5], 0.0) == [0, -1.3, 6, 2.5]


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"multipliers": np.ones(3)}, "other constraints"),
        ({"signed": np.ones(4)}, "other constraints"),
        ({"signed": [1, np.nan, 1]}, "the multipliers of x0"),
    ],
)
def test_multipliers_that_do_not_fit_are_refused(terms, words):
    with pytest.raises(ValueError, match=words):
        opened(inequality(), **terms)


def test_an_added_row_is_named_after_its_constraint():
    model, _ = opened(problem := inequality())
    assert model.function.added_row_name(1) is None
    assert name_row(problem, model, 1) == problem._row_name(1)
    assert [name_row(problem, model, row) for row in range(2, 6)] == [
        "row 0 of constraints[0]",
        "row 1 of constraints[0]",
        "row 0 of constraints[0]",
        "row 0 of constraints[1]",
    ]


def test_the_rows_of_linear_constraints_are_known_to_be_affine():
    matrix, offset = opened(inequality())[0].function.affine_rows()
    assert matrix @ Z + offset == close_to(conditions(Z) * [0, 0, 1, 1, 1, 0])
    model, z = opened(game(False, {}), vector(1.5, -2, 0.7))
    matrix, offset = model.function.affine_rows()
    assert matrix @ z + offset == close_to(with_a_copy_for_each(z) * [0, 0, 0, 0, 1, 0])
    curved = VI(np.sin, constraints=NonlinearConstraint(curve, -7, np.inf))
    assert opened(curved)[0].function.affine_rows() is None


def test_a_constraint_without_a_multiplier_is_not_asked_for_its_curvature():
    hess = Recorded(curve_hess)
    jacobian_at(opened(inequality(jac=curve_jac, hess=hess))[0], Z * [1, 1, 1, 1, 1, 0])
    assert hess.calls() == 0


def game(variational, shared_derivatives, jac=None):
    """One player has a, and the other b and c. They share a^2 b + c^2 <= 5."""
    first = Player(1, lambda x: x[0] ** 3 * x[1])
    second = Player(
        2,
        lambda x: x[0] * x[1] ** 2 + x[1] * x[2] ** 2,
        constraints=LinearConstraint([[2, 3, 4]], 1),
    )
    shared = NonlinearConstraint(lambda x: curve(x) + x[2] ** 2, -np.inf, 5, **shared_derivatives)
    return GNEP([first, second], shared, variational=variational, jac=jac)


def game_conditions(a, b, c, own, of_first, of_second):
    return np.array(
        [
            3 * a**2 * b + of_first * 2 * a * b,
            2 * a * b + c**2 - 3 * own + of_second * a**2,
            2 * b * c - 4 * own + of_second * 2 * c,
            2 * a + 3 * b + 4 * c - 1,
            5 - a**2 * b - c**2,
        ]
    )


def with_a_copy_for_each(z):
    a, b, c, of_first, own, of_second = z
    return game_conditions(a, b, c, own, of_first, of_second)[[0, 1, 2, 4, 3, 4]]


def with_one_multiplier(z):
    return game_conditions(*z, z[-1])


@pytest.mark.parametrize("derivatives", [{}, {"jac": lambda x: np.c_[curve_jac(x), 2 * x[2]]}])
@pytest.mark.parametrize(
    ("variational", "by_hand", "size"),
    [(False, with_a_copy_for_each, 6), (True, with_one_multiplier, 5)],
)
def test_each_player_feels_a_constraint_only_in_its_own_variables(
    derivatives, variational, by_hand, size
):
    z = vector(1.5, -2, 0.7, 1.3, 0.4, 2.5)[:size]
    model, _ = opened(game(variational, derivatives), z[:3])
    assert model.fun(z) == close_to(by_hand(z), rel=1e-9)
    assert jacobian_at(model, z) == close_to(exact_jacobian(by_hand, z), abs=1e-3)
    unconstrained = by_hand(model.function.without_multipliers(z))
    assert model.answer(z, model.fun(z)).fun == close_to(unconstrained[:3], rel=1e-9)


@pytest.mark.parametrize("compiled", [False, True])
def test_jax_gives_the_same_conditions_exactly_and_also_in_one_piece(compiled):
    numpy = pytest.importorskip("jax.numpy")
    first = Player(1, lambda x: x[0] ** 3 * x[1])
    second = game(False, {}).players[1]
    shared = NonlinearConstraint(lambda x: numpy.array([x[0] ** 2 * x[1] + x[2] ** 2]), -np.inf, 5)
    problem, z = GNEP([first, second], shared, jac="jax"), vector(1.5, -2, 0.7, 1.3, 0.4, 2.5)
    model, _ = opened(problem.compile() if compiled else problem, z[:3])
    f = model.fun(z)
    assert f == close_to(with_a_copy_for_each(z))
    assert model.jac(z, f) == close_to(exact_jacobian(with_a_copy_for_each, z))
    assert model.function.exact and (model.budget.nfev, model.budget.njev) == (1, 1)
    x, field, multipliers = model.answer(z, f)
    assert field == close_to(game_conditions(*x, 0, 0, 0)[:3])
    assert np.concatenate(multipliers) == close_to([1.3, -0.4, 2.5])
    matrix, offset = model.function.affine_rows()
    assert matrix @ z + offset == close_to(f * [0, 0, 0, 0, 1, 0])


def test_players_share_the_evaluations_of_a_constraint():
    jac, z = Recorded(lambda x: np.c_[curve_jac(x), 2 * x[2]]), vector(1.5, -2, 0.7, 1.3, 0.4, 2.5)
    model, _ = opened(game(False, {"jac": jac, "hess": lambda x, w: np.eye(3)}), np.ones(3))
    jacobian_at(model, z)
    assert jac.calls() == 1


@pytest.mark.parametrize("size", [FEWEST_FOR_GROUPS - 1, FEWEST_FOR_GROUPS])
def test_groups_spare_calls_for_a_long_constraint_where_a_fit_will_do(size):
    def calls(fitted):
        squares = Recorded(np.square)
        problem = VI(np.sin, jac="cs", constraints=NonlinearConstraint(squares, -np.inf, 9))
        z = np.linspace(1, 2, 2 * size)
        model, _ = opened(problem, z[:size], fitted=fitted)
        expected = np.diag(np.cos(z[:size]) + 2 * z[size:])
        assert jacobian_at(model, z)[:size, :size] == close_to(expected, abs=1e-3)
        return squares.calls()

    assert (calls(fitted=True) < calls(fitted=False) / 2) == (size == FEWEST_FOR_GROUPS)


@pytest.mark.parametrize(
    ("size", "band", "sparse"),
    [(DENSE_ORDER - 1, 0, False), (DENSE_ORDER, 5, True), (DENSE_ORDER, 10, False)],
)
def test_a_large_jacobian_is_sparse_if_under_an_eighth_of_it_is_filled(size, band, sparse):
    matrix = 1.0 * (np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= band)
    problem = VI(
        matrix.__matmul__, jac=lambda x: matrix, constraints=LinearConstraint(matrix[0], 1)
    )
    model, z = opened(problem, np.ones(size))
    assert sp.issparse(model.jac(z, model.fun(z))) == sparse


@pytest.mark.parametrize(
    ("shape", "sparse"),
    [((2, 10 * DENSE_ORDER), False), ((2, 10 * DENSE_ORDER + 1), True), ((1201, 1201), False)],
)
def test_only_the_wide_rows_of_a_large_game_are_stored_sparsely(shape, sparse):
    rows = SmoothMap(np.sin, lambda x, f: np.eye(*shape))
    assert sp.issparse(rows.jacobian(np.ones(shape[1]))) == sparse


def test_the_pattern_that_is_found_for_a_field_is_handed_on():
    problem = VI(np.square, constraints=LinearConstraint(np.ones(200), 1))
    model, z = opened(problem, np.linspace(2, 3, 200))
    model.jac(z, model.fun(z))
    assert model.function.found_pattern().pattern().nnz == 200
    assert opened(game(False, {}), np.ones(3))[0].function.found_pattern() is None


@pytest.mark.parametrize(
    ("given", "share", "advised"), [(1, 1.1, True), (1, 0.9, False), (2, 1.1, False)]
)
def test_exact_derivatives_are_advised_after_many_second_differences(given, share, advised):
    derivatives = dict(list({"gradient": np.sin, "hessian": np.diag}.items())[:given])
    model, _ = opened(GNEP([Player(5, **derivatives)]), np.ones(5))
    model.budget.njev = int(share * SLOW_DIFFERENCES / 25)
    assert ("Exact derivatives" in model.function.advice()) == advised
