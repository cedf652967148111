"""Multipliers that are fitted to a point."""

import numpy as np
import pytest
from probing import as_in_a_solve, close_to, vector
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import VI
from cpsolve._base.budget import Budget
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._model.multipliers import ACTIVE, estimate_multipliers

pytestmark = as_in_a_solve


def fitted(field, x, constraints, bounds=None, jac=None):
    """The estimated multipliers for a field that is constant, and the conditions with them."""
    x, jac = vector(*x), jac or (lambda y: np.zeros((y.size, y.size)))
    problem = VI(lambda y: vector(*field), jac=jac, bounds=bounds, constraints=constraints)
    model, z = build_model(problem._state(x), BuildOptions(Budget(), multipliers=7.0))
    z, f = estimate_multipliers(model, z, x.size, np.ones(z.size))
    assert np.array_equal(z[: x.size], x) and np.array_equal(f, model.fun(z))
    return z[x.size :], f


@pytest.mark.parametrize("jac", [None, lambda x: aslinearoperator(np.zeros((2, 2)))])
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e7)])
def test_planted_multipliers_are_found_in_any_units(jac, units):
    # The first row is at its limit, the second is an equality, and the third has room.
    normals = np.array([[3.0, 4], [1, -2], [5, 1]]) * units
    constraint = LinearConstraint(normals, [-np.inf, -4, -np.inf], [18, -4, 14])
    multipliers, _ = fitted(-vector(2, -5, 0) @ normals, vector(2, 3) / units, constraint, jac=jac)
    assert multipliers == close_to([2, -5, 0], rel=1e-9)


@pytest.mark.parametrize("unit", [1e-16, 1e16])
def test_the_unit_of_one_constraint_changes_only_its_own_multiplier(unit):
    constraint = LinearConstraint([[3 * unit, 4 * unit], [5, 1]], ub=[18 * unit, 13])
    multipliers, _ = fitted([-6 - 35, -8 - 7], [2, 3], constraint)
    assert multipliers == close_to([2 / unit, 7], rel=1e-9)


@pytest.mark.parametrize(("gap", "on_it"), [(0.9, True), (1.1, False)])
def test_a_variable_is_on_its_bound_within_a_share_of_its_size(gap, on_it):
    bounds = [200 * (1 - gap * ACTIVE), 0], 900
    multipliers, _ = fitted([5 - 6, -8], [200, 3], LinearConstraint([[3, 4]], ub=612), bounds)
    assert (multipliers == close_to([2], rel=1e-9)) == on_it


def test_the_multiplier_of_an_inequality_is_never_negative():
    multipliers, f = fitted([6, 8], [2, 3], LinearConstraint([[3, 4]], ub=18))
    assert multipliers == 0 and f.tolist() == [6, 8, 0]


@pytest.mark.parametrize(("bounds", "push"), [(([2, 0], 9), 5), ((0, [2, 9]), -5)])
def test_a_bound_takes_its_share_of_the_field(bounds, push):
    multipliers, f = fitted([push - 6, -8], [2, 3], LinearConstraint([[3, 4]], ub=18), bounds)
    assert multipliers == close_to([2], rel=1e-9)
    assert f == close_to([push, 0, 0], abs=1e-8)


@pytest.mark.parametrize(("bounds", "push"), [(([2, 0], 9), -6), (([1.99, 0], 9), 3)])
def test_a_bound_does_not_pull_nor_push_from_afar(bounds, push):
    # Each row is weighed by the size of its value, so the fit lies between what the two ask for.
    field, slopes = vector(push - 6, -8), vector(3, 4)
    multipliers, _ = fitted(field, [2, 3], LinearConstraint([slopes], ub=18), bounds)
    weighed = slopes / field
    assert multipliers == close_to([-weighed.sum() / (weighed @ weighed)], rel=1e-9)


def test_rows_are_weighed_by_their_value_and_their_terms():
    constraint = LinearConstraint([[3, 4, 0]], ub=18)
    multipliers, _ = fitted([-3, -8, 0], [2, 3, 0], constraint, jac=lambda x: np.diag([6.0, 4, 0]))
    # Both rows then have the slope 1/5, and they ask for 1 and for 2.
    assert multipliers == close_to([1.5], rel=1e-9)


@pytest.mark.parametrize(("room", "expected"), [(0.9, 2), (1.1, 0)])
@pytest.mark.parametrize(("x", "terms"), [((2, 3), 18), ((0, 0), 7e-3)])
def test_a_constraint_is_active_within_a_share_of_its_terms(room, expected, x, terms):
    limit = np.dot([3, 4], x) + room * ACTIVE * terms
    multipliers, _ = fitted([-6, -8], x, LinearConstraint([[3, 4]], ub=limit))
    assert multipliers == close_to([expected], rel=1e-9)


def test_multipliers_stay_zero_where_the_jacobian_is_undefined():
    constraint = LinearConstraint([[3, 4]], ub=18)
    assert fitted([-6, -8], [2, 3], constraint, jac=lambda x: np.full((2, 2), np.nan))[0] == 0
