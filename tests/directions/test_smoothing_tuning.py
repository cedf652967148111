"""The empirical parts of `SmoothingNewton`: how mu recovers, and the trace of a proximal term."""

import numpy as np
import pytest
from by_hand import Run

from cpsolve import LCP
from cpsolve._numerics.sets.box import Box
from cpsolve.directions.smoothing import SHORT_STEP, SmoothingNewton

PROBLEM, START = LCP([[2, -1], [3, 4]], [-20, 7]), np.array([3.0, 2.0])
RESIDUAL = 16  # that of the first row at the start


def mu_before_and_after(t, x=START, **parameters):
    run = Run(SmoothingNewton(**parameters), PROBLEM, START)
    run.step(t)
    before = run.offer._mu
    run.move_to(x)
    run.path()
    return before, run.offer._mu


@pytest.mark.parametrize("t", [2 * SHORT_STEP, 0.7])
def test_mu_contracts_in_proportion_to_the_step(t):
    before, after = mu_before_and_after(t, smoothing_contraction=0.25)
    assert after == pytest.approx(np.interp(t, [0, 1], [before, 0.25 * before]))


def test_a_very_short_step_raises_mu_tenfold_at_most():
    before, after = mu_before_and_after(SHORT_STEP / 2, smoothing=1e-4)
    assert after == pytest.approx(10 * before)


def test_mu_rises_no_higher_than_a_share_of_the_residuals_root():
    before, after = mu_before_and_after(SHORT_STEP / 2, smoothing=0.02)
    assert before < after < np.sqrt(RESIDUAL) / 2


def test_a_very_short_step_never_lowers_mu():
    before, after = mu_before_and_after(SHORT_STEP / 2, smoothing=3)
    assert after == before


def test_slow_progress_does_not_tie_mu_to_the_residual():
    before, after = mu_before_and_after(0.2, x=[4.5, 1.5], smoothing_contraction=0.9)
    assert after == pytest.approx(0.98 * before)


def proximal_term(value, lb):
    """What is added to the derivative of a constant function, at x = 1."""
    run = Run(SmoothingNewton(), LCP([[0]], [value], lb=lb), [1])
    run.path()
    box = Box(np.full(1, lb, float), np.full(1, np.inf))
    in_x, in_f = box.fischer_slopes(run.x, run.point.f, np.ones(1), run.offer._mu)
    return ((run.solver.matrices[0] - in_x) / in_f).item()


@pytest.mark.parametrize(("value", "term"), [(50, 1e-8), (3e-4, 3e-10), (1e-9, 1e-12)])
def test_the_proximal_term_follows_the_residual_between_a_cap_and_a_floor(value, term):
    assert proximal_term(value, -np.inf) == pytest.approx(term, rel=1e-6, abs=0)


def test_the_proximal_term_is_added_to_the_function_and_not_to_its_reformulation():
    assert proximal_term(2.5, 0) == pytest.approx(1e-8, rel=1e-4, abs=0)
