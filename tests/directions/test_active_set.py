"""The penalized Newton steps of `ActiveSet`, against the formula that opens its module."""

import numpy as np
import pytest
import scipy.sparse as sp
from one_step import (
    RecordingSolver,
    dense_and_sparse,
    first_path,
    linear_model,
    order_of_convergence,
    planted_lcp,
    stalls,
)
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, Status
from cpsolve._model.model import DEFAULT_TOL
from cpsolve.directions import ActiveSet
from cpsolve.directions._penalty import advance, sweep
from cpsolve.directions.active_set import (
    BLOW_UP,
    EXACT_PENALTY,
    FIRST_PENALTY,
    FORCING,
    LAST_PENALTY,
    PENALTY_GROWTH,
    SWEEPS,
)
from cpsolve.strategy import Step
from cpsolve.testing import make_linearization, make_system

# A string with a drift, which a load presses onto an obstacle at 0.5 and lifts to one at 2.
SIZE, LB, UB = 40, 0.5, 2.0
STRING = np.diag(np.linspace(3, 3.01, SIZE)) - 1.4 * np.eye(SIZE, k=1) - 1.6 * np.eye(SIZE, k=-1)
LOAD = 0.12 * np.sin(np.linspace(0.3, 6, SIZE)) - STRING @ np.full(SIZE, 1.2)
DIAGONAL = STRING.diagonal()
X0 = np.linspace(0, 2.5, SIZE).clip(LB, UB)
SOFT = ActiveSet(soft_start=True)
FIRST = min(FIRST_PENALTY / SIZE, 1e-3)


class Run:
    """Full steps of the direction, with a record of its linear systems."""

    def __init__(self, direction, problem, x, warm=False):
        solver = RecordingSolver()
        self.system, self.x = make_system(problem, x, linear_solver=solver), x
        if warm:
            self.system.model.inherit({}, {})
        self.offer, self.solved = direction.start(self.system), solver.solved

    def step(self, t=1.0):
        path = self.offer(make_linearization(self.system, self.x))
        self.offer.accepted(path, Step(point := path.at(t), t))
        self.x = point.x
        return self.x

    def penalties(self, count):
        """The k of the next steps, by which the diagonal differs on and off the bounds."""
        for _ in range(count):
            self.step()
        return [np.ptp(call.matrix.diagonal() / DIAGONAL) for call in self.solved[-count:]]


def string(form=np.array, affine=True):
    if affine:
        return LCP(form(STRING), LOAD, LB, UB)
    return MCP(lambda x: STRING @ x + LOAD, LB, UB, jac=lambda x: form(STRING))


def penalized_step(u, penalty):
    """Newton's step on ``F + k D e = 0`` from u, which may lie beyond the bounds."""
    excess = u - u.clip(LB, UB)
    matrix = STRING + np.diag(penalty * DIAGONAL * (excess != 0))
    return u - np.linalg.solve(matrix, STRING @ u + LOAD + penalty * DIAGONAL * excess)


def first_violation(penalty):
    """Each variable that is pressed onto a bound yields until its own row is in balance."""
    f = STRING @ X0 + LOAD
    pressed = ((X0 == LB) & (f > 0)) | ((X0 == UB) & (f < 0))
    return np.where(pressed, -f / (DIAGONAL + penalty * DIAGONAL), 0)


def gauss_seidel(u, penalty, count):
    u = u.copy()
    for turn in range(count):
        for i in range(SIZE)[:: -1 if turn % 2 else 1]:
            free = u[i] - (STRING[i] @ u + LOAD[i]) / DIAGONAL[i]
            u[i] = (free + penalty * np.clip(free, LB, UB)) / (1 + penalty)
    return u


def scalar_systems(direction, residuals):
    """The linear systems for an equation with the slope 2, whose residuals are these."""
    solver = RecordingSolver()
    system = linear_model(2, 0, linear_solver=solver).system
    offer = direction.start(system)
    for residual in residuals:
        offer(make_linearization(system, [residual / 2]))
    return solver.solved


@pytest.mark.parametrize("affine", [True, False])
def test_with_exact_bounds_the_steps_are_those_of_the_primal_dual_active_set_method(affine):
    run, x = Run(ActiveSet(), string(affine=affine), X0), X0
    f = STRING @ x + LOAD
    low, high = (x == LB) & (f > 0), (x == UB) & (f < 0)
    for _ in range(8):
        rows = np.where((low | high)[:, None], np.eye(SIZE), STRING)
        x = np.linalg.solve(rows, np.select([low, high], [LB, UB], -LOAD))
        assert run.step() == pytest.approx(x.clip(LB, UB))
        f, free = STRING @ x + LOAD, ~(low | high)
        low, high = (low & (f > 0)) | (free & (x < LB)), (high & (f < 0)) | (free & (x > UB))


@pytest.mark.parametrize("affine", [True, False])
def test_soft_bounds_give_newtons_steps_on_a_growing_penalty(affine):
    run, u = Run(SOFT, string(affine=affine), X0), X0 + first_violation(FIRST)
    for penalty in FIRST * PENALTY_GROWTH ** np.arange(4):
        u = penalized_step(u, penalty)
        assert run.step() == pytest.approx(u.clip(LB, UB))


@pytest.mark.parametrize("affine", [True, False])
def test_a_sparse_matrix_is_swept_before_each_step(affine):
    run, u = Run(SOFT, string(sp.csr_array, affine), X0), X0 + first_violation(FIRST)
    for penalty in FIRST * PENALTY_GROWTH ** np.arange(3):
        u = penalized_step(gauss_seidel(u, penalty, SWEEPS), penalty)
        assert run.step() == pytest.approx(u.clip(LB, UB))


@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("direction", [ActiveSet(), SOFT], ids=["exact", "soft"])
@pytest.mark.seeds(1)
def test_the_steps_end_at_the_solution_with_every_kind_of_bound(direction, form, seed):
    planted = planted_lcp(seed)
    x = np.clip(np.zeros(8), planted.lb, planted.ub)
    run = Run(direction, LCP(form(planted.matrix), *planted[1:4]), x)
    for _ in range(12):
        run.step()
    assert run.x == pytest.approx(planted.x)


@dense_and_sparse
def test_a_fixed_variable_is_exact_from_the_first_step(form):
    problem = LCP(form(np.array([[2.0, -1.0], [0.5, 3.0]])), [-9, 4], [-10, 3], [10, 3])
    assert Run(SOFT, problem, np.array([0.0, 3.0])).step() == pytest.approx([6, 3])


def test_the_first_step_starts_from_violations_that_balance_the_pressed_rows():
    run, excess = Run(SOFT, string(), X0), first_violation(FIRST)
    run.step()
    assert -run.solved[0].rhs == pytest.approx(
        STRING @ (X0 + excess) + LOAD + FIRST * DIAGONAL * excess
    )


@dense_and_sparse
@pytest.mark.parametrize("direction", [ActiveSet(), SOFT], ids=["exact", "soft"])
@pytest.mark.parametrize("unit", [2.0**-60, 2.0**60])
def test_the_steps_do_not_depend_on_the_unit_of_the_function(direction, unit, form):
    matrix, offset, lb, ub, _ = planted_lcp(0)
    x = np.clip(np.zeros(8), lb, ub)
    plain, scaled = (
        Run(direction, LCP(form(c * matrix), c * offset, lb, ub), x) for c in (1, unit)
    )
    for _ in range(4):
        assert scaled.step() == pytest.approx(plain.step())


def test_a_variable_stays_on_the_bound_that_it_overshot_although_its_row_is_zero_there():
    problem = LCP([[2, 1], [4, 1]], [-1, -3], [-9, 0])
    run = Run(ActiveSet(), problem, np.array([3.0, 2.0]))
    assert run.step() == pytest.approx([1, 0])  # from (1, -1)
    run.x = np.array([0.75, 0])  # where the second row is zero
    assert run.step() == pytest.approx([0.5, 0])


def test_a_bound_holds_although_its_diagonal_entry_is_zero():
    problem = LCP(sp.csr_array([[2.0, -1.0], [0.5, 0.0]]), [-9, 4], [-10, 3])
    assert Run(ActiveSet(), problem, np.array([0.0, 3.0])).step() == pytest.approx([6, 3])


def test_without_bounds_convergence_is_quadratic():
    assert order_of_convergence(SOFT) == pytest.approx(2, abs=0.05)


def test_the_penalty_follows_the_diagonal_of_a_nonlinear_function():
    problem = MCP(lambda x: [x[0] ** 2 - 9, x[0] * x[1] + 4], [-9, 0], jac=jacobian_of_products)
    run = Run(SOFT, problem, np.array([2.0, 0.0]))
    assert run.step()[0] == pytest.approx(3.25)
    run.step()
    assert run.solved[-1].matrix[1, 1] == pytest.approx(3.25 * (1 + EXACT_PENALTY))


def jacobian_of_products(x):
    return [[2 * x[0], 0], [x[1], x[0]]]


def test_the_penalty_grows_to_its_last_value_and_is_then_exact():
    *soft, last, exact = Run(SOFT, string(), X0).penalties(6)
    assert soft[0] == pytest.approx(FIRST) and soft[-1] < LAST_PENALTY <= last
    assert exact == pytest.approx(EXACT_PENALTY)


def test_the_first_penalty_is_smaller_on_a_fine_grid():
    size = 50_000
    problem = LCP(2 * sp.eye(size, format="csr"), np.full(size, 3.0))
    diagonals = []

    class Diagonal:
        guards_itself = True

        def start(self, system):
            return lambda matrix: diagonals.append(matrix.diagonal()) or self

        def solve(self, rhs):
            return rhs / diagonals[-1]

    system = make_system(problem, linear_solver=Diagonal())
    first_path(SOFT, make_linearization(system, np.zeros(size)))
    assert diagonals[0][0] / 2 - 1 == pytest.approx(FIRST_PENALTY / size)


def test_a_warm_start_keeps_its_bounds_exact_unless_it_is_damped():
    assert Run(SOFT, string(), X0, warm=True).penalties(1) == pytest.approx([EXACT_PENALTY])
    damped = ActiveSet(soft_start=True, damping=0.3)
    assert Run(damped, string(), X0, warm=True).penalties(1) == pytest.approx([FIRST])


def test_after_a_shortened_step_the_method_begins_anew_with_exact_bounds():
    run = Run(SOFT, string(), X0)
    fresh = Run(ActiveSet(), string(), run.step(t=0.5))
    assert run.step() == pytest.approx(fresh.step())


@dense_and_sparse
def test_an_exact_penalty_does_not_magnify_the_right_hand_side(form):
    run = Run(ActiveSet(), string(form), np.full(SIZE, 1.2))
    for _ in range(4):
        f = STRING @ run.x + LOAD
        run.step()
        assert abs(run.solved[-1].rhs).max() < 3 * abs(f).max()


def test_the_damping_adds_a_share_of_the_diagonal_that_follows_the_residual():
    residuals = [10, 8, 0.8, 0.4, 0.6, 30]
    # Down by 0.7 times the ratio, which counts as 0.3 at least. Up by three times it, to 1 at most.
    shares = [*np.cumprod([1, 0.7 * 0.8, 0.7 * 0.3, 0.7 * 0.5, 3 * 1.5]), 1]
    matrices = [call.matrix.item() for call in scalar_systems(ActiveSet(damping=0.4), residuals)]
    assert matrices == pytest.approx(2 + 0.4 * 2 * np.array(shares))


@pytest.mark.parametrize("unit", [0.02, 50])
def test_with_damping_the_bounds_stay_soft_until_the_residual_has_fallen_a_thousandfold(unit):
    problem = LCP(unit * STRING, unit * LOAD, LB, UB)
    run = Run(ActiveSet(soft_start=True, damping=0.3), problem, X0)
    penalties = np.array(run.penalties(12)) / unit
    sizes = np.array([np.linalg.norm(call.rhs) for call in run.solved])
    last_soft = np.argmax(sizes < 1e-3 * sizes[0])
    assert penalties[: last_soft + 1] == pytest.approx([FIRST] * (last_soft + 1))
    assert penalties[last_soft + 1] > 2 * FIRST


def test_the_accuracy_is_rough_while_the_bounds_change_and_then_fits_the_tolerance():
    run = Run(ActiveSet(), LCP([[2, -1], [-1, 2]], [-4, 1]), np.zeros(2))
    assert run.step() == pytest.approx([2, 0])
    assert run.step() == pytest.approx([7 / 3, 2 / 3])
    run.x = run.x + np.array([2.5, 0])  # as a rough solve might have left it: the residual is 5
    run.step()
    accuracies = [call.accuracy for call in run.solved]
    assert accuracies == pytest.approx([FORCING, FORCING, 0.3 * DEFAULT_TOL / 5], rel=1e-6, abs=0)


def test_the_accuracy_for_a_nonlinear_function_follows_the_residual():
    solved = scalar_systems(ActiveSet(), [5e12, 4e12, 1e11, 2e3, 200, 1e-6, 0])
    expected = [FORCING, FORCING, 0.02, 4e-10, 1e-10, 0.3 * DEFAULT_TOL / 1e-6]
    assert [call.accuracy for call in solved[:-1]] == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("first_two", [[3, 0.01], [0.01, 3]])
def test_steps_diverge_once_the_residual_is_far_above_the_first_two(first_two):
    assert len(scalar_systems(ActiveSet(), [*first_two, 2.9 * BLOW_UP])) == 3
    with stalls(Status.NO_PROGRESS, "diverge"):
        scalar_systems(ActiveSet(), [*first_two, 2.9 * BLOW_UP, 3.1 * BLOW_UP])


def test_a_step_that_overflows_is_refused():
    with np.errstate(over="ignore"), stalls(Status.SUBPROBLEM_FAILED):
        first_path(ActiveSet(), linear_model(1e-200, 1e150))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_compiled_sweeps_are_penalized_gauss_seidel_to_and_fro(count):
    y, excess, bounds = X0.copy(), first_violation(0.7), (np.full(SIZE, LB), np.full(SIZE, UB))
    expected = gauss_seidel(X0 + excess, 0.7, count)
    assert sweep(sp.csr_array(STRING), *bounds, X0, STRING @ X0 + LOAD, y, excess, 0.7, count)
    assert y == pytest.approx(expected.clip(LB, UB)) and y + excess == pytest.approx(expected)


@pytest.mark.parametrize("matrix", [[[2.0, 1], [3, -1]], [[1.0, 4], [3, 1]]])
def test_sweeps_that_cannot_converge_are_dropped(matrix):
    x, free = np.zeros(2), np.full(2, np.inf)
    f = np.array([1.0, -2.0])
    assert not sweep(sp.csr_array(matrix), -free, free, x, f, x.copy(), x.copy(), 0.7, 2)
    run = Run(ActiveSet(), LCP(sp.csr_array(matrix), f, -np.inf), x)
    assert run.step() == pytest.approx(np.linalg.solve(matrix, -f))


@pytest.mark.seeds(3)
def test_the_compiled_move_splits_the_point_and_counts_who_left_or_reached_a_bound(seed):
    before, step = np.random.default_rng(seed).normal(1.2, 1.5, (2, SIZE))
    after, y = before + step, before.clip(LB, UB)
    excess = before - y
    changes = advance(np.full(SIZE, LB), np.full(SIZE, UB), y, excess, step)
    assert y == pytest.approx(after.clip(LB, UB)) and y + excess == pytest.approx(after)
    assert changes == (np.digitize(before, [LB, UB]) != np.digitize(after, [LB, UB])).sum()
