"""Linear programs, the nearest feasible point, and proofs that there is none."""

import numpy as np
import pytest
from linear_models import csr, expired, vector
from numpy import inf
from numpy.testing import assert_allclose
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Stall, Status
from cpsolve._numerics.programs import lp
from cpsolve._numerics.programs.farkas import proves_infeasible
from cpsolve._numerics.programs.lp import LinearProgram, nearest_feasible
from cpsolve._numerics.sets.box import Box
from cpsolve._numerics.sets.polyhedron import Polyhedron


def rows_of(matrix, lower, upper):
    return Polyhedron(csr(matrix), np.array(lower, float), np.array(upper, float))


def box_of(lb, ub):
    return Box(np.array(lb, float), np.array(ub, float))


FREE = box_of([-inf, -inf], [inf, inf])


def planted_vertex(n):
    """All rows are active there, with positive multipliers."""
    matrix, vertex, room = vector(n * n).reshape(n, n), vector(n), np.full(n, 50.0)
    rows = rows_of(matrix, matrix @ vertex, np.full(n, inf))
    return (np.linspace(1, 2, n) @ matrix, rows, -room, room), vertex


@pytest.mark.parametrize("n", [6, int(lp.INTERRUPTIBLE_ENTRIES**0.5) + 1])
def test_a_planted_vertex_is_found_and_then_serves_as_the_next_start(n):
    (problem, vertex), program = planted_vertex(n), LinearProgram(Budget())
    assert_allclose(program.minimize(*problem), vertex, atol=1e-7)
    assert program._highs.getInfo().simplex_iteration_count > 0
    assert_allclose(program.minimize(*problem), vertex, atol=1e-7)
    assert program._highs.getInfo().simplex_iteration_count == 0


def option(program, name):
    found = program._highs.getOptionValue(name)
    return found[1] if isinstance(found, tuple) else found


def test_highs_may_take_several_pivots_for_each_row_and_column_but_cannot_cycle_for_ever():
    program, ones = LinearProgram(Budget()), np.ones(300)
    program.minimize(ones, rows_of(np.eye(300), ones, 2 * ones), 0 * ones, 3 * ones)
    assert 5 < option(program, "simplex_iteration_limit") / (300 + 300) < 50


def test_a_small_program_is_spared_the_thread_that_waits_for_ctrl_c(monkeypatch):
    monkeypatch.setattr(lp, "ThreadPoolExecutor", pytest.fail)
    problem, vertex = planted_vertex(6)
    assert_allclose(LinearProgram(Budget()).minimize(*problem), vertex)


@pytest.mark.parametrize(("threshold", "strategy"), [(36, 1), (35, 4)], ids=["dual", "primal"])
def test_a_large_program_goes_to_the_primal_simplex(monkeypatch, threshold, strategy):
    monkeypatch.setattr(lp, "PRIMAL_ENTRIES", threshold)
    (problem, vertex), program = planted_vertex(6), LinearProgram(Budget())
    assert_allclose(program.minimize(*problem), vertex)
    assert option(program, "simplex_strategy") == strategy


def test_highs_is_given_the_time_that_is_left():
    program = LinearProgram(Budget(time_limit=1e6))
    program.minimize(*planted_vertex(6)[0])
    assert option(program, "time_limit") == approx(1e6, rel=0.01)
    with pytest.raises(Halt):
        LinearProgram(expired()).minimize(*planted_vertex(6)[0])


def test_an_unbounded_program_is_not_called_infeasible():
    program = LinearProgram(Budget())
    assert program.minimize(np.ones(2), rows_of([[2, -3]], [1], [4]), FREE.lb, FREE.ub) is None
    assert not program.infeasible and program.farkas_weights() is None


# Half of the second row is at most 2, and the first is at least 3.
CONFLICT = rows_of([[2, -3], [4, -6], [1, 5]], [3, -inf, -inf], [inf, 4, 7])


def test_an_infeasible_program_gives_the_weights_of_its_conflict():
    program = LinearProgram(Budget())
    assert program.minimize(np.zeros(2), CONFLICT, FREE.lb, FREE.ub) is None
    weights = program.farkas_weights()
    assert program.infeasible
    assert_allclose(weights / abs(weights[0]), [1, -0.5, 0], atol=1e-12)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize(
    ("weights", "proof"),
    [
        ([2, -1, 0], True),
        ([-2, 1, 0], False),
        ([2, -1.001, 0], False),  # the variables do not cancel, and they are free
        ([2, -1 - 1e-15, 0], True),  # they do, but for rounding
        ([2, -1, 5], True),  # a weight toward a missing limit is dropped
        ([2, -1, -1e-12], True),  # and so is one that is noise
        ([0, 0, 0], False),
    ],
)
def test_weights_prove_a_conflict_only_if_free_variables_cancel(weights, proof, unit):
    assert proves_infeasible(unit * np.array(weights), CONFLICT, FREE.lb, FREE.ub, 1e-10) is proof


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("share", "proof"), [(0.99, True), (1.01, False)])
def test_a_proof_must_hold_by_the_margin_times_its_terms(sign, share, proof):
    """In the box, 2 x - 3 y is at most 2 * 5 + 3 * 4. The row asks for 25."""
    lower, upper = sorted([sign * 25, sign * inf])
    row, box = rows_of([[sign * 2, sign * -3]], [lower], [upper]), box_of([-inf, -4], [5, 9])
    margin = share * (25 - 22) / (25 + 22)
    assert proves_infeasible(np.array([sign * 7.0]), row, box.lb, box.ub, margin) is proof


def nearest(x, box, rows):
    return nearest_feasible(np.array(x, float), box, rows, Budget())


def test_a_feasible_point_is_its_own_nearest():
    x = np.array([3.0, 1.0])
    assert nearest_feasible(x, FREE, rows_of([[2, -3]], [1], [4]), expired()) is x


@pytest.mark.parametrize("row_unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("unit", [1e-14, 1, 1e25])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_variable_with_most_effect_moves_first_as_far_as_its_bound(sign, unit, row_unit):
    """From (1, 2), 2 x + 5 y is short of 31 by 19. The bound lets y make up 15 of that."""
    box = box_of(*np.sort(sign * unit * np.array([[-7, -6], [9, 5]]), axis=0))
    limits = np.sort(sign * unit * row_unit * np.array([[31], [40]]), axis=0)
    rows = rows_of(row_unit * np.array([[2, 5]]), *limits)
    assert_allclose(nearest(sign * unit * np.array([1, 2]), box, rows) / unit, [sign * 3, sign * 5])


def test_a_variable_with_tiny_coefficients_still_moves():
    rows, box = rows_of([[2, 3e-14]], [8], [8]), box_of([0, 0], [1, 1e15])
    assert_allclose(nearest([1, 0], box, rows), [1, 2e14])


@pytest.mark.parametrize("conflict", [2e-16, 1e-12])
@pytest.mark.parametrize("sign", [1, -1])
def test_rows_that_conflict_by_their_rounding_are_eased(sign, conflict):
    limits = sign * 7e6 * np.array([1, 1 + conflict])
    point = nearest(
        sign * np.array([2e6, 1e6 + 0.01]), FREE, rows_of([[2, 3], [2, 3]], limits, limits)
    )
    assert point @ [2, 3] == approx(sign * 7e6, rel=2e-10)


@pytest.mark.parametrize(
    ("box", "rows"),
    [
        (FREE, CONFLICT),
        (FREE, rows_of([[2e-6, -3e-6], [4e6, -6e6]], [3e-6, -inf], [inf, 4e6])),
        (box_of([0, 0], [5, 4]), rows_of([[2, 3]], [23], [inf])),
        (FREE, rows_of([[0, 0]], [2], [3])),
        (FREE, rows_of([[0, 0]], [-3], [-2])),
    ],
    ids=["rows", "rows in unlike units", "row and box", "zero is too low", "zero is too high"],
)
def test_a_proven_conflict_ends_the_solve_as_infeasible(box, rows):
    with pytest.raises(Halt) as ending:
        nearest([1, 2], box, rows)
    assert ending.value.status == Status.INFEASIBLE


def test_a_failure_of_highs_without_a_proof_is_only_a_stall(monkeypatch):
    monkeypatch.setattr(LinearProgram, "minimize", lambda *_: None)
    rows = rows_of([[2, 3]], [8e3], [8e3])
    with pytest.raises(Stall):
        nearest([1e3, 2.1e3], FREE, rows)
    assert_allclose(nearest([1e3, 2e3 + 1e-8], FREE, rows), [1e3, 2e3])


def test_weights_that_cancel_only_as_well_as_an_lp_solver_leaves_them_are_refined():
    rows = Polyhedron(np.array([[1.0, 2], [-1, -2]]), np.array([1.0, 0]), np.full(2, np.inf))
    free = np.full(2, np.inf)
    assert proves_infeasible(np.array([1, 1 + 1e-11]), rows, -free, free, 1e-7)
    feasible = Polyhedron(np.array([[1.0, 2], [-1, -2 + 1e-10]]), rows.lower, rows.upper)
    assert not proves_infeasible(np.ones(2), feasible, -free, free, 1e-7)
