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
    follow,
    library,
    solve,
    verify,
)


def bratu(side, dimensions=1, exact=True, unit=1.0):
    line = (
        sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)) * (side + 1) ** 2
    )
    matrix = sp.csr_array(line if dimensions == 1 else sp.kronsum(line, line))

    def family(t):
        def jac(x):
            return (matrix - sp.diags_array(t * np.exp(x / unit))) / unit

        return Equation(lambda x: matrix @ x / unit - t * np.exp(x / unit), jac=exact and jac)

    return family, np.zeros(matrix.shape[0])


def first_fold(family, x0, span):
    def stop(point):
        if point.x.max() > 2:
            raise StopIteration

    return follow(family, x0, span, callback=stop).events[0].t


@pytest.mark.parametrize(
    ("dimensions", "side", "exact", "known", "error"),
    [
        (1, 199, True, 3.513830719, 1e-8),
        (1, 199, False, 3.513830719, 1e-7),
        (2, 23, True, 6.808124423, 2e-5),
    ],
)
def test_bratus_folds_by_extrapolation(dimensions, side, exact, known, error):
    coarse, fine = (first_fold(*bratu(n, dimensions, exact), (0, 8)) for n in (side, 2 * side + 1))
    assert (4 * fine - coarse) / 3 == pytest.approx(known, abs=error)


def test_steps_do_not_depend_on_units():
    plain, *others = (follow(*bratu(20, unit=u), (0.5, 4)) for u in (1, 1e-6, 1e6))
    assert plain.success and plain.t[-1] == 0.5
    for other in others:
        assert other.t == pytest.approx(plain.t, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_breakpoints_of_an_lcp_are_exact(seed):
    rng = np.random.default_rng(seed)
    root, (q, d) = rng.normal(size=(8, 8)), rng.normal(size=(2, 8))
    M = root @ root.T + root - root.T + np.eye(8) / 10

    def family(t):
        return LCP(M, q + t * d, ub=1)

    branch = follow(family, None, (-3, 3), at=[0, 1])
    assert branch.success and {0, 1, 3} <= set(branch.t) and branch.events
    for event in branch.events:
        x, f = event.x[event.index], family(event.t).fun(event.x)[event.index]
        assert min(x, 1 - x) == pytest.approx(0, abs=1e-10) == f
        assert (solve(family(event.t + 1e-6)).x[event.index] in (0, 1)) == event.binds
    for t in np.linspace(-3, 3, 25):  # so no breakpoint is missing
        between = [np.interp(t, branch.t, column) for column in branch.x.T]
        assert between == pytest.approx(solve(family(t)).x, abs=1e-8)


def test_a_corner_that_turns_back_is_also_a_fold():
    branch = follow(lambda t: NCP(lambda x: 1 - t - x, names=["flow"]), [0], (0, 2))
    assert [(e.kind, e.name, e.binds) for e in branch.events] == [
        ("bound", "flow", False),
        ("fold", None, None),
    ]
    assert branch.events[0].t == pytest.approx(1) and branch.x[-1] == pytest.approx([1])
    assert branch.success and branch.t[-1] == 0


def test_an_s_curve_is_followed_without_a_jump():
    branch = follow(lambda t: Equation(lambda x: x**3 - 0.03 * x - t), [-2], (-8, 8), at=[0])
    assert [e.t for e in branch.events] == pytest.approx([0.002, -0.002], abs=1e-10)
    assert (np.diff(branch.x[:, 0]) > 0).all() and (branch.t == 0).sum() == 3


def test_ties_moving_bounds_and_blocks():
    def family(t):
        return MCP(
            lambda v: {"twins": v["twins"] - t, "led": v["led"] - 0.5}, {"led": t - 1}, {"twins": 1}
        )

    branch = follow(family, {"twins": np.zeros(2), "led": 0.0}, (0, 2))
    assert [e.name for e in branch.events] == ["twins[0]", "twins[1]", "led"]
    assert [e.t for e in branch.events] == pytest.approx([1, 1, 1.5])
    assert branch.x["led"] == pytest.approx(np.maximum(0.5, branch.t - 1))


def test_other_classes():
    def capped(t):
        return LinearConstraint([[1, 1]], ub=t)

    players = [Player(1, lambda x, k=k: (x[k] - 1) ** 2) for k in (0, 1)]
    for family in (
        lambda t: VI(lambda x: x - 1, constraints=capped(t)),
        lambda t: GNEP(players, capped(t), variational=True),
    ):
        branch = follow(family, [0, 0], (3, 0))
        (event,) = branch.events
        assert branch.success and event.t == pytest.approx(2) and event.binds and event.index == 2
        assert verify(family(branch.t[-2]), branch.x[-2], x0=[1, 1])
    branch = follow(lambda t: Contact(np.eye(2), [-1, t], [0.5]), None, (0, 1))
    assert branch.success and branch.x[:, 1] == pytest.approx(-np.minimum(branch.t, 0.5))


def test_a_branch_that_cannot_go_on_keeps_its_points():
    bounded = follow(lambda t: Equation(lambda x: x - t, bounds=(None, 1)), [0], (0, 2))
    assert not bounded.success and "bound" in bounded.message and bounded.t[-1] == pytest.approx(1)
    pole = follow(lambda t: Equation(lambda x: (1 - t) * x - 1), [1], (0, 2), max_points=200)
    assert not pole.success and (pole.t < 1).all() and pole.x[-1] > 100
    none = follow(lambda t: Equation(lambda x: x**2 + 1), [1], (0, 1))
    assert not none.success and none.x.shape == (0, 1)
    assert "time limit" in follow(*bratu(20), (0, 4), time_limit=0).message


def test_bad_input():
    with pytest.raises(ValueError, match="differ"):
        follow(lambda t: Equation(lambda x: x - t), [0], (1, 1))
    with pytest.raises(ValueError, match="as many equations"):
        follow(lambda t: Equation(lambda x: x.sum() - t), [0, 0], (0, 1))
    with pytest.raises(TypeError, match="problem must be"):
        follow(lambda t: t, [0], (0, 1))


def test_the_nose_of_a_power_grid_with_reactive_limits():
    entry = library.power_grid(6)
    grid, start = entry.problem, entry.starts[0]
    loads = grid.fun(start) * (np.arange(start.size) < 72)

    def family(t):
        return MCP(lambda x: grid.fun(x) + (t - 1) * loads, grid.lb, grid.ub, jac=grid.jac)

    branch = follow(family, start, (0.5, 40), max_points=150)
    nose = next(event.t for event in branch.events if event.kind == "fold")
    assert any(event.kind == "bound" and event.t < nose for event in branch.events)
    low, high, last = 0.5, 2.5, solve(family(0.5), start)
    while high - low > 1e-5:
        result = solve(family(middle := (low + high) / 2), last, options={"effort": 0.01})
        near = result.success and np.abs(result.x - last.x)[:72].max() < 0.5
        low, high, last = (middle, high, result) if near else (low, middle, last)
    assert nose == pytest.approx(low, abs=1e-3)


@pytest.mark.parametrize(
    ("response", "pole"),
    [(lambda t: 1 / (2 - t * t), 2**0.5), (lambda t: t / (1 - t), 1), (np.tan, np.pi / 2)],
)
def test_a_pole_in_t_ends_the_branch_without_events(response, pole):
    branch = follow(lambda t: Equation(lambda x: x - response(t)), [1], (0, 3))
    assert not branch.success and not branch.events and "infinity" in branch.message
    assert branch.t[-1] == pytest.approx(pole, abs=1e-6)


@pytest.mark.parametrize("pressure", [1e-4, 1e-6])
def test_folds_are_found_after_a_variable_has_shrunk_by_decades(pressure):
    def van_der_waals(volume):
        return 6.8 / (3 * volume - 1) - 3 / volume**2

    branch = follow(
        lambda p: Equation(lambda v: van_der_waals(v) - p), [6.8 / 3 / pressure], (pressure, 5)
    )
    volumes = np.sort(np.roots([3.4, -9, 6, -1]))[:0:-1]
    assert branch.success
    assert [event.t for event in branch.events] == pytest.approx(van_der_waals(volumes))


@pytest.mark.parametrize("eps", [0.04, 0.02])
def test_a_fold_at_a_tiny_t_is_reported_where_the_branch_turns(eps):
    branch = follow(lambda t: Equation(lambda x: t * np.exp(x / (1 + eps * x)) - x), [0], (0, 1))
    x = np.sort(np.roots([eps**2, 2 * eps - 1, 1]))
    exact = x * np.exp(-x / (1 + eps * x))
    assert [event.t for event in branch.events] == pytest.approx(exact, rel=1e-2, abs=0)


@pytest.mark.parametrize("end", [100, 200])
def test_shallow_pairs_of_folds_are_not_stepped_over(end):
    branch = follow(lambda t: Equation(lambda x: x + 1.05 * np.sin(x) - t), [0], (0, end))
    first = np.arccos(-1 / 1.05)
    exact = np.add.outer(2 * np.pi * np.arange(round(end / 2 / np.pi)), [first, 2 * np.pi - first])
    assert [event.x[0] for event in branch.events] == pytest.approx(exact.ravel(), abs=1e-4)
