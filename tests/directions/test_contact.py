"""What the directions for frictional contact promise.

Where all contacts stick, the law is the linear system ``W r + q = 0``. Each step can then be
compared with a few lines of linear algebra.
"""

import numpy as np
import pytest
from by_hand import Run

from cpsolve import LCP, Contact
from cpsolve.directions import ContactSweeps, Proximal, ProximalNewton, Relaxation
from cpsolve.strategy import Stall

MASSES = np.repeat([1.0, 2.0, 0.6], 2)
SPREAD = np.random.default_rng(0).uniform(0.2, 1, (6, 6)) + 0.9 * np.eye(6)
W = SPREAD @ SPREAD.T * np.outer(MASSES, MASSES)
COMPLIANCE = W.diagonal().reshape(3, 2).mean(axis=1).repeat(2)
SOLUTION = np.array([30, 2, 20, -3, 40, 1.5])
Q, START = -W @ SOLUTION, np.array([31, 1.5, 20.7, -2.6, 38, 1.8])
STICKING = Contact(W, Q, [0.9, 0.8, 0.7])


def gauss_seidel(r, sweeps=1):
    r = r.copy()
    for own in [slice(0, 2), slice(2, 4), slice(4, 6)] * sweeps:
        r[own] -= np.linalg.solve(W[own, own], (W @ r + Q)[own])
    return r


def anderson(starts):
    """The affine combination of the sweeps' results whose changes, as velocities, cancel best."""
    results = np.array([gauss_seidel(r) for r in starts])
    changes = (results - starts) * COMPLIANCE
    weights = np.linalg.solve(changes @ changes.T, np.ones(len(starts)))
    return weights @ results / weights.sum()


def mixed_regimes():
    """A contact that sticks, one that slides and one that is open, with their impulses."""
    r, u = np.array([3, 0.5, 2, -0.8, 0, 0]), np.array([0, 0, 0, 1.5, 2.5, -0.7])
    return Contact(W, u - W @ r, [0.6, 0.4, 0.3]), r


@pytest.mark.parametrize("sweeps", [1, 3])
def test_an_iteration_is_so_many_sweeps_of_block_gauss_seidel(sweeps):
    first, second = Run(ContactSweeps(sweeps), STICKING, START).steps(2)
    assert first == pytest.approx(gauss_seidel(START, sweeps), abs=1e-9)
    assert second == pytest.approx(gauss_seidel(first, sweeps), abs=1e-9)


@pytest.mark.parametrize("mixing", [1, 2])
def test_sweeps_go_on_from_andersons_mixture_of_so_many_earlier_results(mixing):
    run, starts = Run(ContactSweeps(sweeps=1, mixing=mixing), STICKING, START), [START]
    for _ in range(5):
        assert run.step() == pytest.approx(gauss_seidel(starts[-1]), abs=1e-5)
        starts.append(anderson(starts[-mixing - 1 :]))


def test_mixing_cuts_the_tail_of_a_linear_problem_off():
    plain, mixed = (Run(ContactSweeps(1, mixing), STICKING, START).steps(9) for mixing in (0, 7))
    assert np.abs(plain[-1] - SOLUTION).max() > 1e-2
    assert mixed[-1] == pytest.approx(SOLUTION, abs=1e-6)


def test_sweeps_start_from_the_point_that_they_are_given_if_it_is_not_their_own():
    run = Run(ContactSweeps(sweeps=1, mixing=2), STICKING, START)
    run.steps(3)
    run.move_to(elsewhere := 2 * SOLUTION - START)
    assert run.step() == pytest.approx(gauss_seidel(elsewhere), abs=1e-9)


def test_mixing_stays_at_an_exact_solution():
    run = Run(ContactSweeps(mixing=2), Contact(np.diag([2, 3]), [4, 1], [0.5]), [1, 0.2])
    assert (run.steps(4) == 0).all()


@pytest.mark.parametrize(
    "direction", [ContactSweeps(), ContactSweeps(mixing=5), ProximalNewton()], ids=repr
)
def test_sticking_sliding_and_open_contacts_are_told_apart(direction):
    problem, impulses = mixed_regimes()
    assert Run(direction, problem, np.zeros(6)).finish(60)[-1] == pytest.approx(impulses, abs=1e-7)


def slow_pairs(copies=1):
    """Two frictionless contacts that share a load. Each sweep leaves 0.81 of their error."""
    pair = np.kron([[2, 1.8], [1.8, 2]], np.eye(2))
    q = np.tile(-pair @ [30, 0, 50, 0], copies)
    return Contact(np.kron(np.eye(copies), pair), q, np.zeros(2 * copies)), np.zeros(q.size)


# At that rate, nine digits take about 90 sweeps.
def test_sweeps_end_early_if_their_rate_would_need_more_than_the_horizon():
    run = Run(ContactSweeps(sweeps=1, horizon=55), *slow_pairs())
    with pytest.raises(Stall, match="too slowly"):
        run.steps(15)


def test_sweeps_go_on_if_their_rate_meets_the_horizon():
    Run(ContactSweeps(sweeps=1, horizon=120), *slow_pairs()).finish(130)


def test_beyond_200_variables_the_horizon_grows_with_their_square_root():
    problem, start = slow_pairs(copies=200)  # 800 variables double it
    Run(ContactSweeps(sweeps=1, horizon=60), problem, start).steps(30)
    with pytest.raises(Stall, match="too slowly"):
        Run(ContactSweeps(sweeps=1, horizon=28), problem, start).steps(30)


def test_sweeps_that_overflow_end_the_run():
    pulling = np.kron([[1, -1e3], [-1e3, 1]], np.eye(2))
    run = Run(ContactSweeps(sweeps=100), Contact(pulling, [-1, 0, -2, 0], [0, 0]), np.zeros(4))
    with pytest.raises(Stall, match="diverge"):
        run.path()


def test_an_iterate_of_newtons_method_solves_the_proximal_problem():
    r = Run(ProximalNewton(first_shift=0.3), STICKING, START).step()
    assert W @ r + Q + 0.3 * COMPLIANCE * (r - START) == pytest.approx(0, abs=1e-9)


def test_the_shift_falls_while_newtons_method_copes_so_that_convergence_is_superlinear():
    iterates = Run(ProximalNewton(), STICKING, START).steps(4)
    errors = np.linalg.norm(iterates - SOLUTION, axis=1)
    rates = errors[1:] / errors[:-1]
    assert (np.diff(rates) < 0).all() and rates[-1] < 0.01


def test_a_load_on_more_contacts_than_it_needs_is_found_without_relaxing_the_law():
    twice = np.kron(np.ones((2, 2)), [[2, 0.5], [0.5, 3]])
    problem = Contact(twice, -twice @ [5, 1, 0, 0], [0.5, 0.5])
    r = Run(ProximalNewton(), problem, np.zeros(4)).finish(8)[-1]
    assert r[:2] + r[2:] == pytest.approx([5, 1])


def test_each_iterate_is_within_the_cones():
    problem, _ = mixed_regimes()
    iterates = Run(ProximalNewton(newton_steps=1), problem, START).finish(60)
    normal, tangential = iterates[1:, ::2], iterates[1:, 1::2]
    assert (np.abs(tangential) <= problem.mu * normal + 1e-12).all()


@pytest.mark.parametrize(
    ("direction", "twin"), [(ContactSweeps(), Relaxation()), (ProximalNewton(), Proximal())]
)
def test_on_a_box_each_is_its_counterpart(direction, twin):
    own, other = (Run(each, LCP(W, Q), np.abs(START)).step() for each in (direction, twin))
    assert own == pytest.approx(other)
