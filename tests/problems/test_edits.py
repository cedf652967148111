"""An edit of a problem reaches the next solve, or is refused."""

import pickle
from copy import copy

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from cpsolve import (
    GNEP,
    LCP,
    MCP,
    NCP,
    VI,
    Contact,
    Equation,
    Player,
    check_equilibrium,
    library,
    read_nl,
    solve,
    verify,
)

FUNCTIONAL = [MCP, NCP, Equation, VI]


def shifted(x, goal):
    return x - goal


@pytest.mark.parametrize("kind", FUNCTIONAL)
@pytest.mark.parametrize("args", [(5.0,), 5.0])
def test_new_args_take_effect_and_leave_a_twin_alone(kind, args):
    problem = kind(shifted, args=(2.0,))
    twin = problem.fix(0, 2.0)
    problem.args = args
    assert solve(problem, [0]).x == pytest.approx([5])
    assert solve(problem.compile(), [0]).x == pytest.approx([5])
    assert solve(twin, [0]).fun == pytest.approx([0])


@pytest.mark.parametrize("kind", FUNCTIONAL)
def test_a_new_function_and_jacobian_take_effect(kind):
    problem, points = kind(shifted, args=(6.0,)).compile(), []
    assert verify(problem, [6.0])
    problem.fun = lambda x, goal: 2 * x - goal
    problem.jac = lambda x, goal: points.append(x) or [[2.0]]
    assert not verify(problem, [6.0])
    assert solve(problem.with_args(8.0), [0]).x == pytest.approx([4]) and points


def test_edits_reach_starts_in_blocks_and_complex_ones():
    problem = Equation(lambda v, goal: {"a": v["a"] - goal}, args=(2.0,))
    problem.args = (3.0,)
    assert solve(problem, {"a": 0.0}).x["a"] == pytest.approx(3)
    problem.fun, problem.args = shifted, (2j,)
    assert solve(problem, [1j]).x == pytest.approx([2j])


@pytest.mark.parametrize("lb", [3, [3, 3], np.array([3, 3]), np.array([3.0])])
def test_bounds_may_be_set_in_any_form_that_the_constructor_takes(lb):
    problem = NCP(shifted, args=([2.0, 5.0],))
    problem.lb = lb
    assert solve(problem, [0, 0]).x == pytest.approx([3, 5]) and repr(problem)


def test_an_array_that_was_assigned_can_still_be_changed_in_place():
    problem = LCP(2 * np.eye(2), [-2, -4])
    problem.q = q = np.array([-6.0, 2.0])
    problem.M = [[3, 0], [0, 1]]
    assert solve(problem).x == pytest.approx([2, 0])
    q[1] = -7
    assert solve(problem).x == pytest.approx([2, 7])


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("q", [1, 2, 3], "2 entries"),
        ("q", np.ma.masked_less([1.0, -1.0], 0), "finite"),
        ("M", np.eye(3), "shape"),
        ("ub", -1.0, "no feasible value"),
    ],
)
def test_an_edit_is_checked_as_an_argument_is(name, value, words):
    setattr(problem := LCP(np.eye(2), [-2, -4]), name, value)
    with pytest.raises(ValueError, match=words):
        solve(problem)


def test_bounds_that_are_crossed_in_place_are_refused():
    problem = LCP(np.eye(2), [-2, -4])
    problem.ub[1] = -1
    with pytest.raises(ValueError, match="variable 1 has no feasible value"):
        solve(problem)


# A unit mass lands at a speed of 1 and slides on, so its impulses are (1, -mu).
LANDINGS = {
    "dense": lambda: Contact(np.eye(2), [-1, 8], [0.5]),
    "sparse": lambda: Contact(sp.eye_array(2), [-1, 8], [0.5]),
    "bodies": lambda: Contact.from_bodies(np.eye(2), np.eye(2), [-1, 8], [0, 0], [0.5]),
}


@pytest.mark.parametrize("form", LANDINGS)
@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize(
    ("name", "impulses"), [("q", [2, -1]), ("mu", [1, -1]), ("W", [0.5, -0.25])]
)
def test_doubled_data_of_a_contact_take_effect(form, in_place, name, impulses):
    problem = LANDINGS[form]()
    assert solve(problem).x == pytest.approx([1, -0.5])
    data = getattr(problem, name)
    if in_place:
        data *= 2
    else:
        setattr(problem, name, 2 * data)
    assert solve(pickle.loads(pickle.dumps(problem))).x == pytest.approx(impulses)
    assert solve(problem).x == pytest.approx(impulses)


def test_bodies_keep_their_velocities_until_w_is_no_longer_theirs():
    problem = LANDINGS["bodies"]()
    problem.q = [-2, 8]  # the floor rises at a speed of 1
    assert solve(problem).velocities == pytest.approx([1, 7])
    problem.W = 2 * np.eye(2)
    assert "velocities" not in solve(problem)


def test_a_negative_friction_is_refused_after_an_edit_too():
    problem = LANDINGS["dense"]()
    problem.mu[0] = -1
    with pytest.raises(ValueError, match="negative"):
        solve(problem)


def seeker(index, goal):
    return Player(1, lambda x: (x[index] - goal) ** 2)


def test_edits_of_players_reach_their_game():
    game = GNEP([seeker(0, 2), seeker(1, 5)])
    game.lb[0] = 3
    game.players[1].ub = 4
    assert solve(game).x == pytest.approx([3, 4])
    game.players[1].constraints = LinearConstraint([[1, 1]], ub=6)
    assert solve(game).x == pytest.approx([3, 3])


def test_players_may_be_replaced_and_added():
    game = GNEP([seeker(0, 2)])
    game.players[0] = Player(1, lambda x: x[0] ** 2, bounds=(1, 9))
    assert solve(game).x == pytest.approx([1])
    game.players.append(seeker(1, 5))
    assert solve(game).x == pytest.approx([1, 5])


def test_a_game_from_casadi_may_become_variational():
    casadi = pytest.importorskip("casadi")
    a, b = casadi.SX.sym("a"), casadi.SX.sym("b")
    game = GNEP.from_casadi([a, b], [(a - 1) ** 2, 3 * (b - 1) ** 2], shared=[(a + b, -np.inf, 1)])
    game.variational = True
    assert solve(game).x == pytest.approx([0.25, 0.75])


def test_a_vi_from_casadi_keeps_its_constraints_under_a_new_function():
    casadi = pytest.importorskip("casadi")
    x, p = casadi.SX.sym("x"), casadi.SX.sym("p")
    problem = VI.from_casadi(x, x - 1, constraints=[(x - p, -np.inf, 0)], p=p, args=(3,))
    problem.fun = lambda x, p: x - 7
    assert solve(problem).x == pytest.approx([3])


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda: Equation(np.sin), ["bounds", "constraints", "jac_sparsity", "pieces"]),
        (lambda: GNEP([seeker(0, 2)]), ["shared"]),
        (lambda: seeker(0, 2), ["bounds"]),
        (LANDINGS["bodies"], ["lb", "ub", "M", "H", "f", "w"]),
    ],
)
def test_what_could_not_take_effect_is_refused(make, names):
    for name in names:
        with pytest.raises(AttributeError, match=f"{name} cannot be set"):
            setattr(make(), name, 1.0)


def test_a_subclass_may_use_those_names_for_itself():
    class Market(NCP):
        def __init__(self):
            self.bounds = "ours"
            super().__init__(shifted, args=(2.0,))

    assert Market().bounds == "ours" and solve(Market(), [0]).success


def test_a_problem_from_a_file_refuses_new_bounds(tmp_path):
    header = "g3 1 1 0; 1 1 0 0 1; 0 0; 0 0; 0 0 0; 0 0 0 1; 0 0 0 0 0; 1 0; 0 0; 0 0 0 0 0"
    path = tmp_path / "model.nl"
    path.write_text(f"{header};C0;n0;r;4 6;b;3;k0;J0 1;0 2;".replace(";", "\n"))
    problem, x0 = read_nl(path)
    assert solve(problem.compile(), {"x": x0}).x["x"] == pytest.approx([3])
    with pytest.raises(AttributeError, match="read from"):
        problem.lb = np.array([4.0])
    problem.lb[0] = 4
    with pytest.raises(ValueError, match="read from"):
        solve(problem, x0)


def test_check_equilibrium_sees_the_bounds_that_a_solve_sees():
    game = GNEP([Player(1, lambda x: (x[0] - 3) ** 2), Player(1, lambda x: (x[1] - x[0]) ** 2)])
    assert check_equilibrium(game.fix(0, 2), [2, 2])
    game.ub = [1, 5]
    assert check_equilibrium(game, [1, 1])
    assert check_equilibrium(game, [3, 3]).violation == pytest.approx(2)


def test_a_game_of_the_library_takes_another_player():
    game = copy(library.get("A11").problem)
    game.players = [Player(1, lambda x: (x[0] - 0.9) ** 2), game.players[1]]
    # The second player wants 1/2, within x[0] + x[1] <= 1.
    assert solve(game).x == pytest.approx([0.9, 0.1])


@pytest.mark.parametrize(
    "copied", [lambda p: p.with_args(4.0), lambda p: p.compile(), lambda p: p.fix(0, 4)]
)
@pytest.mark.parametrize("kind", [MCP, GNEP])
def test_an_edit_of_a_copy_leaves_the_original_alone(kind, copied):
    player = Player(2, gradient=shifted, bounds=(0, 9))
    original = GNEP([player], args=4.0) if kind is GNEP else MCP(shifted, 0, [9, 9], args=4.0)
    twin = copied(original)
    twin.ub[1] = 3
    assert solve(twin).x == pytest.approx([4, 3])
    assert solve(original).x == pytest.approx([4, 4])


def test_a_copy_has_its_own_matrix_and_its_own_blocks_of_bounds():
    linear, named = LCP(np.eye(2), [-2, -3]), MCP(lambda v: {"a": v["a"] - 4}, ub={"a": [9, 9]})
    twin = linear.fix(0, 2)
    twin.M[1, 1], twin.q[1], named.compile().ub["a"][0] = 2, -8, 1
    assert solve(twin).x == pytest.approx([2, 4])
    assert solve(linear).x == pytest.approx([2, 3])
    assert solve(named, {"a": np.zeros(2)}).x["a"] == pytest.approx([4, 4])


def test_edits_whose_labels_contradict_each_other_are_refused():
    pd, problem = pytest.importorskip("pandas"), LCP(np.eye(2), [0, 0])
    problem.q, problem.ub = pd.Series({"a": -2, "b": -0.5}), pd.Series({"b": 5, "a": 1})
    with pytest.raises(ValueError, match="put them in one order"):
        solve(problem)
