"""Projected SOR: the compiled sweep against a plain loop, and the search for Young's factor."""

import numpy as np
import pytest
import scipy.sparse as sp
from linear_models import (
    chain,
    csr,
    dominant,
    expired,
    grid,
    mixed_box,
    orthant,
    planted,
    shuffled,
    vector,
)
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from cpsolve._base.budget import Budget
from cpsolve._base.status import Halt, Stall
from cpsolve._numerics.relaxation import relaxation
from cpsolve._numerics.relaxation.relaxation import (
    QUOTIENT_SHARE,
    RECYCLED_STEPS,
    SweepMemory,
    _recycled,
    relax,
)
from cpsolve._numerics.relaxation.sweeps import Sweeper
from cpsolve._numerics.sets.box import Box


def sweeper_for(matrix, order):
    """The sweeper, and the dense matrix in its order."""
    sweeper = Sweeper(matrix.indptr, matrix.indices, matrix.data, order.astype(np.intc))
    return sweeper, matrix.toarray()[np.ix_(order, order)]


@pytest.mark.parametrize(
    ("matrix", "order"),
    [(dominant(9), np.argsort(vector(9))), (chain(600, 3, wind=0.4), np.arange(600))],
    ids=["renumbered", "long enough for sweeps to trail each other"],
)
def test_sweeps_move_one_variable_after_the_other(matrix, order):
    (sweeper, full), n, omega = sweeper_for(matrix, order), order.size, 1.3
    box, q, x, changes = mixed_box(n), vector(n), np.zeros(n), []
    for _ in range(3):
        before = x.copy()
        for i in range(n):
            x[i] = min(max(x[i] - omega * (full[i] @ x + q[i]) / full[i, i], box.lb[i]), box.ub[i])
        changes.append(np.linalg.norm(x - before))
    first, last = sweeper.sweep(y := np.zeros(n), q / sweeper.diagonal, box.lb, box.ub, omega, 3)
    assert_allclose(y, x, atol=1e-13)
    assert (first, last) == approx((changes[0], changes[-1]))


@pytest.mark.parametrize("floor", [1e-9, 0.5])
def test_a_sweeper_measures_the_matrix_and_the_residual_as_numpy_does(floor):
    sweeper, full = sweeper_for(dominant(9), np.argsort(vector(9)))
    box, (x, q, origin), diagonal = mixed_box(9), vector(27).reshape(3, 9), full.diagonal()
    f, sizes = full @ x + q, np.abs(origin + x)
    change = np.abs(x - box.clip(x - f / diagonal)) / np.maximum(sizes, floor * sizes.max())
    found = sweeper.residual(x, q / diagonal, box.lb, box.ub, origin, floor)
    assert found == approx((box.residual(x, f), change.max()))
    assert sweeper.rayleigh(x) == approx(x @ full @ x / (x @ (diagonal * x)))
    assert sweeper.bandwidth == np.abs(np.subtract(*full.nonzero())).max()


@pytest.fixture
def bursts(monkeypatch):
    """The factor and the number of sweeps in each burst."""
    made = []

    class Watched(Sweeper):
        def sweep(self, *arguments):
            made.append(arguments[-2:])
            return super().sweep(*arguments)

    monkeypatch.setattr(relaxation, "Sweeper", Watched)
    return made


def sweeps_in(bursts):
    return sum(count for _, count in bursts)


def membrane(matrix, memory=None, goal=1e-8, load=1.0, budget=None):
    """A load lifts all variables off their bounds, so the theory of linear systems holds."""
    n, memory = matrix.shape[0], memory or SweepMemory()
    f = np.zeros(n) - load
    return relax(matrix, orthant(n), np.zeros(n), f, goal, memory, budget or Budget())


def youngs_factor(side):
    return 2 / (1 + np.sin(np.pi / (side + 1)))


@pytest.mark.seeds(3)
def test_a_planted_solution_is_found_with_its_held_variables_exactly_on_their_bounds(seed):
    units = sp.diags_array(np.geomspace(0.3, 3, 49))
    matrix = shuffled(units @ grid(7) @ units, seed)
    box, x, f, solution = planted(matrix, seed)
    y = relax(matrix, box, x, f, 1e-11, SweepMemory(), Budget())
    held = (solution == box.lb) | (solution == box.ub)
    assert_allclose(y, solution, atol=1e-9)
    assert_array_equal(y[held], solution[held])


def test_sweeps_stop_soon_after_the_goal_is_reached():
    assert 1e-6 < np.abs(grid(12) @ membrane(grid(12), goal=1e-3) - 1).max() <= 1e-3


def test_a_goal_of_zero_is_pursued_as_far_as_rounding_allows():
    y = membrane(grid(12), goal=0, load=1e6)
    assert_allclose(grid(12) @ y, 1e6, rtol=1e-11)


def test_a_share_asks_for_digits_of_variables_that_are_below_the_goal():
    solution, x = np.full(64, 1e-9), np.full(64, 2e-9)
    problem = grid(8), orthant(64), x, grid(8) @ (x - solution)
    assert_array_equal(relax(*problem, 1e-3, SweepMemory(), Budget()), x)
    assert_allclose(relax(*problem, 1e-3, SweepMemory(), Budget(), 1e-6), solution, rtol=1e-4)


@pytest.mark.parametrize("side", [10, 40])
def test_omega_peaks_just_above_youngs_factor_however_the_grid_is_numbered(bursts, side):
    membrane(shuffled(grid(side)))
    best, highest = youngs_factor(side), max(omega for omega, _ in bursts)
    assert bursts[0][0] == 1
    assert 0.7 * (2 - best) < 2 - highest < 2 - best
    # At best, the error shrinks by omega - 1 in each sweep.
    assert sweeps_in(bursts) < 2 * np.log(1e-8) / np.log(best - 1)


def omega_after(monkeypatch, start, rate, radii):
    """After bursts that shrink the change by `rate` in each sweep, and suggest these radii."""
    quotients = [(1 - radius) / QUOTIENT_SHARE for radius in radii]

    class Scripted(Sweeper):
        def residual(self, *_):
            return len(quotients), 0

        def sweep(self, *arguments):
            return 7.0, 7.0 * rate ** arguments[-1]

        def rayleigh(self, _):
            return quotients.pop(0)

    monkeypatch.setattr(relaxation, "Sweeper", Scripted)
    memory = SweepMemory()
    memory.omega = start
    membrane(grid(3), memory)
    return memory.omega


YOUNG = {0.6: 2 / 1.8, 0.96: 2 / 1.28}  # by the radius


@pytest.mark.parametrize(
    ("start", "rate", "radii", "expected"),
    [
        (1.4, 0.55, [0.96], YOUNG[0.96]),
        (1.4, 0.42, [0.96], 1.4),
        (1.9, 0.42, [0.96], YOUNG[0.96]),
        (1.4, 0.9, [0.96, 0.6], YOUNG[0.96]),
        (1.4, 0.9, [0.96, 0.6, 0.6, 0.6], YOUNG[0.6]),
        (1.4, 0.9, [-0.5], 1),
    ],
    ids=[
        "rises after slow sweeps",
        "stays while they are nearly as fast as it allows",
        "falls whatever the rate",
        "follows the largest recent radius",
        "forgets an old one",
        "is never below one",
    ],
)
def test_omega_moves_to_youngs_factor_for_the_estimated_radius(
    monkeypatch, start, rate, radii, expected
):
    assert omega_after(monkeypatch, start, rate, radii) == approx(expected)


def test_omega_stays_below_two_where_the_matrix_is_not_definite(monkeypatch):
    assert 1.99 < omega_after(monkeypatch, 1.4, 0.9, [1.5]) < 2


def test_a_burst_lasts_while_the_error_shrinks_severalfold_but_keeps_the_clock_in_sight(
    monkeypatch, bursts
):
    membrane(grid(40))
    assert all((omega - 1) ** count < 0.2 for omega, count in bursts)
    assert 6 < max(count for _, count in bursts) < 30
    bursts.clear()
    monkeypatch.setattr(relaxation, "BURST_ENTRIES", 0)
    membrane(grid(10))
    assert {count for _, count in bursts} == {2}


def test_the_next_problem_starts_with_the_omega_that_was_found(bursts):
    membrane(grid(10), memory := SweepMemory())
    found = memory.omega
    bursts.clear()
    membrane(grid(10), memory, load=1 + vector(100) ** 2)
    assert bursts[0][0] == found > 1


def test_a_problem_whose_step_combines_earlier_ones_needs_no_sweep(bursts):
    matrix, memory, x = shuffled(grid(6)), SweepMemory(), np.full(36, 50.0)
    loads = vector(4 * 36).reshape(4, 36)
    for f in loads:
        relax(matrix, orthant(36), x, f, 1e-12, memory, Budget())
    bursts.clear()
    f = [2, -3, 0.5] @ loads[1:]
    y = relax(matrix, orthant(36), x, f, 1e-8, memory, Budget())
    assert not bursts and len(memory.steps) == RECYCLED_STEPS
    assert_allclose(matrix @ (y - x), -f, atol=1e-8)


def test_recycling_minimizes_the_energy_on_the_free_variables_whatever_the_lengths_of_the_steps():
    matrix, f, steps = grid(3), vector(9), vector(18).reshape(2, 9)
    box, x = Box(np.zeros(9), np.full(9, 5.0)), np.array([0.0, 1, 2, 3, 5, 4, 3, 2, 1])
    free = steps * ((x > 0) & (x < 5))
    weights = np.linalg.solve(free @ matrix @ free.T, -free @ f)
    given = np.vstack([1e-9 * steps[0], 1e9 * steps[1], np.zeros(9)])
    assert_allclose(_recycled(given, matrix, box, x, f), weights @ steps)


def test_a_memory_of_another_size_is_dropped():
    membrane(grid(4), memory := SweepMemory())
    assert_allclose(grid(5) @ membrane(grid(5), memory), 1)


def test_a_diagonal_that_is_not_positive_is_a_stall():
    with pytest.raises(Stall, match="positive diagonal"):
        membrane(csr([[2, 1], [1, -3]]))


def test_sweeps_that_diverge_stop_at_once_and_forget_their_omega(bursts):
    memory = SweepMemory()
    memory.omega = 1.5
    with pytest.raises(Stall, match="too slowly"):
        membrane(csr([[1, -9], [-9, 1]]), memory)
    assert len(bursts) == 1 and memory.omega == 1


@pytest.mark.parametrize(
    ("matrix", "least", "most"),
    [(chain(900), 100, 500), (grid(30), 600, 1200), (dominant(900), 1200, 2000)],
    ids=["narrow", "grid", "wide"],
)
def test_slow_sweeps_go_on_for_longer_where_factors_would_cost_more(
    monkeypatch, matrix, least, most
):
    counts = []

    class Stuck(Sweeper):
        def sweep(self, *arguments):
            counts.append(arguments[-1])
            return 7.0, 7.0

        def rayleigh(self, _):
            return 0.5

    monkeypatch.setattr(relaxation, "Sweeper", Stuck)
    with pytest.raises(Stall, match="too slowly"):
        membrane(matrix)
    assert least < sum(counts) < most


def test_the_time_limit_is_kept():
    with pytest.raises(Halt):
        membrane(grid(4), budget=expired())
