"""Our own rules for when a persistent search gives up."""

from math import inf, log10

import pytest
from one_step import stalls
from searches import SYSTEM, Profile

from cpsolve._base.status import Status
from cpsolve.globalizers.line_search import LEAST_PROMISE, Armijo

SEARCH = Armijo(sufficient_decrease=0.5, smallest_step=0.1, persistent=True)


def with_excess(at_one, rate):
    """A path whose excess falls by this rate with each tenth of t."""
    return Profile(lambda t: 4 - 3 * t * (1 - at_one * t ** -log10(rate)), slope=3)


def test_the_search_goes_on_while_each_tenth_halves_the_excess():
    # From t = 0.01 on it is 8, 3.2, 1.28, 0.51 and 0.2, and the rule asks for 0.5.
    assert SEARCH.start(SYSTEM)(with_excess(50, 0.4)).t == pytest.approx(1e-6)


def test_the_search_ends_when_the_excess_shrinks_more_slowly():
    path = with_excess(8, 0.6)
    with stalls(Status.STEP_TOO_SMALL):
        SEARCH.start(SYSTEM)(path)
    assert min(path.trials) == pytest.approx(1e-3)


@pytest.mark.parametrize("merit", [4e-6, 4e6])
def test_the_search_ends_where_the_promise_is_lost_in_the_merits_rounding(merit):
    path = Profile(lambda t: inf if t else merit, slope=0.3 * merit)
    with stalls(Status.STEP_TOO_SMALL):
        SEARCH.start(SYSTEM)(path)
    assert LEAST_PROMISE < 0.3 * min(path.trials) < 10 * LEAST_PROMISE
