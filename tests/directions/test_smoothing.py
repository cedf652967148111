"""What `SmoothingNewton` promises: Newton's step on the smoothed function, and its rule for mu."""

import numpy as np
import pytest
from by_hand import Run, central_differences

from cpsolve import LCP, NCP
from cpsolve.directions import SmoothingNewton
from cpsolve.strategy import Point

START = np.array([1.5, 0.4, 2.0])


def fun(x):
    return np.array([x[0] ** 2 + 2 * x[1] - 4, 3 * x[1] - x[0] + 5, x[2] * (1 + x[0]) - 1.5])


def smoothed(x, mu):
    return x + fun(x) - np.sqrt(x**2 + fun(x) ** 2 + 2 * mu**2)


def unsmoothed_size(x):
    return np.sqrt(np.mean(smoothed(x, 0) ** 2))


def mu_of(path):
    """Where both arguments are zero, each row of the smoothed function is -sqrt(2) mu."""
    zero = np.zeros(path.origin.x.size)
    return path.merit(Point(zero, zero, zero, zero)) / np.sqrt(2 * zero.size)


def test_mu_starts_at_a_multiple_of_the_root_mean_square():
    path = Run(SmoothingNewton(smoothing=0.3), NCP(fun), START).path()
    assert mu_of(path) == pytest.approx(0.3 * unsmoothed_size(START))


def test_the_step_is_newtons_for_the_smoothed_function():
    path = Run(SmoothingNewton(), NCP(fun), START).path()
    mu = mu_of(path)
    jacobian = central_differences(lambda x: smoothed(x, mu), START)
    newton = np.linalg.solve(jacobian, -smoothed(START, mu))
    assert path.at(0.5).x == pytest.approx(START + newton / 2, rel=1e-5)


def test_the_merit_is_the_norm_of_the_smoothed_function():
    path = Run(SmoothingNewton(), NCP(fun), START).path()
    point = path.at(0.3)
    assert path.merit(point) == pytest.approx(np.linalg.norm(smoothed(point.x, mu_of(path))))


def mu_before_and_after(t, x, **parameters):
    """A step of length t is accepted, and the next one sets out from x."""
    run = Run(SmoothingNewton(**parameters), NCP(fun), START)
    first = run.path()
    run.accept(first, first.at(t))
    run.move_to(x)
    return mu_of(first), mu_of(run.path())


def test_a_full_step_contracts_mu():
    before, after = mu_before_and_after(1, START, smoothing_contraction=0.3)
    assert after == pytest.approx(0.3 * before)


def test_a_shorter_step_shrinks_mu_less():
    before, after = mu_before_and_after(0.5, START, smoothing_contraction=0.3)
    assert 0.4 * before < after < 0.9 * before


def test_a_very_short_step_raises_a_small_mu():
    before, after = mu_before_and_after(1e-3, START, smoothing=1e-3)
    assert after > 2 * before


def test_mu_keeps_below_its_multiple_of_the_residual_while_convergence_is_fast():
    near = np.array([2.001, 0.002, 0.499])
    _, after = mu_before_and_after(1, near, smoothing=0.3)
    assert after == pytest.approx(0.3 * unsmoothed_size(near))


def test_convergence_is_superlinear():
    iterates = Run(SmoothingNewton(), NCP(fun), START).finish(12, searching=True)
    errors = np.abs(iterates - [2, 0, 0.5]).max(axis=1)
    assert errors[-1] < 1e-8 and errors[-1] < 1e-2 * errors[-2]


def test_a_singular_problem_with_a_line_of_solutions_is_solved():
    problem = LCP([[1, 2], [2, 4]], [-3, -6], lb=-np.inf)
    x = Run(SmoothingNewton(), problem, [4, 7]).finish(6)[-1]
    assert x[0] + 2 * x[1] == pytest.approx(3)
