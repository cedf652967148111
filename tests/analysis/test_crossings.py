"""`follow` on textbook diagrams: crossings, switches, ties and the ways in which a branch ends."""

import math

import numpy as np
import pytest
from branch_models import bratu, duffing, tied_market, twins
from pytest import approx

from cpsolve import LCP, NCP, Equation, follow, solve


def trace(rows, x0, span, bounds=None, **options):
    return follow(lambda t: Equation(rows, args=(t,), bounds=bounds), x0, span, **options)


def times(branch, kind):
    return [event.t for event in branch.events if event.kind == kind]


def epidemic(x, t):
    return [0.1 - t * x[0] * x[1] - 0.1 * x[0], t * x[0] * x[1] - 0.5 * x[1]]


def lorenz(v, r):
    return [10 * (v[1] - v[0]), v[0] * (r - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]


@pytest.mark.parametrize(
    ("rows", "x0", "span", "crossing", "to", "end"),
    [
        (lambda x, t: t * x - x**3, [0], (-1, 1), 0, 4, [2]),
        (lambda x, t: t * x + x**3, [0], (-1, 1), 0, -4, [2]),
        (lambda x, t: t * x - x**3, [1], (1, -1), 0, -1, [0]),  # from the bent curve
        (lambda x, t: (x - t) * (x + 2 * t - 3), [0], (0, 2), 1, 2, [1]),
        (lambda x, t: (x - t) * (x + 2 * t - 3), [0], (0, 2), 1, 0, [3]),
        (epidemic, [1, 0], (0, 2), 0.5, 2, [0.25, 0.15]),
        (lorenz, [0, 0, 0], (0, 30), 1, 28, [72**0.5, 72**0.5, 27]),
    ],
)
def test_a_branch_starts_from_a_crossing_along_the_other_curve(rows, x0, span, crossing, to, end):
    (event,) = [each for each in trace(rows, x0, span).events if each.kind == "crossing"]
    assert event.t == approx(crossing, abs=1e-7)
    other = trace(rows, event, (event.t, to))
    assert other.success and np.abs(other.x[-1]) == approx(end, abs=1e-8)


def test_a_threshold_is_found_on_a_bound_too():
    (event,) = trace(epidemic, [1, 0], (0, 2), bounds=(0, np.inf)).events
    endemic = trace(epidemic, event, (event.t, 2), bounds=(0, np.inf))
    assert event.t == approx(0.5) and endemic.x[-1] == approx([0.25, 0.15])


def test_the_wrong_side_of_a_pitchfork_is_named():
    (event,) = trace(lambda x, t: t * x - x**3, [0], (-1, 1)).events
    other = trace(lambda x, t: t * x - x**3, event, (event.t, -1))
    assert not other.success and "towards larger t" in other.message
    with pytest.raises(ValueError, match="t of the crossing"):
        trace(lambda x, t: t * x - x**3, event, (0.5, 1))


@pytest.mark.parametrize("nodes", [10, 300])
def test_a_column_buckles_at_each_eigenvalue(nodes):
    def column(u, load):
        return np.diff(np.r_[0, u, 0], 2) * (nodes + 1) ** 2 + load * np.sin(u)

    loads = (2 * (nodes + 1) * np.sin(np.arange(1, 4) * np.pi / 2 / (nodes + 1))) ** 2
    assert times(trace(column, np.zeros(nodes), (0, 100)), "crossing") == approx(loads)


@pytest.mark.parametrize("at", [(), [0], np.linspace(-1, 1, 11)])
@pytest.mark.parametrize("end", [0, 1])
def test_a_stop_may_lie_on_a_crossing(at, end):
    branch = trace(lambda x, t: t * x - x**3, [0], (-1, end), at=at)
    assert branch.success and not branch.x.any() and branch.t[-1] == end


def test_a_circle_is_closed():
    branch = trace(lambda x, t: x * (x**2 + t**2 - 1), [0], (-2, 2))
    loop = trace(lambda x, t: x * (x**2 + t**2 - 1), first := branch.events[0], (first.t, 2))
    assert loop.success and "closes a loop" in loop.message
    assert loop.x[:, 0] ** 2 + loop.t**2 == approx(1, abs=1e-7) and np.ptp(loop.x) > 1.9


@pytest.mark.parametrize(
    ("rows", "x0", "span", "words"),
    [
        (lambda x, t: [x[1] - t * x[0], t * x[0] - x[1]], [1, 1], (1, 2), "conserved sum"),
        (lambda x, t: x * (1 - t) - 1, [1], (0, 2), "x[0] runs off to infinity"),
        (lambda x, t: [math.sqrt(x[0]) - t], [1], (1, -1), "not defined"),
        (lambda x, t: np.exp(x) - t, [0], (1, 0), "t stands still"),
    ],
)
def test_the_cause_of_an_ending_is_named(rows, x0, span, words):
    branch = trace(rows, x0, span)
    assert not branch.success and words in branch.message and branch.t[0] == span[0]


def one_harmonics_folds(force, damping=0.1):
    """From the amplitude a: (1 - w^2 + 3 a^2 / 4)^2 + (damping w)^2 = (force / a)^2."""
    a = np.linspace(0.1, 3, 400_001)
    middle = 1 + 0.75 * a**2 - damping**2 / 2
    with np.errstate(invalid="ignore"):
        w = np.sqrt(middle + np.sqrt(middle**2 - (1 + 0.75 * a**2) ** 2 + (force / a) ** 2))
    return [np.nanmax(w[a > 1]), np.nanmin(w[a < 1.2])]


@pytest.mark.parametrize("harmonics", [1, 4, 15])
@pytest.mark.parametrize("force", [0.02, 0.3])
def test_duffings_resonance_with_and_without_folds(harmonics, force):
    branch = follow(duffing(harmonics, force), np.zeros(2 * harmonics + 1), (0.5, 3))
    assert branch.success and branch.t[-1] == 3
    expected = one_harmonics_folds(force) if force > 0.1 else []
    assert [event.t for event in branch.events] == approx(
        expected, rel=1e-6 if harmonics == 1 else 5e-3
    )
    assert np.abs(branch.x[:, : harmonics + 1 : 2]).max() < 1e-12


def test_a_fine_grid_passes_its_fold():
    assert times(follow(bratu(10_000), np.zeros(10_000), (1, 4)), "fold") == approx([3.5138307])


def test_a_thousand_corners_at_once_take_no_more_points_than_one():
    one, many = (follow(twins(count), None, (0, 3)) for count in (1, 1000))
    assert many.t.size <= one.t.size + 2 and times(many, "bound") == approx([1] * 1000 + [2] * 1000)


@pytest.mark.parametrize("seed", range(12))
def test_a_market_with_ties_has_the_prices_of_single_solves(seed):
    rng = np.random.default_rng(seed)
    plants, towns = rng.integers(2, 10, 2)
    market, taxes = tied_market(rng, plants, towns), np.linspace(0.1, 3.9, 6)
    branch = follow(market, None, (0, 4), at=taxes)
    assert branch.success and branch.t[-1] == 4 and not times(branch, "fold")
    for tax in taxes:
        assert branch.x[branch.t == tax][0, -towns:] == approx(solve(market(tax)).x[-towns:])


@pytest.mark.parametrize("slope", [1.05, 2, 5, -3, 0])
@pytest.mark.parametrize("end", [-1, 1])
def test_the_other_curve_may_have_any_slope(slope, end):
    def lines(x, t):
        return (x - t) * (x - slope * t)

    (event,) = trace(lines, [-1], (-1, 1.1)).events
    assert trace(lines, event, (event.t, end)).x[-1] == approx([slope * end], abs=1e-9)


@pytest.mark.parametrize("bounds", [None, (0, np.inf)])
def test_a_food_chain_is_followed_through_two_invasions(bounds):
    def chain(v, capacity):
        x, y, z = v
        return [x * (1 - x / capacity - y), y * (x - 1 - z), z * (y - 0.5)]

    branch = trace(chain, [0.5, 0, 0], (0.5, 4), bounds)
    for threshold in 1, 2:
        (event,) = branch.events
        assert event.t == approx(threshold)
        branch = trace(chain, event, (event.t, 4), bounds)
    assert branch.success and branch.x[-1] == approx([2, 0.5, 1]) and not branch.events


@pytest.mark.parametrize("height", [1.6, 2, 3, 5])
def test_a_swaying_truss_turns_once_at_its_far_crossing_and_closes_its_loop(height):
    def truss(x, load):
        y = height - x[1]
        left, right = ((1 + side * x[0]) ** 2 + y**2 - 1 - height**2 for side in (1, -1))
        return [left * (1 + x[0]) - right * (1 - x[0]), -(left + right) * y - load]

    top = 4 * np.sqrt(height**2 - 2)
    event = next(e for e in trace(truss, [0, -1], (-40, 40)).events if e.kind == "crossing")
    loop = trace(truss, event, (event.t, -40))
    assert event.t == approx(top) and "closes a loop" in loop.message
    assert [t for t in times(loop, "fold") if t < 0] == approx([-top])


def test_a_variable_that_only_fades_does_not_reach_its_bound():
    branch = trace(lambda x, t: x - np.exp(-t), [1], (0, 50), bounds=(0, 1))
    assert branch.success and branch.x[-1] == approx([np.exp(-50)], rel=1e-6, abs=0)


@pytest.mark.parametrize("height", [10, 20, 50, 100])
def test_no_step_lands_on_a_branch_alongside(height):
    branch = trace(lambda x, t: np.sin(np.pi * (x - height * np.tanh(t))), [-height], (-10, 10))
    assert branch.success and branch.x[:, 0] == approx(height * np.tanh(branch.t))


def test_regular_crossings_are_not_stepped_over_in_pairs():
    branch = trace(lambda x, t: x * (x - np.sin(10 * t)), [0], (0.1, 5))
    assert times(branch, "crossing") == approx(np.arange(1, 16) * np.pi / 10)


def test_a_swap_from_one_bound_to_the_other_has_both_events():
    branch = follow(lambda t: LCP([[0]], [(t - 1) * (t - 2)], 0, 1), None, (0, 3))
    assert times(branch, "bound") == approx([1, 1, 2, 2], abs=1e-5)
    assert [event.binds for event in branch.events] == [False, True, False, True]


@pytest.mark.parametrize("bound", [1, 2, np.inf])
def test_bounds_do_not_move_a_crossing(bound):
    ising = trace(lambda m, heat: m - np.tanh(m / heat), [0], (2, 0.05), (-bound, bound))
    assert ising.success and times(ising, "crossing") == approx([1])


@pytest.mark.parametrize("end", [0.5, 1, 2, 10])
def test_the_invasion_of_a_weakly_coupled_species_is_seen(end):
    def chain(v, capacity):
        x, y, z = v
        eaten, hunted = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
        return [x * (1 - x / capacity) - eaten, eaten - 0.4 * y - hunted, hunted - 0.01 * z]

    event = trace(chain, [0.05, 0, 0], (0.05, 2)).events[0]
    assert times(trace(chain, event, (event.t, end)), "crossing") == approx([2 / 19 / 0.525])


@pytest.mark.parametrize("slope", [0.02, 0.05, 0.1, 0.4])
def test_the_branch_keeps_to_its_curve_at_a_shallow_crossing(slope):
    branch = trace(lambda x, t: (x - np.sin(t)) * (x - np.sin(t) - slope * (t - 1)), [0], (0, 3))
    assert times(branch, "crossing") == approx([1]) and branch.x[-1] == approx([np.sin(3)])


@pytest.mark.parametrize("hump", [lambda x: x / (1 + x**2), lambda x: x * np.exp(-x)])
def test_a_tail_is_no_tie_to_leap_over(hump):
    branch = follow(lambda t: NCP(lambda x: hump(x) - t + 0.1), [0], (0, 1))
    assert not branch.success and branch.x[-1] > 100 and times(branch, "bound") == approx([0.1])
