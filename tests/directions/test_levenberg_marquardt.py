"""Subproblem (3.10) of Izmailov, Uskov and Yan, and the rules for its sigma."""

import numpy as np
import pytest
from one_step import dense_and_sparse, first_path, linear_model, order_of_convergence, stalls
from scipy.optimize import LinearConstraint, lsq_linear

from cpsolve import Equation, Status
from cpsolve.directions import DampedLeastSquares, LevenbergMarquardt
from cpsolve.testing import make_linearization, make_system

G = np.array([[3.0, 1.0, -0.5], [0.4, 0.8, 0.2], [-1.0, 0.3, 0.6]])
H = np.array([7.0, -4.0, 5.0])
Z = np.array([0.5, -2.0, 3.0])
ROW = np.array([0.5, 2.0, -1.0])
norm = np.linalg.norm

PAPERS, DAMPED = LevenbergMarquardt(sigma_cap=0.3), DampedLeastSquares(initial_damping=0.3)
both = pytest.mark.parametrize("direction", [PAPERS, DAMPED], ids=["paper", "damped"])


def weights(direction, matrix):
    """The step minimizes ``|H + G v|^2 + |weights * v|^2``."""
    sizes = norm(matrix, axis=0) if direction is DAMPED else np.ones(matrix.shape[1])
    return 0.3**0.5 * sizes


def least_squares(direction, matrix, value, low=-np.inf, high=np.inf):
    stacked = np.vstack([matrix, np.diag(weights(direction, matrix))])
    rhs = np.r_[-value, np.zeros(matrix.shape[1])]
    return lsq_linear(stacked, rhs, (low, high), method="bvls", tol=1e-14).x


def along_the_row(direction, change):
    """The best step with ``ROW @ step == change``, from its optimality conditions."""
    hessian = G.T @ G + np.diag(weights(direction, G) ** 2)
    conditions = np.block([[hessian, ROW[:, None]], [ROW, 0]])
    return np.linalg.solve(conditions, np.r_[-G.T @ H, change])[:3]


def constrained_step(direction, low, high):
    """The step where the constraint allows ``low <= ROW @ step <= high``."""
    constraint = LinearConstraint([ROW], ROW @ Z + low, ROW @ Z + high)
    problem = Equation(lambda x: H + G @ (x - Z), jac=lambda x: G, constraints=constraint)
    return first_path(direction, make_linearization(make_system(problem, Z), Z)).step


@both
@dense_and_sparse
@pytest.mark.parametrize("shape", [(3, 3), (3, 2), (2, 3)])
def test_a_free_step_is_the_regularized_least_squares_solution(direction, form, shape):
    matrix, value = G[: shape[0], : shape[1]], H[: shape[0]]
    path = first_path(direction, linear_model(matrix, value, form=form))
    assert path.step == pytest.approx(least_squares(direction, matrix, value))


@both
@dense_and_sparse
@pytest.mark.seeds(3)
def test_a_step_within_bounds_is_the_exact_minimizer(direction, form, seed):
    rng = np.random.default_rng(seed)
    matrix, value = rng.normal(size=(14, 12)) * rng.uniform(0.3, 3, 12), rng.normal(0, 5, 14)
    z, low, high = rng.normal(size=12), -rng.uniform(0, 0.6, 12), rng.uniform(0, 0.6, 12)
    path = first_path(direction, linear_model(matrix, value, z, form, bounds=(z + low, z + high)))
    assert path.step == pytest.approx(least_squares(direction, matrix, value, low, high), abs=1e-7)


@both
@pytest.mark.parametrize("share", [0, 0.4])
def test_a_linear_constraint_that_cuts_the_step_holds_with_equality(direction, share):
    change = share * ROW @ least_squares(direction, G, H)
    step = constrained_step(direction, min(change, 0), max(change, 0))
    assert step == pytest.approx(along_the_row(direction, change), abs=1e-5)


@both
def test_a_linear_constraint_with_room_to_spare_changes_nothing(direction):
    step = constrained_step(direction, -50, 60)
    assert step == pytest.approx(least_squares(direction, G, H), abs=1e-5)


@pytest.mark.parametrize("violation", [-0.5, 0.5])
def test_a_step_need_not_mend_an_equality_that_is_already_violated(violation):
    step = constrained_step(PAPERS, violation, violation)
    assert step == pytest.approx(along_the_row(PAPERS, 0), abs=1e-5)


def test_a_named_qp_solver_finds_the_same_step():
    direction = LevenbergMarquardt(sigma_cap=0.3, qp_solver="osqp")
    path = first_path(direction, linear_model(G, H, Z, bounds=(Z - 2, Z + 1)))
    assert path.step == pytest.approx(least_squares(PAPERS, G, H, -2, 1), abs=1e-5)


def test_an_unknown_qp_solver_is_refused_at_once():
    with pytest.raises(ValueError, match="osqp"):
        LevenbergMarquardt(qp_solver="abacus")


@pytest.mark.parametrize(
    ("rule", "residual", "sigma"),
    [
        ("capped", 2, 0.3),
        ("capped", 0.5, 0.125),
        ("saturating", 2, 0.3 * 8 / 9),
        ("gradient", 2, 0.3 * 125),
    ],
)
def test_the_three_rules_for_sigma(rule, residual, sigma):
    direction = LevenbergMarquardt(rule, sigma_cap=0.3, sigma_exponent=3)
    slope = 5 / residual  # so that the gradient is 5
    assert direction.sigma(residual, 5) == pytest.approx(sigma)
    step = first_path(direction, linear_model(slope, residual)).step
    assert step == pytest.approx(-5 / (slope**2 + sigma))


def test_the_saturating_rule_survives_a_power_that_overflows():
    with np.errstate(over="ignore"):
        assert LevenbergMarquardt("saturating", 0.3).sigma(1e200, 5) == pytest.approx(0.3)


def test_the_papers_step_promises_3_12_on_the_squared_norm():
    path = first_path(PAPERS, linear_model(G, H))
    assert path.merit(path.origin) == pytest.approx(90)
    assert path.decrease(1, 90) == pytest.approx(0.3 * norm(path.step) ** 2)


def test_the_damped_step_promises_the_fall_of_the_linear_models_norm():
    path = first_path(DAMPED, linear_model(G, H))
    assert path.decrease(1, norm(H)) == pytest.approx(norm(H) - path.at(1).norm)


def test_the_damped_step_does_not_depend_on_the_variables_units():
    units = np.array([1e-6, 3, 1e5])
    plain, rescaled = (first_path(DAMPED, linear_model(matrix, H)) for matrix in (G, G * units))
    assert rescaled.step * units == pytest.approx(plain.step)


@both
def test_a_variable_that_no_row_holds_stays(direction):
    step = first_path(direction, linear_model(G * [1, 1, 0], H)).step
    assert step == pytest.approx([*least_squares(direction, G[:, :2], H), 0])


def test_a_gradient_within_the_tolerance_is_a_stationary_point():
    direction = LevenbergMarquardt(stationarity_tolerance=0.1)
    assert first_path(direction, linear_model(0.04, 3)).step == pytest.approx(-75)
    with stalls(Status.STATIONARY_POINT):
        first_path(direction, linear_model(0.03, 3))


@both
def test_a_bound_that_blocks_all_descent_is_a_stationary_point(direction):
    with stalls(Status.STATIONARY_POINT):
        first_path(direction, linear_model(2, 3, 5, bounds=(5, 9)))


def test_convergence_is_quadratic_with_a_sigma_that_follows_the_residual():
    assert order_of_convergence(LevenbergMarquardt(sigma_cap=1)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("direction", [LevenbergMarquardt(sigma_cap=1), DampedLeastSquares()])
def test_convergence_is_superlinear_where_the_solutions_are_not_isolated(direction):
    circle = Equation(lambda x: [x @ x - 25, 3 * (x @ x - 25)], jac=lambda x: [2 * x, 6 * x])
    system, x = make_system(circle, [4.2, 3.3]), np.array([4.2, 3.3])
    offer, residuals = direction.start(system), [abs(x @ x - 25)]
    for _ in range(3):
        x = offer(make_linearization(system, x)).locate(1)
        residuals.append(abs(x @ x - 25))
    rates = np.divide(residuals[1:], residuals[:-1])
    assert rates[1] < 0.1 * rates[0] and rates[2] < 0.1 * rates[1]
