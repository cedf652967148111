"""The slopes of contacts, against closed forms and tight solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from cpsolve import Contact, SensitivityError, sensitivity, solve


@pytest.mark.parametrize(
    ("q", "slopes"),
    [
        pytest.param([3, 2], [[0, 0], [0, 0]], id="parts"),
        pytest.param([-3, 1], [[-0.5, 0], [0, -0.5]], id="sticks"),
        pytest.param([-3, 2], [[-0.5, 0], [0.2, 0]], id="slides"),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_each_state_has_its_own_slopes(q, slopes, unit):
    problem = Contact(2 * unit * np.eye(2), q, [0.4])
    assert unit * sensitivity(problem, solve(problem), np.eye(2)) == approx(np.array(slopes))


def planted(rng, d):
    """Impulses and velocities of contacts that part, stick, slide, and slide without friction."""
    mu, ways = np.r_[rng.uniform(0.3, 0.8, 3), 0], rng.normal(size=(4, d - 1))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    loads = rng.uniform(1, 2, 4) * [0, 1, 1, 1]
    r = np.c_[loads, -(mu * loads * [0, 0.5, 1, 1])[:, None] * ways]
    u = np.c_[[0.7, 0, 0, 0], np.array([[1.3], [0], [0.6], [0.9]]) * ways]
    return r.ravel(), u.ravel(), mu


@pytest.mark.seeds(1)
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("velocities", [None, 20, 70], ids=["W", "bodies", "no W"])
def test_coupled_contacts_have_the_slopes_of_tight_solves(velocities, d, seed):
    rng, m = np.random.default_rng(seed), velocities or 20
    r, u, mu = planted(rng, d)
    M = sp.diags_array([0.3, 2, 0.4], offsets=[-1, 0, 1], shape=(m, m)).toarray()
    H = np.eye(m, r.size) + rng.normal(size=(m, r.size)) / m
    W = H.T @ np.linalg.solve(M, H)

    def build(change):
        q = u - W @ r + change
        return Contact.from_bodies(M, H, np.zeros(m), q, mu) if velocities else Contact(W, q, mu)

    dfun, weights = rng.normal(size=(2, r.size))
    ahead, behind = (solve(build(h * dfun), r, tol=1e-13).x for h in (1e-5, -1e-5))
    expected, problem = (ahead - behind) / 2e-5, build(0)
    result = solve(problem)
    assert sensitivity(problem, result, dfun) == approx(expected, abs=1e-5)
    total = sensitivity(problem, result, dfun, adjoint=weights)
    assert total == approx(weights @ expected, abs=1e-5)


@pytest.mark.parametrize(
    ("q", "held"),
    [
        pytest.param([-2, 0.6, 0.8], [-1, -2, -3], id="about to slip"),
        pytest.param([0, 0.6, 0.8], [0, 0, 0], id="grazing"),
        pytest.param([0, 0, 0], [0, 0, 0], id="at rest with no load"),
    ],
)
def test_a_contact_between_two_states_is_degenerate(q, held):
    problem = Contact(np.eye(6), [-1, 2, 0, *q], [0.5, 0.5])
    result, dfun = solve(problem), [0, 0, 0, 1, 2, 3]
    with pytest.raises(SensitivityError, match="contact 1 is on the edge"):
        sensitivity(problem, result, dfun)
    assert sensitivity(problem, result, dfun, degenerate="hold")[3:] == approx(held)
    # A parameter of the other contact does not feel the edge.
    assert sensitivity(problem, result, np.eye(6)[0]) == approx([-1, 0.5, 0, 0, 0, 0])


def test_a_parameter_that_keeps_a_contact_on_its_edge_has_slopes():
    problem = Contact(np.eye(3), q := np.array([-2, 0.6, 0.8]), [0.5])
    assert sensitivity(problem, solve(problem), q) == approx(-q)


def test_two_legs_in_one_place_have_a_slope_only_for_their_total_load():
    problem = Contact(np.tile(np.eye(2), (2, 2)), [-3, 4, -3, 4], [0.5, 0.5])
    result, dfun = solve(problem, [1, -0.5, 2, -1]), [1, 0, 1, 0]
    assert sensitivity(problem, result, dfun, adjoint=[0, 1, 0, 1]) == approx(0.5)
    with pytest.raises(SensitivityError, match="not isolated"):
        sensitivity(problem, result, dfun)
