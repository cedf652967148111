"""Whatever would drop a derivative raises, with the user's line and what to write instead."""

import inspect
import math
from functools import cache

import numpy as np
import pytest
import scipy.fft
import scipy.ndimage
import scipy.sparse as sp
import scipy.stats
from pytest import approx
from scipy.optimize import brentq
from scipy.special import iv, logsumexp

from cpsolve import GNEP, MCP, Equation, Player, root, solve


def into_an_empty_array(x):
    out = np.empty(2)
    out[:] = x - 1  # here
    return out


def into_an_entry(x):
    out = np.zeros(2)
    out[0], out[1] = x - 1  # here
    return out


def by_ufunc_at(x):
    np.add.at(out := np.zeros(2), [0, 1], x)  # here
    return out - 1


def into_an_alias(x):
    total = alias = np.zeros(2)
    total += x  # here
    return alias - 1


def with_the_refusal_caught(x):
    try:
        return x + math.exp(x[0])  # here
    except TypeError:
        return x + 1e300


def through_asarray(x):  # here
    np.asarray(doubled := 2 * x)[0] = 0
    return doubled


def by_bisection(x):  # here
    low, high = np.zeros(2), np.full(2, 9.0)
    for _ in range(60):
        is_low = (middle := (low + high) / 2) ** 3 < x
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return low + x - 2


def from_the_last_call(x, last={"x": None}):  # here  # noqa: B006
    if not np.array_equal(x, last["x"]):
        last.update(x=x.copy(), value=x**2 - 1)
    return last["value"]


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (into_an_empty_array, "zeros_like"),
        (into_an_entry, "zeros_like"),
        (by_ufunc_at, "zeros_like"),
        (into_an_alias, "zeros_like"),
        (with_the_refusal_caught, "np.exp"),
        (through_asarray, "np.asarray"),
        (by_bisection, "bisect"),
        (from_the_last_call, "earlier call"),
        (lambda x: x - float(x[0]) / 2, "call of float"),
        (lambda x: [math.exp(x[0]), x[1]], "np.exp"),
        (lambda x: np.asarray(x, dtype=float), "dtype"),
        (lambda x: np.exp(np.array([x[0], 1.0])), "np.stack"),
        (lambda x: scipy.ndimage.laplace(x) + x, "np.convolve"),
        (lambda x: scipy.fft.fft(x).real, "np.fft"),
        (lambda x: scipy.stats.norm.cdf(x), "ndtr"),
        (lambda x: x - logsumexp(x), "logaddexp"),
        (lambda x: sp.diags_array(x) @ x, "must be constant"),
        (lambda x: iv(x, 1), "parameters"),
        (lambda x: np.linalg.eigvalsh(np.diag(x)), "another jac"),
        (lambda x: x - brentq(lambda y: y - x[0] / 2, -9, 9), "another jac"),
        (lambda x: x - cache(np.exp)(x[0]), "another jac"),
    ],
)
def test_a_lost_derivative_is_refused_with_its_line(function, advice):
    lines, first = inspect.getsourcelines(function)
    line = first + next((k for k, text in enumerate(lines) if "# here" in text), 0)
    with pytest.raises(TypeError, match=rf"(?s)test_refusals.py, line {line}:.*{advice}"):
        root(function, [0.3, 0.6], jac="numpy")


def test_the_line_is_named_behind_blocks_and_in_a_game():
    def rows(v):
        return {"a": by_bisection(v["a"])}

    with pytest.raises(TypeError, match=r"def rows\(v\)"):
        solve(MCP(rows, jac="numpy"), {"a": [0.3, 0.6]})
    with pytest.raises(TypeError, match=r"math\.cosh"):
        solve(GNEP([Player(1, lambda x: math.cosh(x[0]))], jac="numpy"), [1])


def test_an_error_of_the_function_s_own_stays_what_it_is():
    with pytest.raises(IndexError):
        solve(GNEP([Player(1, lambda x: x[3] ** 2)], jac="numpy"), [1])


def test_a_branch_that_is_first_taken_later_is_refused_then():
    with pytest.raises(TypeError, match=r"math\.exp"):
        root(lambda x: x - 3 if x[0] < 1 else [math.exp(x[0]) - 9], [0], jac="numpy")


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.abs(x - np.roll(x, 1)) / 4 + x - 1,
        lambda x: np.maximum(x, 0) - np.maximum(-x, 0) + np.sort(x) / 9 - 1,
        lambda x: (1e7 + x) - 1e7 - 1,
        lambda x: (1e9 + x) - 1e9 - 1,
        lambda x: np.sign(x) * np.abs(x) + x - 1,
        lambda x: np.sqrt(np.abs(x)) + x - 2,
    ],
)
def test_kinks_at_the_start_and_rounding_are_not_taken_for_wrong_slopes(function):
    assert solve(Equation(function, jac="numpy"), np.zeros(2000)).success


def test_numbers_that_outlive_their_call_are_constants():
    seen = []

    def function(x):
        seen.append(x.copy())
        return x**3 - 8 + 0 * sum(seen) + 0 * float(seen[0][0])

    assert root(function, [1.0], jac="numpy").x == approx(2)
    assert np.array(seen).dtype == float
