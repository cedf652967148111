"""`solve_all` finds a planted set of solutions, each once, however the problem is written."""

from itertools import product

import numpy as np
import pytest
from rewriting import Plain, Writing, cases

from cpsolve import LCP, MCP, Equation, solve_all


def crossing_lines(rng):
    """Two pairs of parallel lines meet in four points."""
    normals = np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2))
    near, far = rng.uniform(-2, -0.5, 2), rng.uniform(0.5, 2, 2)
    roots = [np.linalg.solve(normals, levels) for levels in product(*zip(near, far, strict=True))]
    return Plain(Equation, lambda x: (normals @ x - near) * (normals @ x - far)), roots


def waves_in_a_box(rng):
    """Of the endless roots of a sine, the bounds hold three."""
    first, period, tilt = rng.uniform(0.5, 1.5, 3)

    def fun(x):
        return [np.sin(np.pi * (x[0] - first) / period), x[1] - tilt * x[0]]

    roots = np.outer(first + period * np.arange(3), [1, tilt])
    return Plain(Equation, fun, [first - period / 2, -9], [first + 2.5 * period, 9]), roots


def bistable(rng):
    """x0 has a falling row, so it may be on either bound or between. x1 follows it down to zero."""
    middle, top = np.cumsum(rng.uniform(0.5, 2, 2))

    def fun(x):
        return [(middle - x[0]) * (1 + x[1] ** 2), x[1] + x[1] ** 3 - (x[0] - middle / 2)]

    def follower(x0):
        return max(
            0, *(root.real for root in np.roots([1, 0, 1, middle / 2 - x0]) if not root.imag)
        )

    return Plain(MCP, fun, 0, [top, np.inf]), [[x0, follower(x0)] for x0 in (0, middle, top)]


def switches(rng):
    """Both rows fall, so each variable has three places. The middle one of x1 depends on x0."""
    middles, tops = np.cumsum(rng.uniform(1, 2, (2, 2)), axis=0)
    pull = rng.uniform(-0.2, 0.2)
    roots = [
        [x0, x1] for x0 in (0, middles[0], tops[0]) for x1 in (0, middles[1] + pull * x0, tops[1])
    ]
    return Plain(LCP, lambda x: middles - x + np.array([0, pull]) * x[0], 0, tops), roots


FAMILIES = {crossing_lines: Equation, waves_in_a_box: Equation, bistable: MCP, switches: LCP}


@pytest.mark.seeds(1)
@cases(FAMILIES, [])
def test_the_solutions_do_not_depend_on_the_writing(family, way, exact, seed):
    rng = np.random.default_rng(seed)
    plain, roots = family(rng)
    writing = Writing(way, 2, exact, rng)
    problem = writing.problem(plain)

    # A search that has found them all would go on for a long time in vain.
    most = 1000 if isinstance(problem, LCP) else len(roots)
    found = solve_all(problem, writing.point(rng.uniform(0.8, 1, 2)), max_solutions=most)

    points = np.reshape([writing.plain_point(result.x) for result in found], (-1, 1, 2))
    matches = np.abs(points - roots).max(axis=2) < 1e-5
    assert matches.any(axis=1).all(), "one of them is no solution"
    assert matches.sum(axis=0).max() <= 1, "one of them is listed twice"
    assert not found.continuum
    assert len(found) == len(roots)
    assert found.complete or not isinstance(problem, LCP)
