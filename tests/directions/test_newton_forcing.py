"""Our own limits on the accuracy that the inexact Newton step asks for."""

import pytest
from one_step import RecordingSolver, linear_model

from cpsolve._model.model import DEFAULT_TOL
from cpsolve.directions import InexactNewton


def last_forcing(*residuals):
    solver = RecordingSolver()
    offer = InexactNewton(0.95).start(linear_model(2, 3, linear_solver=solver).system)
    for residual in residuals:
        offer(linear_model(2, residual))
    return solver.solved[-1].accuracy


def test_the_last_step_aims_at_a_tenth_of_the_tolerance_and_no_lower():
    assert last_forcing(3, 50 * DEFAULT_TOL) == pytest.approx(0.1 / 50)


def test_no_step_asks_for_more_than_ten_digits():
    assert last_forcing(3e12, 3e3) == pytest.approx(1e-10, rel=1e-6, abs=0)


def test_a_rise_of_the_residual_counts_as_no_progress():
    assert last_forcing(3, 30) == last_forcing(3, 3) == last_forcing(3) == pytest.approx(0.9)
