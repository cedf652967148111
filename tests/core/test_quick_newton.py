"""The compiled solve behind plain calls of `root`, against the same steps in NumPy."""

import math
from contextlib import suppress

import numpy as np
import pytest
from spies import Spy

from cpsolve import Equation, root, verify
from cpsolve._base.budget import Budget
from cpsolve._core.kernels.counted import Unusual
from cpsolve._core.kernels.equations import _LazyJudge
from cpsolve._core.kernels.quick_newton import MOST_VARIABLES, QuickNewton
from cpsolve._core.kernels.trail import Call
from cpsolve._verdict.rule import Tolerance

MATRIX = np.array([[4.0, -1.0, 0.5], [20.0, 50.0, -15.0], [-0.5, 1.0, 3.0]])
ROOT, START = np.array([0.7, -3.0, 12.0]), np.array([1.2, -2.1, 10.5])


def curved(x):
    return MATRIX @ (x - ROOT) + 0.2 * (x - ROOT)[::-1] ** 2


def slopes(x):
    return MATRIX + 0.4 * np.diag(x - ROOT)[::-1]


def solved(fun, start, jac=None, tol=1e-8, xtol=np.inf, args=()):
    """The finished solve, or None if it has given up."""
    start = np.array(start, float)
    call = Call(Tolerance(tol, 1e-8), Budget(), "newton", "auto", xtol=xtol)
    referee = _LazyJudge((fun, jac, args), start, None, call)
    newton = QuickNewton(fun, jac, args, start, None, call, referee, None, None)
    with np.errstate(all="ignore"), suppress(Unusual):
        return newton if newton.solve() else None
    return None


def test_with_a_jacobian_the_iterates_are_newton_s():
    fun, jac = Spy(curved), Spy(slopes)
    newton = solved(fun, START, jac)
    iterates = [START]
    while np.abs(curved(x := iterates[-1])).max() > 1e-8:
        iterates.append(x - np.linalg.solve(slopes(x), curved(x)))
    assert np.array(fun.points[:-2]) == pytest.approx(np.array(iterates), rel=1e-12)
    assert (newton.nfev, newton.njev) == (len(fun.points), len(jac.points))

    _, residuals, lengths, _, calls, _ = zip(*newton.history, strict=True)
    assert residuals == pytest.approx([np.abs(curved(x)).max() for x in iterates], abs=1e-11)
    assert lengths == (0, *[1] * (len(iterates) - 1)) and calls == (*range(1, len(iterates) + 1),)

    x, f, matrix = newton.answer()
    assert x == pytest.approx(ROOT) and (f == curved(x)).all()
    assert (matrix == slopes(jac.points[-1])).all()


def test_without_one_it_differences_once_and_then_updates_as_broyden_does():
    fun = Spy(curved)
    newton = solved(fun, START)
    steps = np.diag(np.finfo(float).eps ** 0.5 * np.abs(START))
    assert np.array(fun.points[1:4]) - START == pytest.approx(steps, rel=1e-6, abs=0)
    x, matrix = START, slopes(START)
    for point in fun.points[4:-2]:
        step = -np.linalg.solve(matrix, curved(x))
        matrix = matrix + np.outer(curved(x + step), step) / (step @ step)
        x = x + step
        assert point == pytest.approx(x, abs=1e-6)
    assert newton.njev == 1 and x == pytest.approx(ROOT)


def test_an_update_that_leads_uphill_gets_one_trial_and_is_then_replaced():
    fun = Spy(lambda x: np.where(x > 3, x - 1, 5 * x - 1))  # 7 -> 1, where the secant is too flat
    newton = solved(fun, [7])
    assert np.ravel(fun.points[:6]) == pytest.approx([7, 7, 1, -11, 1, 0.2], abs=1e-5)
    assert newton.njev == 2


def test_a_step_is_halved_until_it_is_below_the_largest_of_the_last_four_norms():
    def fun(x):
        return np.arctan(x - 2)

    def jac(x):
        return np.diag(1 / (1 + (x - 2) ** 2))

    x, norms, lengths = np.array([11.0]), [np.arctan(9)], []
    while norms[-1] > 1e-8:
        step, t = -fun(x) / jac(x)[0], 1
        while abs(fun(x + t * step)) > (1 - 1e-4 * t) * max(norms[-4:]):
            t /= 2
        x = x + t * step
        norms, lengths = [*norms, abs(fun(x)[0])], [*lengths, t]
    assert min(lengths) < 1 and (np.diff(norms) > 0).any()
    assert [step.t for step in solved(fun, [11], jac).history[1:]] == lengths


def test_after_a_stall_it_starts_again_along_the_dogleg_in_scaled_variables():
    start, trials = ROOT + np.array([1.1, -0.3, 0.2]), []

    def fun(x):
        """It has no value for the search and the full steps, nor for eight trials of the dogleg."""
        if (x == start).all():
            return curved(x)
        trials[-1].append(x - start)
        return curved(x) * (1 if len(trials) > 3 or len(trials[2:] and trials[2]) > 8 else np.nan)

    def jac(x):
        trials.append([])
        return slopes(x)

    assert solved(fun, start, jac).answer()[0] == pytest.approx(ROOT)
    scales = np.linalg.norm(slopes(start), axis=0)
    matrix, f = slopes(start) / scales, curved(start)
    newton, gradient = -np.linalg.solve(matrix, f), matrix.T @ f
    cauchy = -gradient * (gradient @ gradient) / np.sum((matrix @ gradient) ** 2)
    corners = [0, np.linalg.norm(cauchy), np.linalg.norm(newton)]
    for k, step in enumerate(trials[2][:9]):
        radius = corners[2] / 2**k
        expected = [np.interp(radius, corners, leg) for leg in np.c_[0 * f, cauchy, newton]]
        assert scales * step == pytest.approx(expected)
    assert corners[2] / 2**8 < corners[1] < corners[2] / 2  # both legs were tried


def test_slopes_that_a_huge_row_has_lost_to_rounding_are_taken_with_a_wide_step():
    fun = Spy(lambda x: x - 3e11)
    solved(fun, [2])
    assert np.ravel(fun.points[:4]) == pytest.approx([2, 2, 2.2, 3e11], rel=1e-3)


def test_a_root_at_zero_is_hit_exactly():
    x = solved(lambda x: [np.sin(x[0]) + x[0] ** 2, x[1] ** 2 - 2], [0.4, 1]).answer()[0]
    assert x[0] == 0 and x[1] == pytest.approx(2**0.5)


def test_a_tolerance_on_x_makes_it_go_on():
    def fun(x):
        return (x - 2) ** 2

    loose, tight = (
        solved(fun, [5], lambda x: np.diag(2 * x - 4), xtol=xtol) for xtol in (np.inf, 1e-7)
    )
    assert abs(tight.answer()[0] - 2) < 1e-9 < abs(loose.answer()[0] - 2) < 1e-7


@pytest.mark.seeds(5)
def test_what_it_accepts_the_verdict_accepts_in_any_units(seed):
    rng = np.random.default_rng(seed)
    rows, units = 10 ** rng.uniform(-12, 0, 3), 10 ** rng.uniform(-6, 6, 3)

    def fun(x):
        return rows * curved(x / units)

    x = solved(fun, units * START, lambda x: rows[:, None] * slopes(x / units) / units).answer()[0]
    assert verify(Equation(fun), x, x0=units * START) and x / units == pytest.approx(ROOT, rel=1e-5)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: np.exp(-x),
        lambda x: x**2 + 1e-10,
        lambda x: 1e-10 * (np.sign(x - 1.3) + 0.5),
        lambda x: 1 / x,
        lambda x: np.nan * x,
    ],
)
def test_it_gives_up_on_tails_near_misses_and_jumps(fun):
    assert solved(fun, [2]) is None


@pytest.mark.parametrize(
    "wrap", [list, tuple, np.array, lambda f: f[:, None], lambda f: np.repeat(f, 2)[::2]]
)
def test_a_value_may_come_in_any_plain_form(wrap):
    newton = solved(lambda x, shift: wrap(curved(x - shift)), START, args=(0.5,))
    assert newton.answer()[0] == pytest.approx(ROOT + 0.5)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [(lambda x: x[:2], None), (lambda x: {"a": x}, None), (curved, lambda x: {"a": slopes(x)})],
)
def test_anything_unusual_is_left_to_the_general_solve(fun, jac):
    assert solved(fun, START, jac) is None


def test_a_domain_error_is_stepped_back_from_but_raised_at_the_start():
    def fun(x):
        return [math.log(x[0]) + 1]

    assert solved(fun, [5]).answer()[0] == pytest.approx([1 / math.e])
    with pytest.raises(ValueError):
        solved(fun, [-5])


def test_a_system_that_would_overrun_its_arrays_is_refused():
    assert solved(lambda x: x - 3, np.full(MOST_VARIABLES, 7.0))
    with pytest.raises(ValueError, match="too large"):
        solved(lambda x: x - 3, np.full(MOST_VARIABLES + 1, 7.0))


@pytest.mark.parametrize("size", [1, 2, 80])
@pytest.mark.parametrize("fun", [lambda x: x**3 - 2 * x + 2, lambda x: x - 4, lambda x: x**2 + 1])
def test_a_solve_that_stalls_never_hands_the_function_a_nan(fun, size):
    def checked(x):
        assert np.isfinite(x).all()
        return fun(x)

    result = root(checked, np.zeros(size), bounds=(-3, 3))
    assert result.success == (fun(-3) < 0 < fun(3))
