"""The smoothed law of friction, and Newton's method on it with no fallback behind it."""

import hard_problems as hard
import numpy as np
import pytest

from cpsolve import Contact, solve
from cpsolve._numerics.friction.law import block_diagonal
from cpsolve.directions.contact_smoothing import smoothed_rows
from cpsolve.testing import make_system


def random_law(seed, dimension):
    rng, size = np.random.default_rng(seed), 4 * dimension
    root = rng.normal(size=(size, size))
    problem = Contact(root @ root.T, rng.normal(size=size), [0, 0.3, 1, 2])
    return make_system(problem).model.contact, rng.normal(size=size)


@pytest.mark.seeds(3)
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_slopes_are_those_of_the_rows(seed, dimension):
    law, r = random_law(seed, dimension)
    at = smoothed_rows(law, r, 0.5)
    slopes = block_diagonal(at.in_impulses) + block_diagonal(at.in_velocities) @ law.W
    changes = [smoothed_rows(law, r + step, 0.5).rows - at.rows for step in 1e-7 * np.eye(r.size)]
    assert slopes.toarray() == pytest.approx(np.transpose(changes) / 1e-7, abs=1e-4)


@pytest.mark.seeds(3)
@pytest.mark.parametrize("dimension", [2, 3])
def test_without_a_width_the_rows_are_alart_and_curniers(seed, dimension):
    law, r = random_law(seed, dimension)
    exact = law.cones.alart_curnier(r, law.times(r, law.q))
    assert smoothed_rows(law, r, 1e-14).rows == pytest.approx(exact, abs=1e-12)


@pytest.mark.seeds(2)
@pytest.mark.parametrize("shake", [0, 0.01, 0.3])
def test_each_contact_of_a_long_column_bears_the_weight_above_it(seed, shake):
    problem, start = hard.shaken_column(5000, shake, seed)
    weights = 0.1 * np.random.default_rng(seed).uniform(0.5, 2, 5000)
    result = solve(problem, start, "contact-smoothing")
    assert result.success and result.nit < 40
    assert result.x[::3] == pytest.approx(weights[::-1].cumsum()[::-1], rel=1e-5)


def test_an_infinite_mu_is_left_to_other_methods():
    result = solve(Contact(np.eye(2), [-2, 3], [np.inf]), method="contact-smoothing")
    assert not result.success and "infinite mu" in result.message
