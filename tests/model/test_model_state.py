"""What a model remembers, repairs and measures."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from probing import Recorded, as_array, as_in_a_solve, close_to, exact_jacobian, vector
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, CompositeEquation, Contact, Equation
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall, Status
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.scaling import scaled_model

pytestmark = as_in_a_solve
MATRIX, X = np.array([[2.0, -3], [5, 7]]), vector(1.5, 2)


def model_of(problem, x0=X):
    return build_model(problem._state(x0), BuildOptions(Budget()))[0]


def jacobian_at(model, x):
    return model.jac(x, model.fun(x))


def squares(**keywords):
    return model_of(MCP(np.square, jac=lambda x: np.diag(2 * x), **keywords))


def test_the_first_and_the_last_jacobian_are_kept():
    model, counts = squares(), []
    assert model.last_jacobian() is None and model.last_evaluation() is None
    for factor in 1, 2, 3, 3, 1, 2:
        assert jacobian_at(model, factor * X) == close_to(np.diag(2 * factor * X))
        counts.append(model.budget.njev)
    assert counts == [1, 2, 3, 3, 3, 4]
    assert model.last_jacobian() == close_to(np.diag(4 * X))
    assert model.at(2 * X, 4 * X**2) is model.last_evaluation()
    assert model.at(5 * X, 25 * X**2).x == close_to(5 * X) and model.budget.njev == 4


def test_an_affine_model_takes_its_jacobian_once():
    model = model_of(LCP(MATRIX, [4, -6]))
    assert jacobian_at(model, X) is jacobian_at(model, 2 * X)
    assert model.budget.njev == 1


def test_a_run_shares_what_is_known_and_its_tolerance_only_tightens():
    model = squares()
    run = model.for_run()
    assert jacobian_at(run, X) is jacobian_at(model, X)
    run.tighten(1e-11)
    run.tighten(1e-3)
    assert run.tol == 1e-11


def test_a_fact_is_worked_out_once_for_all_runs():
    def doubled(model, number):
        return 2 * number

    model = squares()
    assert model.once(doubled, 3) == model.for_run().once(doubled, 5) == 6


@pytest.mark.parametrize(("deviation", "spoilt"), [(0, False), (1e-6, True)])
def test_jacobians_are_forgotten_once_noise_turns_out_to_have_spoilt_them(deviation, spoilt):
    rng = np.random.default_rng(0)
    model = model_of(MCP(lambda x: x**2 + rng.normal(0, deviation, 2)))
    before = jacobian_at(model, X)
    assert model.adapt_to_noise(X, X**2) == spoilt
    assert (jacobian_at(model, X) is not before) == spoilt


class Radius:
    value = 1.0


def test_a_warm_start_inherits_copies_of_the_strategies_states():
    earlier, later = squares(), squares()
    earlier.recall(Radius).value, earlier.hints["basis"] = 3.0, "old"
    later.inherit(earlier.hints, earlier.states)
    assert later.recall(Radius).value == 3 and later.hints == {"basis": "old"}
    later.recall(Radius).value, later.hints["basis"] = 5.0, "new"
    assert later.recall(Radius).value == 5
    assert earlier.recall(Radius).value == 3 and earlier.hints == {"basis": "old"}


def test_each_kind_of_view_has_states_of_its_own_and_hands_them_on():
    def seen(model, kind):
        return scaled_model(model, X, X, (X, X**2), kind=kind)

    earlier, later = squares(), squares()
    seen(earlier, "one").recall(Radius).value = 3.0
    seen(earlier, "other").recall(Radius).value = 7.0
    later.inherit(earlier.hints, earlier.states)
    views = later, seen(later, "one"), seen(later, "other")
    assert [view.recall(Radius).value for view in views] == [1, 3, 7]


def roots(kind, **bounds):
    return model_of(MCP(np.sqrt, jac=lambda x: kind(np.diag(0.5 / np.sqrt(x))), **bounds))


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize(("other", "distance"), [(0, 1e-8), (4e-6, 4e-14), (4, 1e-8)])
def test_an_infinite_slope_on_a_bound_is_taken_just_inside(kind, other, distance):
    found = as_array(jacobian_at(roots(kind, lb=0), vector(0, other)))
    assert found[0] == close_to([0.5 / distance**0.5, 0])


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_the_infinite_slope_of_a_fixed_variable_is_dropped(kind):
    model = roots(kind, lb=0, ub=[0, 9])
    assert as_array(jacobian_at(model, vector(0, 4))).tolist() == [[0, 0], [0, 0.25]]
    assert model.budget.njev == 1


@pytest.mark.parametrize(
    ("fun", "slope", "lb", "jacobians"),
    [
        pytest.param(np.sqrt, np.inf, -1, 1, id="not on a bound"),
        pytest.param(np.sqrt, np.nan, 0, 2, id="undefined inside too"),
        pytest.param(lambda x: np.sqrt(-x), np.inf, 0, 1, id="no value inside"),
    ],
)
def test_a_jacobian_that_cannot_be_repaired_stalls(fun, slope, lb, jacobians):
    model, zero = model_of(MCP(fun, lb, jac=lambda x: [[slope]]), [0]), vector(0)
    with pytest.raises(Stall) as caught:
        jacobian_at(model, zero)
    assert caught.value.status == Status.UNDEFINED
    assert model.budget.njev == jacobians
    assert model.has_entries(zero, zero)


def test_a_point_moves_inside_by_a_share_of_its_size_or_of_a_narrow_box():
    lb, ub = [0, -np.inf, 2, 0, 7], [np.inf, -50, 2.5, 9, 7]
    model, x = model_of(MCP(np.sin, lb, ub), np.zeros(5)), vector(0, -50, 2, 4, 7)
    assert model.moved_inside(x, 0.1) == close_to([0.1, -55, 2.05, 4, 7])
    assert model.moved_inside(x, 3) == close_to([3, -200, 2.25, 4.5, 7])


def test_a_row_errs_by_its_value_or_by_the_way_to_the_bound_that_would_excuse_it():
    model = model_of(MCP(np.sin, 2, 7), np.zeros(5))
    x, f = vector(2, 7, 3, 6.5, 4), vector(9, -9, 9, -9, -1.5)
    assert model.errors(x, f).tolist() == [0, 0, 1, -0.5, -1.5]
    assert model.residual(x, f) == 1.5
    assert model.excusing is model.box and model.traits(f) is None


@pytest.mark.parametrize("kind", [np.array, aslinearoperator])
def test_only_a_matrix_has_entries_and_is_cheap(kind):
    model, is_matrix = model_of(LCP(kind(MATRIX), [4, -6])), kind is np.array
    assert model.has_entries(X, X) == is_matrix
    assert (model.cheap_jacobian(X, X) is not None) == is_matrix
    assert as_array(model.products(X, X)) == close_to(MATRIX)


def test_differences_that_fit_in_memory_are_known_to_have_entries_without_a_call():
    model = model_of(MCP(np.sin))
    assert model.has_entries(X, np.sin(X)) and model.budget.nfev == 0


@pytest.mark.parametrize(("coupling", "sparse"), [(0, True), (0.1, False)])
def test_differences_of_a_large_function_are_cheap_only_with_a_pattern(coupling, sparse):
    x = np.linspace(2, 3, 17_000)
    model = model_of(MCP(lambda y: y**2 + coupling * y.mean()), x)
    f = model.fun(x)
    assert is_operator(model.products(x, f))
    assert (model.cheap_jacobian(x, f) is not None) == sparse
    assert model.has_entries(x, f) == sparse


def test_a_dense_jacobian_is_not_taken_to_find_out_that_it_is_costly():
    x = np.linspace(2, 3, 200)
    model = model_of(MCP(lambda y: y + y.sum()), x)
    assert model.cheap_jacobian(x, model.fun(x)) is None and model.budget.nfev < 20


def outer(y):
    return np.array([y[0] * y[1], y[2] ** 2 - y[0]])


def inner(x):
    return np.array([x[0] ** 2, x[0] + 3 * x[1], x[1] - 5])


def composite(inner_kind=np.array, outer_kind=np.array):
    return CompositeEquation(
        outer,
        inner,
        outer_jac=lambda y: outer_kind(exact_jacobian(outer, y)),
        jac=lambda x: inner_kind(exact_jacobian(inner, x)),
    )


@pytest.mark.parametrize(
    ("problem", "traits"),
    [
        (Equation(np.sin), {"square", "box", "natural", "normal-map"}),
        (Equation(np.sin, bounds=(0, 9)), {"square", "box"}),
        (Equation(inner), {"box"}),
        (Equation(np.sin, constraints=LinearConstraint([[1, 2]], ub=9)), {"square"}),
        (composite(), {"square", "box"}),
    ],
)
def test_equations_declare_their_shape_and_their_set(problem, traits):
    model = model_of(problem)
    assert model.traits(model.fun(X)) == traits
    assert model.excusing is None


@pytest.mark.parametrize("inner_kind", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("outer_kind", [np.array, sp.csr_array])
def test_a_composite_has_the_outer_rows_and_follows_the_chain_rule(inner_kind, outer_kind):
    model = model_of(composite(inner_kind, outer_kind))
    f = model.fun(X)
    for rows in model.rows(f), model.errors(X, f), model.answer(X, f).fun:
        assert rows.tolist() == [2.25 * 7.5, 9 - 2.25]
    expected = exact_jacobian(lambda x: outer(inner(x)), X)
    assert as_array(model.rows_jacobian(X, f)) == close_to(expected)


def test_the_residual_of_equations_counts_the_constraints_and_refuses_infinity():
    model = model_of(Equation(np.sin, constraints=LinearConstraint([[2, 3]], ub=6)))
    assert model.residual(X, vector(1, -2)) == close_to(3)
    assert model.residual(X, vector(1, -5)) == 5
    assert model_of(Equation(np.exp)).residual(vector(-np.inf, 2), vector(0, 0)) == np.inf


def test_pieces_get_the_args_and_there_are_none_outside_the_domain():
    def pieces(x, table):
        yield [math.sqrt(x[0]), table[x[1]]], MATRIX

    model = model_of(Equation(lambda x, table: x, args=({2: 7},), pieces=pieces))
    ((value, matrix),) = model.pieces(vector(9, 2))
    assert value.tolist() == [3, 7] and matrix == close_to(MATRIX)
    assert list(model.pieces(vector(-9, 2))) == []
    with pytest.raises(KeyError):
        list(model.pieces(vector(9, 3)))


W = np.array([[3.0, 0.5, 0.2, 0], [0.5, 2, 0, 0.3], [0.2, 0, 4, -1], [0, 0.3, -1, 5]])
Q = vector(-6, 9, 20, -30)


def contact():
    return model_of(Contact(W, Q, [0.5, 0.3]), np.zeros(4))


def test_a_contact_model_holds_impulses_and_velocities():
    model, r = contact(), vector(2, -0.4, 0, 0)
    f = model.fun(r)
    assert f == close_to(np.r_[r, W @ r + Q])
    assert model.jac(r, f) == close_to(np.vstack([np.eye(4), W]))
    assert model.answer(r, f).fun == close_to(W @ r + Q)
    assert (model.budget.nfev, model.budget.njev) == (1, 1)
    assert model.traits(f) == {"square", "box", "contact"}
    assert model.known_terms(r).tolist() == [9] * 4  # the second contact is apart


def test_the_slopes_of_the_contact_rows_are_their_differences():
    model, r = contact(), vector(2, -0.4, 0.1, 0.2)
    rows = Recorded(lambda y: model.rows(model.fun(y)))
    slopes = np.column_stack([rows(r + move) - rows(r - move) for move in 1e-6 * np.eye(4)]) / 2e-6
    assert as_array(model.rows_jacobian(r, model.fun(r))) == close_to(slopes, abs=1e-7)


def test_the_residual_of_contacts_is_zero_when_they_obey_coulombs_law():
    model, r = contact(), vector(2, -1, 0, 0)
    sliding_and_apart, sinking = vector(0, 3, 5, 7), vector(-0.25, 3, 5, 7)
    assert model.residual(r, np.r_[r, sliding_and_apart]) < 1e-14
    # The step into the ground is projected on the cone's edge (1, -0.5).
    assert model.errors(r, np.r_[r, sinking]) == close_to([-0.2, 0.1, 0, 0])
    assert model.residual(r, np.r_[r, sinking]) == close_to(0.2)
