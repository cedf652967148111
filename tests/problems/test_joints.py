"""Contact problems with joints, with infinite friction, and with no contacts."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from cpsolve import Contact, Solver, solve, verify

ROD = np.array([[0.0], [1], [0], [-1]])  # two masses keep their distance sideways


def cart(G=ROD, b=(0,)):
    """Masses of 1 and 3 move sideways at 2. The first lands at a speed of 1, with a mu of 0.5."""
    return Contact.from_bodies(
        np.diag([1, 1, 3, 3]), np.eye(4, 2), [-1, 2, 0, 6], [0, 0], [0.5], (G, b)
    )


def test_a_joint_shares_the_friction():
    result = solve(pickle.loads(pickle.dumps(cart())))
    assert result.x == approx([1, -0.5]) and result.joint_impulses == approx([0.375])
    assert result.velocities == approx([0, 1.875, 0, 1.875])


def test_redundant_joints_do_no_harm_unless_they_contradict_each_other():
    G = np.c_[ROD, 2 * ROD, 0 * ROD]
    assert solve(cart(G, [1, 2, 0])).velocities == approx([0, 1.125, 0, 2.125])
    with pytest.raises(ValueError, match="contradict"):
        cart(G, [1, 2.001, 0])


def test_a_contact_that_joints_hold_takes_no_impulse():
    result = solve(cart(np.eye(4, 2) @ [[0.3, 0.7], [1.1, -0.2]], [0, 0]))
    assert result.success and result.velocities == approx([0, 0, 0, 2])


@pytest.mark.parametrize("count", [30, 400])
@pytest.mark.parametrize("linked", [2, 30])
def test_trains_of_any_length_brake_as_one_body_each(count, linked):
    count -= count % linked
    links = sp.kron(
        np.eye(count // linked),
        sp.eye_array(linked, linked - 1) - sp.eye_array(linked, linked - 1, k=-1),
    )
    G, ones = sp.kron(links, [[0], [1]]), sp.eye_array(2 * count)
    f = np.c_[-np.ones(count), np.resize([1, 3], count)].ravel()
    given = ones, ones, f, 0 * f, np.full(count, 0.5), (G, np.zeros(G.shape[1]))
    assert solve(Contact.from_bodies(*given)).velocities == approx(
        np.tile([0, 1.5], count), abs=1e-7
    )


@pytest.mark.parametrize(
    ("joints", "error"),
    [(ROD, TypeError), ((ROD.T, [0]), ValueError), ((ROD, [np.nan]), ValueError)],
)
def test_bad_joints_are_named(joints, error):
    with pytest.raises(error, match="joints"):
        Contact.from_bodies(np.eye(4), np.eye(4, 2), np.ones(4), [0, 0], [0.5], joints)


@pytest.mark.parametrize("method", ["auto", "piecewise-lm"])
def test_without_contacts_the_bodies_move_freely(method):
    problem = Contact.from_bodies(2 * np.eye(2), np.empty((2, 0)), [2, 4], [], [])
    result = solve(problem, solve(cart()), method)
    assert result.success and result.velocities == approx([1, 2]) and verify(problem, result)
    assert solve(Contact([], [], []), [], method).x.size == 0


@pytest.mark.parametrize(
    ("q", "r", "state"),
    [
        ([1, 2], [0, 0], "parts"),
        ([-1, 0.5], [2.894737, 2.105263], "sticks"),
        ([-1, 2], [0, -1 / 0.9], "slides"),
    ],
)
def test_infinite_friction_is_the_limit_of_large_friction(q, r, state):
    W = [[1, -0.9], [-0.9, 1]]
    result = solve(problem := Contact(W, q, [np.inf]))
    assert result.success and result.x == approx(r, abs=1e-6) and result.states[0] == state
    assert result.x == approx(solve(Contact(W, q, [1e5])).x, abs=1e-4)
    assert not verify(problem, result.x + np.array([0, 0.01]))


def test_newton_s_method_takes_infinite_friction_too():
    result = solve(
        Contact(np.eye(6) + 0.1, [-1, 2, 3, 4, 1, 1], [np.inf] * 2), method="proximal-newton"
    )
    assert result.success and list(result.states) == ["sticks", "parts"]
    assert result.fun[:3] == approx(0, abs=1e-8)


def test_a_contact_that_joints_hold_still_takes_no_impulse():
    eye = np.eye(2)
    result = solve(Contact.from_bodies(eye, eye, [-1, 0], [0, 0], [0.5], joints=(eye, [0, 0])))
    assert result.success and not result.x.any()
    assert result.joint_impulses == approx([1, 0])


def test_friction_that_is_given_in_flight_holds_at_the_next_touch():
    solver = Solver(Contact(np.eye(2), [-1, 2], [0.3]))
    solver.solve(W=[], q=[], mu=0.9)
    assert solver.solve(W=np.eye(2), q=[-1, 2]).fun == approx([0, 1.1])


def test_impulses_that_leave_the_velocities_no_digit_are_no_solution():
    """Two contacts wedge one body, so that equal impulses cancel."""
    W = np.kron([[1, -1], [-1, 1]], np.eye(2))
    wedged = Contact(W, [-1, 0, -1, 0], [np.inf] * 2)
    assert not verify(wedged, [1e17, 0, 1e17, 0]).success
