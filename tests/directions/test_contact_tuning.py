"""The safeguards of the contact directions, and how the shift of `ProximalNewton` moves."""

from itertools import chain, repeat

import numpy as np
import pytest
import scipy.sparse as sp
from by_hand import Run, WatchedSolver

from cpsolve import Contact
from cpsolve._numerics.friction.bodies import FREE_ENTRIES
from cpsolve._numerics.friction.mixing import Mixer
from cpsolve.directions.contact import (
    FORCING,
    SHIFTS,
    SHORTEST_STEP,
    TINY_SHIFT,
    ContactSweeps,
    ProximalNewton,
)
from cpsolve.strategy import Stall

W, COMPLIANCE = np.array([[2.0, 0.5], [0.5, 4.0]]), 3.0
SOLUTION, START = np.array([50.0, 2.0]), np.array([49.0, 2.5])
STICKING = Contact(W, -W @ SOLUTION, [0.8])


def mixer():
    """It takes the impulses before and after a sweep, and gives those to sweep next."""
    mixed = Mixer(3, np.full(2, COMPLIANCE)).mixed
    return lambda before, swept: mixed(np.array(before, float), np.array(swept, float))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_mixing_finds_the_limit_of_a_geometric_series_in_any_unit(unit):
    mix, way = mixer(), unit * np.array([3, -1])
    mix(0 * way, way)
    assert mix(way, 1.5 * way) / unit == pytest.approx([6, -2])


def test_changes_along_one_line_do_not_make_the_mixing_singular():
    mix = mixer()
    mixtures = [mix([r, 0], [1 + r / 2, 0]) for r in (0, 1, 1.5, 1.75)]
    assert mixtures[-1] == pytest.approx([2, 0])


def test_equal_changes_leave_nothing_to_mix():
    mix = mixer()
    mix([0, 0], [1, 2])
    assert mix([1, 2], [2, 4]) == pytest.approx([2, 4])


def test_a_mixture_that_more_than_doubles_the_least_change_is_dropped_with_its_history():
    mix = mixer()
    mix([0, 0], [4, 0])
    mix([4, 0], [6, 0])
    assert list(mix([8, 0], [8, 5])) == [6, 0]
    assert list(mix([6, 0], [7, 9])) == [7, 9]
    assert mix([7, 9], [7.5, 13.5]) == pytest.approx([8, 18])


def test_a_mixture_that_is_only_a_little_worse_is_kept():
    mix = mixer()
    mix([0, 0], [4, 0])
    mix([4, 0], [6, 0])
    assert mix([8, 0], [11, 0])[0] != pytest.approx(6)


def test_a_change_that_grows_before_any_mixture_is_no_reason_to_go_back():
    mix = mixer()
    mix([0, 0], [1, 0])
    assert mix([1, 0], [4, 0]) == pytest.approx([-0.5, 0])  # the fixed point of 1 + 3 r


def judge_sweeps(changes, horizon, enough=1e-6):
    sweeper = STICKING._law.sweeps(10, 0, horizon)
    sweeper._changes = list(changes)
    sweeper._require_promise(enough)


def test_the_rate_is_that_of_the_later_half_of_the_sweeps():
    changes = [1e9, 1e6, 1e3, 8, 4, 2, 1, 0.5]  # 19 more halvings to go
    judge_sweeps(changes, horizon=20)
    with pytest.raises(Stall):
        judge_sweeps(changes, horizon=18)


def test_sweeps_are_judged_only_after_an_eighth_of_the_horizon():
    judge_sweeps([3.0] * 9, horizon=80)
    with pytest.raises(Stall):
        judge_sweeps([3.0] * 11, horizon=80)


def test_two_sweeps_are_too_few_to_judge():
    judge_sweeps([3.0] * 2, horizon=1)


@pytest.mark.parametrize("enough", [5.0, 0.0])
def test_sweeps_that_are_accurate_enough_or_have_no_goal_are_not_too_slow(enough):
    judge_sweeps([3.0] * 11, horizon=8, enough=enough)


@pytest.mark.parametrize("speed", [1e-7, 1e3])
def test_sweeps_stop_only_well_within_both_the_tolerance_and_the_free_velocities(speed):
    pair, impulses = np.kron([[2, 1], [1, 2]], np.eye(2)), speed * np.array([3, 0, 5, 0])
    run = Run(ContactSweeps(sweeps=500), Contact(pair, -pair @ impulses, [0, 0]), np.zeros(4))
    assert run.step() == pytest.approx(impulses, rel=0, abs=min(1e-10, 1e-10 * speed))


def test_sweeps_refuse_bodies_whose_compliance_is_not_formed():
    size = 2 * int(FREE_ENTRIES**0.5)
    masses = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    problem = Contact.from_bodies(
        masses, np.eye(size), -np.ones(size), np.zeros(size), [0.5] * (size // 2)
    )
    with pytest.raises(Stall, match="too closely coupled"):
        Run(ContactSweeps(), problem, np.zeros(size)).path()


def work_of(direction, copies):
    problem = Contact(np.kron(np.eye(copies), W), np.tile(-W @ SOLUTION, copies), [0.8] * copies)
    run = Run(direction, problem, np.tile(START, copies))
    before = run.model.budget.work
    run.path()
    return run.model.budget.work - before


@pytest.mark.parametrize("direction", [ContactSweeps(), ProximalNewton()], ids=repr)
def test_the_work_that_is_booked_grows_with_the_contacts(direction):
    assert work_of(direction, 3) == pytest.approx(3 * work_of(direction, 1))
    assert work_of(direction, 1) > 0


def test_the_work_that_is_booked_grows_with_the_sweeps():
    assert work_of(ContactSweeps(6), 1) == pytest.approx(3 * work_of(ContactSweeps(2), 1))


def hampered(*shares, **parameters):
    """Newton's steps are scaled by these shares, of which the last is repeated.

    The problem is linear, so a share s leaves 1 - s of the proximal problem's residual.
    """
    shares = chain(shares, repeat(shares[-1]))
    solver = WatchedSolver(spoil=lambda answer: next(shares) * answer)
    return Run(ProximalNewton(**parameters), STICKING, START, solver)


def shifts(run):
    return [(matrix - W)[0, 0] / COMPLIANCE for matrix in run.solver.matrices]


def share_of_the_way(r, shift=1e-2):
    way = np.linalg.solve(W + shift * COMPLIANCE * np.eye(2), W @ (SOLUTION - START))
    return (r - START) @ way / (way @ way)


@pytest.mark.parametrize(("steps", "factor"), [(1, 1 / 8), (2, 1 / 8), (4, 1 / 2), (6, 1)])
def test_the_fewer_steps_a_proximal_problem_takes_the_faster_the_shift_falls(steps, factor):
    run = hampered(1 - (0.9 * FORCING) ** (1 / steps), first_shift=0.4)
    run.steps(2)
    assert shifts(run) == pytest.approx([0.4] * steps + [0.4 * factor] * steps)


def test_the_shift_has_a_floor():
    run = hampered(1, first_shift=2 * SHIFTS[0])
    run.step()
    assert run.offer._shift == SHIFTS[0]


def test_a_proximal_problem_that_is_only_partly_solved_gives_a_step_and_a_larger_shift():
    run = hampered(0.2, newton_steps=3)
    assert share_of_the_way(run.step()) == pytest.approx(1 - 0.8**3)
    run.step()
    assert shifts(run) == pytest.approx([0.01] * 3 + [0.05] * 3)


def test_after_failures_the_shift_rises_fast_while_it_is_tiny_and_then_slowly_to_its_limit():
    solver = WatchedSolver(refuses=lambda matrix, options: True)
    run = Run(ProximalNewton(first_shift=TINY_SHIFT / 2), STICKING, START, solver)
    with pytest.raises(Stall, match="no proximal problem"):
        run.path()
    tried = np.array(shifts(run))
    assert tried[1:] / tried[:-1] == pytest.approx([100] + [5] * (tried.size - 2))
    assert tried[-2] < SHIFTS[1] <= tried[-1]


def test_a_step_that_overshoots_is_halved_until_it_does_no_harm():
    assert share_of_the_way(hampered(5, newton_steps=1).step()) == pytest.approx(5 / 4)


def test_a_step_may_raise_the_residual_as_long_as_that_stays_below_the_first():
    r = hampered(0.7, 3, newton_steps=2).step()
    assert share_of_the_way(r) == pytest.approx(0.7 + 3 * 0.3)


def test_a_step_uphill_is_cut_to_the_shortest_and_taken():
    share = share_of_the_way(hampered(-1, 0.5, newton_steps=2).step())
    uphill = 1 - 2 * share  # the second step halves what is left, which is 1 + uphill
    assert SHORTEST_STEP / 2 < uphill <= SHORTEST_STEP


def test_the_next_centre_is_the_last_answer_before_its_projection_onto_the_cones():
    run = hampered(0.2, 1, newton_steps=1)
    run.move_to(outside := np.array([50.0, 70.0]))
    offered, centre = run.step(), outside + run.solver.answers[0]
    assert centre[1] > 0.9 * centre[0] and offered[1] == pytest.approx(0.8 * offered[0])
    twin = hampered(1, newton_steps=1, first_shift=run.offer._shift)
    twin.move_to(centre)
    assert run.step() == pytest.approx(twin.step())


def test_a_point_that_was_not_offered_becomes_the_centre():
    run = hampered(1, first_shift=0.8)
    run.step()
    run.move_to(START)
    assert share_of_the_way(run.step(), shift=0.1) == pytest.approx(1)


@pytest.mark.parametrize(("first_shift", "expected"), [(0.5, 0.1), (0.02, 0.02)])
def test_a_warm_start_takes_over_the_last_shift_if_that_is_smaller(first_shift, expected):
    earlier = hampered(1, first_shift=0.8)
    earlier.step()
    run = Run(ProximalNewton(first_shift), STICKING, START, after=earlier)
    run.step()
    assert shifts(run) == pytest.approx([expected])


def test_a_second_run_of_one_solve_starts_with_the_first_shift_again():
    earlier = hampered(1, first_shift=0.8)
    earlier.step()
    run = Run(ProximalNewton(0.5), STICKING, START, after=earlier)
    run.step()
    run.offer = ProximalNewton(0.5).start(run.system)
    run.step()
    assert shifts(run)[-1] == pytest.approx(0.5)
