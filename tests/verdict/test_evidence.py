"""Success needs evidence of a root, wherever the origin is, and it means an accurate x."""

import numpy as np
import pytest
from scipy.linalg import hilbert
from scipy.stats import ortho_group

from cpsolve import NCP, Equation, batch, root, solve, verify

EPOCH = 1.8e9


def in_a_batch(fun, start):
    found = batch.root(lambda rows: np.array([fun(x) for x in rows]), np.array([start], float))
    return found.success[0], found.x[0]


def outcome(result):
    return result.success, result.x


DOORS = {
    "root": lambda fun, start: outcome(root(fun, start)),
    "solve": lambda fun, start: outcome(solve(Equation(fun), start)),
    "batch": in_a_batch,
}
by_each_door = pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)


@by_each_door
@pytest.mark.parametrize(
    ("fun", "start"),
    [
        (lambda c: 3 * c / (0.2 + c) - 3, 0.5),
        (lambda kelvins: 1e9 * np.exp(-9e3 / np.abs(kelvins)), 400),
        (lambda t: (t - EPOCH) ** 2 + 0.02, EPOCH + 700),
        (lambda t: np.exp(-40 / (0.01 + (t - 3e7) ** 2)), 3e7 + 2),
    ],
    ids=["saturation", "underflow", "a near miss at a date", "a dip at a date"],
)
def test_what_has_no_root_is_not_solved(fun, start, door):
    assert not door(fun, [start])[0]


@pytest.mark.parametrize("width", [1, 30, 600])
def test_the_floats_nearest_to_a_root_at_a_date_pass(width):
    ramp = Equation(lambda t: np.tanh((t - EPOCH) / width) + 0.4)
    assert verify(ramp, [EPOCH - width * np.arctanh(0.4)], x0=[EPOCH])


def test_the_curvature_at_a_date_is_no_rounding():
    assert not verify(Equation(lambda t: (t - EPOCH) ** 3 - 0.1), [EPOCH + 2], x0=[EPOCH + 900])


@by_each_door
def test_hilberts_system_is_solved_as_far_as_its_condition_allows(door):
    matrix, answer = hilbert(6), np.arange(1.0, 7)
    success, x = door(lambda x: matrix @ x - matrix @ answer, np.zeros(6))
    assert success and x == pytest.approx(answer, rel=1e-5)


@by_each_door
@pytest.mark.seeds(3)
def test_an_ill_conditioned_system_is_solved_accurately(door, seed):
    rng = np.random.default_rng(seed)
    left, right = ortho_group.rvs(4, 2, rng)
    matrix, answer = left * [1, 0.6, 0.3, 10 ** -rng.uniform(5, 8)] @ right, rng.uniform(1, 2, 4)
    success, x = door(lambda x: matrix @ x**3 - matrix @ answer**3, np.ones(4))
    assert success and x == pytest.approx(answer, rel=1e-4)


def test_a_trace_among_many_species_must_obey_its_own_law():
    def balances(c):
        return np.r_[c[0] * c[1] - 1e-18, c[1:-1] + c[2:] - 2, c[0] + c[-1] - 1]

    assert verify(Equation(balances), np.r_[1e-18, np.ones(49)])
    assert not verify(Equation(balances), np.r_[1e-15, np.ones(49)])


@pytest.mark.parametrize("unit", [1e-12, 1])
def test_a_gap_is_open_if_its_row_can_tell(unit):
    problem = NCP(lambda gap: gap / unit + 4)
    assert verify(problem, [1e-10 * unit])
    assert not verify(problem, [0.5 * unit])


def test_a_bracketed_root_with_an_infinite_slope():
    def flow(x, a):
        return np.copysign(np.abs(x * x - a) ** 0.5, x * x - a)

    found = batch.root(flow, 1, args=([2.0, 3.0],), bounds=(0, 4))
    assert found.success.all() and found.x**2 == pytest.approx([2, 3])


def test_a_row_that_underflows_all_along_spoils_no_fit():
    times = np.array([0, 1, 2, 2000])
    found = root(lambda p: p[0] * np.exp(-p[1] * times) - 3 * np.exp(-0.7 * times), [1, 1])
    assert found.success and found.x == pytest.approx([3, 0.7])


def test_a_root_with_an_infinite_slope_that_is_hit_exactly_passes_soon():
    assert root(lambda x: np.cbrt(x - 2), [2], options={"maxfev": 15}).success
