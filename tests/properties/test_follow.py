"""`follow` finds the planted events of a branch, however its problems are written."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx
from rewriting import Plain, Writing, cases

from cpsolve import LCP, MCP, Equation, follow


class Planted(NamedTuple):
    problem: Callable  # of t
    span: tuple
    first: list
    last: list
    folds: tuple = ()  # their values of t
    corners: tuple = ()  # for each: t, the variable, and whether it binds from there on
    crossings: tuple = ()


def s_curve(rng):
    """t is a cubic in x0 that turns at `up` and at `down`."""
    start, up, down, end = np.cumsum([1, *rng.uniform([1, 0.5, 1], [2, 1, 2])])

    def load(x):
        return (x - up) ** 2 * ((x - up) / 3 - (down - up) / 2)

    def problem(t):
        return Plain(Equation, lambda x: [load(x[0]) - t, x[1] ** 2 - x[0]])

    ends = [start, start**0.5], [end, end**0.5]
    return Planted(problem, (load(start), load(end)), *ends, folds=(0, load(down)))


def hairpin(rng):
    """The branch turns where x0 passes through zero, and leaves the span where it came in."""
    reach, level, tilt = rng.uniform(0.5, 2, 3)

    def problem(t):
        return Plain(Equation, lambda x: [level * np.cosh(x[0]) - t, x[1] - np.exp(tilt * x[0])])

    ends = ([x, np.exp(tilt * x)] for x in (reach, -reach))
    return Planted(problem, (level * np.cosh(reach), 0), *ends, folds=(level,))


def buckling(rng):
    """A column with a slight bias bends to one side. The straight branch passes close by."""
    bias, (straight, bent) = 10 ** rng.uniform(-5, -2), rng.uniform(0.5, 2, 2)

    def problem(t):
        return Plain(Equation, lambda x: [x[0] * (x[0] ** 2 - t) - bias, x[1] - 1 - x[0] ** 2])

    ends = [[x, 1 + x**2] for x in (bias / straight, bent)]
    return Planted(problem, [x**2 - bias / x for x, _ in ends], *ends)


def exchange(rng):
    """Two curves of x0 cross twice, and the branch keeps to the straight one."""
    first, second, end = np.cumsum(rng.uniform(0.5, 1.5, 3))
    slope, bend = rng.uniform(0.5, 2, 2)

    def problem(t):
        def fun(x):
            gap = x[0] - 1 - slope * t
            return [gap * (gap - bend * (t - first) * (t - second)), x[1] - x[0] ** 2]

        return Plain(Equation, fun)

    ends = ([x, x**2] for x in (1, 1 + slope * end))
    return Planted(problem, (0, end), *ends, crossings=(first, second))


def capped_arch(rng):
    """x0 rises along a parabola, stays at its cap for a while, and falls again."""
    binds, frees, end = np.cumsum(rng.uniform(0.5, 1.5, 3))
    cap = rng.uniform(6, 9)

    def arch(t):
        return cap - (t - binds) * (t - frees)

    def problem(t):
        return Plain(MCP, lambda x: [x[0] - arch(t), x[1] ** 3 - x[0]], ub=[cap, np.inf])

    ends = ([arch(t), np.cbrt(arch(t))] for t in (0, end))
    return Planted(problem, (0, end), *ends, corners=((binds, 0, True), (frees, 0, False)))


def cascade(rng):
    """x0 fills from zero and drives x1, which begins later and is full sooner."""
    *times, end = np.cumsum(rng.uniform(0.5, 1.5, 5))
    rate, gain = rng.uniform(0.5, 2, 2)
    levels = rate * (np.array(times) - times[0])
    full = [levels[3], gain * (levels[2] - levels[1])]

    def problem(t):
        def fun(x):
            return [x[0] - rate * (t - times[0]), x[1] - gain * (x[0] - levels[1])]

        return Plain(LCP, fun, 0, full)

    corners = zip(times, [0, 1, 1, 0], [False, False, True, True], strict=True)
    return Planted(problem, (0, end), [0, 0], full, corners=tuple(corners))


def tides(rng):
    """x0 is the depth over a bank, which falls dry once in each period."""
    periods, wet = rng.integers(1, 4), rng.uniform(0.5, 2.5)

    def problem(t):
        return Plain(LCP, lambda x: [x[0] + np.cos(wet) - np.cos(t), x[1] - x[0] - 2], 0)

    highs, full = 2 * np.pi * np.arange(periods + 1), 1 - np.cos(wet)
    corners = [(t + wet, 0, True) for t in highs[:-1]] + [(t - wet, 0, False) for t in highs[1:]]
    return Planted(problem, (0, highs[-1]), *[[full, full + 2]] * 2, corners=sorted(corners))


def relay(rng):
    """x0 leaves its lower bound at `on`, and t must fall back to `off` before it is at the top."""
    off, on, end = np.cumsum(rng.uniform(0.5, 1.5, 3))
    low, high = np.cumsum(rng.uniform(0.5, 2, 2))

    def problem(t):
        def fun(x):
            return [on - t - (on - off) * (x[0] - low) / (high - low), x[1] - x[0] - t]

        return Plain(LCP, fun, [low, -np.inf], [high, np.inf])

    corners = (on, 0, False), (off, 0, True)
    return Planted(problem, (0, end), [low, low], [high, high + end], (on, off), corners)


FAMILIES = {
    s_curve: Equation,
    hairpin: Equation,
    buckling: Equation,
    exchange: Equation,
    capped_arch: MCP,
    cascade: LCP,
    tides: LCP,
    relay: LCP,
}


@pytest.mark.seeds(1)
@cases(FAMILIES, [])
def test_the_branch_does_not_depend_on_the_writing(family, way, exact, seed):
    rng = np.random.default_rng(seed)
    planted = family(rng)
    writing = Writing(way, 2, exact, rng)

    def plain_time(t):
        return (t - writing.epoch) / writing.clock

    branch = follow(
        lambda t: writing.problem(planted.problem(plain_time(t))),
        writing.point(planted.first),
        writing.epoch + writing.clock * np.array(planted.span),
        max_points=300,
    )
    assert branch.success, branch.message

    last = {key: x[-1] for key, x in branch.x.items()} if way == "blocks" else branch.x[-1]
    assert writing.plain_point(last) == approx(planted.last, abs=1e-5)
    folds = [plain_time(event.t) for event in branch.events if event.kind == "fold"]
    assert folds == approx(planted.folds, abs=1e-6)
    crossings = [plain_time(event.t) for event in branch.events if event.kind == "crossing"]
    assert crossings == approx(planted.crossings, abs=1e-5)
    corners = [
        (approx(plain_time(event.t), abs=1e-6), writing.plain_index(event.index), event.binds)
        for event in branch.events
        if event.kind == "bound"
    ]
    assert corners == list(planted.corners)
