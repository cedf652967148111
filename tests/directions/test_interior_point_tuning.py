"""How `InteriorPoint` moves its proximal term, when it crosses over, and when it starts anew."""

from types import SimpleNamespace

import numpy as np
import pytest
from by_hand import Run, WatchedSolver

from cpsolve import LCP, MCP
from cpsolve._base.status import Stall, Status
from cpsolve.directions import interior_point
from cpsolve.directions.interior_point import (
    CROSSOVER_SHIFT,
    FIRST_CROSSOVER,
    FIRST_SHIFT,
    JAMMED,
    MOST_JAMS,
    PATIENCE,
    SHIFT_FACTOR,
    SHORT_STEP,
    InteriorPoint,
    _Shift,
)

M, Q = np.array([[2.0, -1.0], [3.0, 4.0]]), np.array([-6.0, 5.0])
PROBLEM, START = LCP(M, Q), np.array([7.0, 2.0])


def test_the_shift_falls_and_rises_by_its_factor():
    shift = _Shift()
    shift.lower()
    assert shift.value / FIRST_SHIFT == pytest.approx(1 / SHIFT_FACTOR)
    shift.raise_()
    shift.raise_()
    assert shift.value / FIRST_SHIFT == pytest.approx(SHIFT_FACTOR)


def test_the_shift_never_falls_to_zero():
    shift = _Shift()
    for _ in range(300):
        shift.lower()
    assert 0 < shift.value < 1e-16


def free_run(slope, value, solver=None):
    """With no bound, the matrix is the slope plus the shift."""
    return Run(InteriorPoint(), LCP([[slope]], [value], lb=-np.inf), [0], solver)


def test_the_shift_rises_until_the_matrix_can_be_factored():
    run = free_run(0, 3, WatchedSolver(lambda matrix, options: matrix < 100 * FIRST_SHIFT))
    run.path()
    assert np.ravel(run.solver.matrices) / FIRST_SHIFT == pytest.approx(
        SHIFT_FACTOR ** np.arange(3)
    )


@pytest.mark.parametrize("fault", ["singular", "inaccurate", "infinite"])
def test_a_solver_that_always_fails_ends_the_run_once_the_shift_passes_one(fault):
    solver = WatchedSolver(lambda matrix, options: fault == "singular")
    solver.error = 0.1 * (fault == "inaccurate")
    solver.spoil = lambda answer: answer * (np.inf if fault == "infinite" else 1)
    with pytest.raises(Stall, match="no proximal term"):
        free_run(0, 3, solver).path()
    assert solver.matrices[-2] < 1 <= solver.matrices[-1]
    assert not any(options.insist for options in solver.options)


def test_a_corrector_that_is_not_finite_raises_the_shift():
    run = Run(InteriorPoint(), PROBLEM, START)
    run.step()
    spoilt = len(run.solver.answers) + 1
    run.solver.spoil = lambda answer: answer * (np.nan if len(run.solver.answers) == spoilt else 1)
    assert np.isfinite(run.step()).all() and run.offer._shift.value > FIRST_SHIFT


@pytest.mark.parametrize(
    ("slope", "value", "falls"),
    [(4 * FIRST_SHIFT, 3, True), (20 * FIRST_SHIFT, 3, False), (4 * FIRST_SHIFT, 1e-10, False)],
    ids=["a fifth of the error", "a twentieth", "within the tolerance"],
)
def test_the_shift_falls_if_it_keeps_a_step_from_removing_the_error(slope, value, falls):
    run = free_run(slope, value)
    run.path()
    assert (run.offer._shift.value < FIRST_SHIFT) == falls


def test_an_unbounded_set_of_solutions_does_not_draw_the_shift_down():
    """Any x[0] solves its row, so the barrier pushes it out as far as the shift allows."""
    run = Run(InteriorPoint(0.5), LCP([[0, 0], [0, 1e-3]], [0, -1e3]), [1, 1])
    run.steps(12)
    assert run.offer._shift.value == FIRST_SHIFT


@pytest.mark.parametrize("problem", [PROBLEM, MCP(lambda x: M @ x + Q, lb=0, jac=lambda x: M)])
def test_steps_at_once_end_where_as_many_single_steps_do(problem):
    singly = Run(InteriorPoint(0.5), problem, START).steps(3)[-1]
    assert Run(InteriorPoint(0.5, steps_at_once=3), problem, START).step() == pytest.approx(singly)


def test_a_function_that_is_not_linear_gets_single_steps():
    problem = MCP(lambda x: M @ x + Q + x**2 / 100, lb=0)
    singly = Run(InteriorPoint(0.5), problem, START).step()
    assert (Run(InteriorPoint(0.5, steps_at_once=3), problem, START).step() == singly).all()


@pytest.fixture
def crossovers(monkeypatch):
    """Each attempt is noted, and gives the next of the `targets`, or else fails."""
    log = SimpleNamespace(attempts=[], targets=[])

    def crossover(linear, bounds, closed, shift):
        log.attempts.append(SimpleNamespace(closed=list(closed), shift=shift))
        return log.targets.pop(0) if log.targets else None

    monkeypatch.setattr(interior_point, "crossover", crossover)
    return log


def mu_at_each_attempt(fraction, steps, scale, crossovers):
    """Relative to the first mu."""
    run, found = Run(InteriorPoint(fraction), LCP(M, scale * Q), scale * START), []
    barrier = run.path().barrier
    first = barrier.mu
    for _ in range(steps):
        mu, attempts = barrier.mu, len(crossovers.attempts)
        run.step()
        found += [mu / first] * (len(crossovers.attempts) - attempts)
    return found


@pytest.mark.parametrize("scale", [0.1, 1e3])
def test_a_crossover_is_tried_each_time_that_mu_has_fallen_a_hundredfold(crossovers, scale):
    first, second, *_ = mu_at_each_attempt(0.8, 10, scale, crossovers)
    assert FIRST_CROSSOVER / 6 < first < FIRST_CROSSOVER  # a step takes mu to a fifth at best
    assert first / 600 < second < first / 100
    assert crossovers.attempts[0].closed == [False, True]


@pytest.mark.parametrize("scale", [0.1, 1e3])
def test_after_short_steps_the_guess_of_the_face_waits_for_a_far_smaller_mu(crossovers, scale):
    first, *_ = mu_at_each_attempt(0.6, 28, scale, crossovers)
    assert 1e-8 < first / FIRST_CROSSOVER < 1e-6


def warm_run(x0):
    return Run(InteriorPoint(), PROBLEM, x0, after=Run(InteriorPoint(), PROBLEM, START))


def test_a_warm_start_takes_a_bound_for_binding_if_its_gap_is_below_its_pressure(crossovers):
    warm_run([3.5, 2]).step()  # the function is (-1, 23.5)
    assert [attempt.closed for attempt in crossovers.attempts] == [[False, True]]


def test_a_cold_start_tries_no_face_and_a_warm_one_leaves_it_after_a_failure(crossovers):
    Run(InteriorPoint(), PROBLEM, START).step()
    assert not crossovers.attempts
    warm_run(START).steps(2, t=0.5)
    assert len(crossovers.attempts) == 1


@pytest.mark.parametrize(("left", "stays"), [(0.4, True), (0.6, False)])
def test_steps_stay_on_a_face_while_they_halve_the_residual(crossovers, left, stays):
    run = warm_run([3, 0.01])  # the solution is (3, 0)
    crossovers.targets.append(target := np.array([3, 0.01 * left]))
    assert (run.step() == target).all()
    run.step()
    assert len(crossovers.attempts) == 1 + stays


def test_after_a_useless_crossover_the_steps_go_on_from_where_the_barrier_was_left(crossovers):
    undisturbed = Run(InteriorPoint(), PROBLEM, START).steps(5)
    crossovers.targets.append(astray := np.array([9.0, 0.0]))
    iterates = Run(InteriorPoint(), PROBLEM, START).steps(6)
    assert iterates[(iterates != astray).any(axis=1)] == pytest.approx(undisturbed)


@pytest.mark.parametrize(("shift", "expected"), [(1e-3, 1e-3), (1e-15, CROSSOVER_SHIFT)])
def test_a_crossover_has_no_tiny_shift(crossovers, shift, expected):
    run = warm_run(START)
    run.offer._shift.value = shift
    run.step()
    assert [attempt.shift for attempt in crossovers.attempts] == [expected]


@pytest.fixture
def boosts(monkeypatch):
    """That of each entry into the box."""
    seen, entry = [], interior_point.entry
    monkeypatch.setattr(
        interior_point, "entry", lambda *given: seen.append(given[2]) or entry(*given)
    )
    return seen


def creep(run, count):
    run.steps(count, t=SHORT_STEP / 2)


@pytest.mark.parametrize("scale", [1e-3, 50])
def test_short_steps_in_a_row_lead_to_a_fresh_start_far_inside(boosts, scale):
    run = Run(InteriorPoint(0.5), LCP(M, scale * Q), scale * START)
    creep(run, JAMMED)
    assert boosts == [0]
    run.path()
    assert boosts == [0, pytest.approx(1000 * max(run.x.max(), 1))]


def test_a_longer_step_ends_the_row(boosts):
    run = Run(InteriorPoint(0.5), PROBLEM, START)
    creep(run, JAMMED - 1)
    run.step(0.5)
    creep(run, JAMMED - 1)
    assert boosts == [0]


def test_a_step_is_short_too_if_the_bounds_make_it_so(boosts):
    Run(InteriorPoint(SHORT_STEP / 10), PROBLEM, START).steps(JAMMED + 1)
    assert len(boosts) == 2


@pytest.mark.parametrize(
    ("problem", "fresh_starts"),
    [
        (PROBLEM, MOST_JAMS),
        (MCP(lambda x: M @ x + Q, lb=0), MOST_JAMS),
        (MCP(lambda x: M @ x + Q + x**2 / 100, lb=0), 0),
    ],
)
def test_fresh_starts_are_few_and_for_affine_problems_alone(boosts, problem, fresh_starts):
    run = Run(InteriorPoint(0.5), problem, START)
    creep(run, JAMMED * (1 + fresh_starts))
    with pytest.raises(Stall, match="jammed"):
        run.path()
    assert len(boosts) == 1 + fresh_starts


def test_a_point_off_the_path_leads_to_a_fresh_start_without_a_boost(boosts):
    run = Run(InteriorPoint(), PROBLEM, START)
    run.accept(run.path(), run.system.evaluate(START + 1))
    run.path()
    assert boosts == [0, 0]


def watched(errors, reach):
    """The follower after steps with these errors, in units of the root of its first mu."""
    run = Run(InteriorPoint(), LCP(M, 100 * Q), START)
    unit = np.sqrt(run.path().barrier.mu)
    for error in errors:
        run.offer._watch(unit * error, reach)
    return run.offer


def test_steps_that_lower_the_error_by_a_fifth_now_and_then_are_progress():
    assert watched(0.5 * 0.95 ** np.arange(100), reach=0.5)._short_steps == 0


def test_many_steps_that_gain_less_count_as_a_jam():
    errors = 1e-7 * 0.99 ** np.arange(PATIENCE + 1)
    assert watched(errors[:-1], reach=0.5)._short_steps == 0
    assert watched(errors, reach=0.5)._short_steps == JAMMED


def test_idle_steps_at_a_tiny_error_mean_rounding():
    with pytest.raises(Stall):
        watched([1e-9] * (PATIENCE + 1), reach=0.5)


def test_a_few_long_steps_that_gain_nothing_mean_rounding():
    watched([0.1] * (PATIENCE // 4), reach=1)
    with pytest.raises(Stall) as ending:
        watched([0.1] * (PATIENCE // 4 + 1), reach=1)
    assert ending.value.status == Status.NO_PROGRESS


def test_the_error_that_is_watched_is_the_infeasibility_plus_the_root_of_mu(monkeypatch):
    monkeypatch.setattr(interior_point, "entry", lambda *_: (START, np.array([2.0, 25.0])))
    run, errors = Run(InteriorPoint(), PROBLEM, START), []
    run.offer._watch = lambda error, reach: errors.append(error)
    run.path()
    assert errors == pytest.approx([(34 - 25) + np.sqrt((7 * 2 + 2 * 25) / 2)])


def test_a_jam_that_the_error_has_shown_is_not_forgotten_after_a_long_step(boosts):
    run = Run(InteriorPoint(0.5), PROBLEM, START)
    path = run.path()
    run.offer._short_steps = JAMMED
    run.accept(path, path.at(1))
    run.path()
    assert len(boosts) == 2
