"""Steps that fit the function's own scale, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from cpsolve._derivatives.colouring import Colouring
from cpsolve._derivatives.ladder import ladder_hessian, ladder_jacobian
from cpsolve._numerics.sets.box import Box

# Each has the scale 1, and comes with its slope.
SHAPES = {
    "cancelling": (lambda s: np.exp(s) - 1, np.exp),
    "partly cancelling": (lambda s: s + (np.exp(s) - 1), lambda s: 1 + np.exp(s)),
    "periodic": (np.sin, np.cos),
    "wavy line": (lambda s: s + np.sin(s), lambda s: 1 + np.cos(s)),
    "saturating": (np.tanh, lambda s: np.cosh(s) ** -2),
    "bump on a line": (lambda s: 2 * s + np.exp(-s * s), lambda s: 2 - 2 * s * np.exp(-s * s)),
    "ramp on a line": (lambda s: s + np.clip(s, -2, 2), lambda s: 2),
    "logarithm": (lambda s: np.log(2 + s), lambda s: 1 / (2 + s)),
}


def box_of(size, lb=-np.inf, ub=np.inf):
    return Box(np.full(size, lb, float), np.full(size, ub, float))


def slope(fun, x, lb=-np.inf, ub=np.inf):
    def inside(y):
        assert lb <= y[0] <= ub
        return fun(y)

    x = np.array([x], float)
    return ladder_jacobian(inside, x, fun(x), box_of(1, lb, ub)).item()


@pytest.mark.seeds(3)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("place", ["zero", "tiny", "plain", "far"])
def test_a_slope_is_right_for_any_unit_origin_and_bound(shape, place, seed):
    rng, (fun, derivative) = np.random.default_rng(seed), SHAPES[shape]
    unit, height = 10 ** rng.uniform(-9, 9, 2)
    origin = unit * 10 ** rng.uniform(2, 9) * (place == "far")
    s = {"zero": 0, "tiny": 10 ** rng.uniform(-25, -5)}.get(place, rng.uniform(-1, 1))
    x = origin + unit * s
    expected = height / unit * derivative((x - origin) / unit)
    for bounds in {}, {"lb": x}, {"ub": x}:
        found = slope(lambda y: height * fun((y - origin) / unit), x, **bounds)
        assert found == approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("fun", "x", "lb", "expected"),
    [
        pytest.param(np.log, 1e-80, 0, 1e80, id="logarithm of a trace"),
        pytest.param(lambda x: 3 * x + x**2.5, 0, -np.inf, 3, id="edge of the domain"),
        pytest.param(lambda x: np.abs(x - 1e-8), 0, -np.inf, -1, id="kink nearby"),
        pytest.param(lambda x: np.maximum(x - 1e-7, 0), 0, 0, 0, id="flat up to a near kink"),
        pytest.param(lambda x: np.maximum(x - 5, 0), 0, 0, 0, id="flat up to a far kink"),
        pytest.param(lambda x: np.exp(x - 2.3e7), 2.3e7, -np.inf, 1, id="near overflow"),
        pytest.param(lambda x: x**2, 0, -np.inf, 0, id="vertex"),
        pytest.param(lambda x: np.exp(x / 1e13) - 1, 0, 0, 1e-13, id="huge unit"),
        pytest.param(
            lambda x: np.exp(x.astype("f")).astype(float), 0.7, 0, np.exp(0.7), id="single"
        ),
    ],
)
def test_awkward_points(fun, x, lb, expected):
    assert slope(fun, x, lb) == approx(expected, rel=1e-3, abs=0)


def test_a_fixed_variable_has_no_slope():
    assert slope(np.exp, 2, 2, 2) == 0


def test_the_rows_of_one_column_get_steps_of_their_own():
    rates, x = np.array([1e-7, 1, 1e8]), np.zeros(1)
    found = ladder_jacobian(lambda y: np.exp(rates * y), x, np.ones(3), box_of(1))
    assert found.ravel() == approx(rates, rel=1e-6, abs=0)


@pytest.mark.parametrize(("spread", "most_calls"), [(0, 4), (6, 80)])
def test_a_pattern_costs_some_calls_for_each_colour(spread, most_calls):
    rng, calls = np.random.default_rng(0), []
    band = sp.diags_array([-1.0, 3, 0.5], offsets=[-1, 0, 1], shape=(200, 200), format="csr")
    units, origins = 10 ** rng.uniform(-spread, spread, 200), 10 ** rng.uniform(0, spread, 200)
    x = units * (origins + rng.uniform(0, 1, 200))

    def fun(y):
        calls.append(y)
        return band @ np.sin(y / units - origins)

    found = ladder_jacobian(fun, x, fun(x), box_of(200), Colouring(band))
    expected = band.toarray() * np.cos(x / units - origins)
    assert np.allclose(found.toarray() * units, expected, rtol=1e-5, atol=0)
    assert len(calls) <= 1 + 3 * most_calls


@pytest.mark.seeds(3)
@pytest.mark.parametrize("far", [False, True])
def test_a_hessian_is_right_for_any_units_and_origin(far, seed):
    rng = np.random.default_rng(seed)
    units, s = 10 ** rng.uniform(-6, 6, 3), rng.uniform(-1, 1, 3) * [1, 1e-9, 1]
    origins = far * units * 10 ** rng.uniform(2, 6, 3)

    def fun(y):
        a, b, c = (y - origins) / units
        return np.array([np.exp(a + 2 * b) - b + np.cos(c)])

    found = ladder_hessian(fun, origins + units * s, box_of(3), slice(0, 2))
    expected = np.exp(s[0] + 2 * s[1]) * np.array([[1, 2, 0], [2, 4, 0]])
    assert found * np.outer(units[:2], units) == approx(expected, rel=1e-3, abs=1e-4)
