"""One step of `InteriorPoint`, against Mehrotra's and Gondzio's formulas, and its merit.

For ``x >= 0`` with multipliers z, Newton's equations are ``f + M dx = z + dz`` and
``x z + z dx + x dz = target``. So each answer dx of the linear solver tells what it has aimed at.
"""

from itertools import pairwise

import numpy as np
import pytest
from by_hand import Run

from cpsolve import LCP, MCP
from cpsolve._numerics.sets.box import max_norm
from cpsolve.directions import interior_point
from cpsolve.directions.interior_point import CORRECTORS, InteriorPoint

FRACTION, SIZE = 0.95, 5


class Trial:
    """One answer of the linear solver."""

    def __init__(self, x, z, dx, dz):
        self.dx, self.dz, self.mu = dx, dz, np.mean(x * z)
        self.targets = x * z + z * dx + x * dz
        self.products = lambda t: (x + t * dx) * (z + t * dz)
        limits = -np.r_[x, z] / np.r_[dx, dz]
        self.reach = min(FRACTION * limits[limits > 0].min(initial=np.inf), 1)


class Stride:
    """The first step from a random interior point, which is more or less off centre."""

    def __init__(self, seed, monkeypatch):
        rng = np.random.default_rng(seed)
        root, skew = rng.normal(size=(2, SIZE, SIZE))
        matrix = root @ root.T + skew - skew.T + np.eye(SIZE)
        x, z = np.exp(rng.normal(size=(2, SIZE)) * rng.uniform(0.1, 1.5))
        f = z + rng.normal(size=SIZE) * 10 ** rng.uniform(-1, 1.5)
        monkeypatch.setattr(interior_point, "entry", lambda *_: (x.copy(), z.copy()))
        self.run = Run(InteriorPoint(FRACTION), LCP(matrix, f - matrix @ x), np.full(SIZE, 0.3))
        self.x, self.z, self.path = x, z, self.run.path()
        self.trials = [Trial(x, z, dx, f + matrix @ dx - z) for dx in self.run.solver.answers]
        self.predictor, self.corrector = self.trials[:2]
        foreseen = self.predictor.products(self.predictor.reach).mean()
        self.centring = min(foreseen / self.predictor.mu, 1) ** 3


@pytest.fixture
def strides(monkeypatch):
    return [Stride(seed, monkeypatch) for seed in range(40)]


def close_to(values):
    return pytest.approx(values, rel=1e-4, abs=1e-4)  # the proximal term is left out here


def test_the_predictor_aims_at_products_of_zero(strides):
    for stride in strides:
        assert stride.predictor.targets == close_to(0)


def test_mehrotras_corrector_aims_at_the_centre_less_the_predictors_error(strides):
    long = [stride for stride in strides if stride.predictor.reach > 0.1]
    assert long
    for stride in long:
        first = stride.predictor
        assert stride.corrector.targets == close_to(
            stride.centring * first.mu - first.dx * first.dz
        )


def test_the_error_of_a_very_short_predictor_counts_only_in_proportion(strides):
    short = [stride for stride in strides if stride.predictor.reach < 0.1]
    assert short
    for stride in short:
        first = stride.predictor
        error = first.reach * first.dx * first.dz
        assert stride.corrector.targets == close_to(stride.centring * first.mu - error)


def test_gondzios_correctors_move_the_outliers_of_a_longer_step_toward_the_centre(strides):
    pairs = [(stride, *pair) for stride in strides for pair in pairwise(stride.trials[1:])]
    assert pairs
    for stride, before, after in pairs:
        centre = max(stride.centring, 0.01) * before.mu
        products = before.products(min(1.5 * before.reach + 0.1, 1))
        mending = np.maximum(np.clip(products, centre / 10, 10 * centre) - products, -10 * centre)
        assert after.targets == close_to(before.targets + mending)


def gains(before, after):
    return after.reach > 1.01 * before.reach


def test_correctors_go_on_while_the_step_is_short_and_they_lengthen_it(strides):
    assert {len(stride.trials) for stride in strides} == {2, 3, 2 + CORRECTORS}
    for stride in strides:
        trials = stride.trials[1:]
        lengthened = [True] + [gains(*pair) for pair in pairwise(trials)]
        worthwhile = [
            gain and trial.reach < 0.9 for gain, trial in zip(lengthened, trials, strict=True)
        ]
        assert all(worthwhile[:-1])
        assert not worthwhile[-1] or len(trials) == 1 + CORRECTORS


def test_point_and_multipliers_move_by_the_last_trial_that_gained(strides):
    for stride in strides:
        *_, before, last = stride.trials
        best = last if last is stride.corrector or gains(before, last) else before
        x = stride.run.accept(stride.path, stride.path.at(1))
        assert x == close_to(stride.x + best.reach * best.dx)
        assert stride.path.barrier.gaps == close_to(x)
        assert stride.path.barrier.multipliers == close_to(stride.z + best.reach * best.dz)


def parabola(x):
    return np.where(x < 50, 3 + 2 * x + 0.4 * x**2, np.nan)


@pytest.fixture
def enter(monkeypatch):
    """A run on one variable, which enters at its start with the multiplier z."""

    def run_from(problem, x, z):
        monkeypatch.setattr(
            interior_point, "entry", lambda linear, *_: (linear.point.x, np.array([z]))
        )
        return Run(InteriorPoint(0.6), problem, [x])

    return run_from


def test_the_merit_of_an_affine_problem_falls_with_the_share_of_newtons_step(enter):
    path = enter(LCP([[2]], [3]), x=1.5, z=4.0).path()
    errors = (6 - 4) + 1.5 * 4  # the function less its multiplier, and mu
    assert 0.3 < path.reach < 0.9
    assert path.merit(path.origin) == pytest.approx(errors)
    assert path.merit(path.at(0.4)) == pytest.approx((1 - 0.4 * path.reach) * errors)
    assert path.decrease(0.4, 99.0) == pytest.approx(0.4 * path.reach * errors)


def test_the_merit_is_never_below_the_norm_of_the_system():
    path = Run(InteriorPoint(), LCP(np.eye(2), [3, 4], lb=-np.inf), [0, 0]).path()
    assert path.merit(path.origin) == pytest.approx(5)


def test_the_merit_of_a_nonlinear_problem_adds_the_error_of_the_model(enter):
    path = enter(MCP(parabola, lb=0), x=1.5, z=4.0).path()
    point = path.at(0.7)
    promised = path.merit(path.origin) - path.decrease(0.7, 99.0)
    assert path.merit(point) == pytest.approx(promised + 0.4 * (point.x[0] - 1.5) ** 2)


def test_the_merit_is_infinite_off_the_path_and_where_the_function_is_undefined(enter):
    run = enter(MCP(lambda x: np.where(x > 1, 3 + 2 * x, np.nan), lb=0), x=1.5, z=4.0)
    path = run.path()
    assert path.merit(run.system.evaluate(np.array([1.4]))) == np.inf
    assert path.merit(path.at(1)) == np.inf


def test_a_part_of_a_step_moves_the_multipliers_by_that_part(enter):
    changes = []
    for t in (1, 0.3):
        run = enter(LCP([[2]], [3]), x=1.5, z=4.0)
        run.step(t)
        changes.append(run.offer._barrier.multipliers - 4)
    assert max_norm(changes[0]) > 0.1 and changes[1] == pytest.approx(0.3 * changes[0])


def test_a_part_of_the_first_step_leaves_the_gaps_of_the_point_that_was_reached():
    run = Run(InteriorPoint(), LCP([[2]], [-30], lb=1), [1])
    assert run.step(0.3) - 1 == pytest.approx(run.offer._barrier.gaps)


@pytest.mark.parametrize("t", [1, 0.5])
def test_a_gap_below_the_rounding_of_x_is_kept_apart(enter, t):
    run = enter(LCP([[2]], [3], lb=1), x=np.nextafter(1, 2), z=5.0)
    run.step(t)
    gap = (1 - 0.6 * t) * np.spacing(1.0)
    assert run.offer._barrier.gaps == pytest.approx([gap], rel=1e-6, abs=0)
