"""Steps 3 to 7 of Pieraccini's hybrid method."""

import numpy as np
import pytest
from one_step import stalls
from searches import SYSTEM, Profile, walk

from cpsolve import Status
from cpsolve.globalizers import DirectSearch
from cpsolve.strategy import DeadEnd, Line, Linearization, Stall
from cpsolve.testing import make_point


def with_probes(x, probes):
    points = [make_point(SYSTEM, [probe]) for probe in probes]
    return Linearization(SYSTEM, make_point(SYSTEM, [x]), probes=points)


@pytest.mark.parametrize(("beta", "t"), [(0.01, 0.3), (0.4, 0.09)])
def test_the_line_search_asks_for_a_share_of_the_promise(beta, t):
    path = Profile(lambda t: 4 - 3 * t + 8 * t * t, slope=3)
    search = DirectSearch(sufficient_decrease=beta, contraction=0.3).start(SYSTEM)
    assert search(path).t == pytest.approx(t)


@pytest.mark.parametrize("backtracks", [0, 1, 4])
def test_the_line_search_backtracks_only_so_often(backtracks):
    path = Profile(lambda t: 4 + t, slope=3)
    with stalls(Status.STEP_TOO_SMALL):
        DirectSearch(contraction=0.3, max_backtracks=backtracks).start(SYSTEM)(path)
    assert path.trials == pytest.approx(0.3 ** np.arange(backtracks + 1))


def test_the_line_search_comes_before_the_probes():
    step = DirectSearch().start(SYSTEM)(Line(with_probes(8, [0.5]), np.array([-2.0])))
    assert (step.point.z[0], step.kind) == (6, "full")


def test_after_a_failed_search_the_best_probe_is_taken():
    step = DirectSearch().start(SYSTEM)(Line(with_probes(8, [7, -3, 9]), np.array([2.0])))
    assert (step.point.z[0], step.t, step.kind) == (-3, 0, "probe")


def test_a_probe_also_leads_out_of_a_dead_end():
    path = DeadEnd(with_probes(8, [7]), Stall(Status.SUBPROBLEM_FAILED))
    assert DirectSearch().start(SYSTEM)(path).point.z[0] == 7


@pytest.mark.parametrize("probes", [[], [9], [-8]])
def test_a_probe_must_be_strictly_better(probes):
    with stalls(Status.SUBPROBLEM_FAILED):
        DirectSearch().start(SYSTEM)(
            DeadEnd(with_probes(8, probes), Stall(Status.SUBPROBLEM_FAILED))
        )


@pytest.mark.parametrize(("memory", "largest"), [(0, 2), (1, 5), (2, 8)])
def test_with_a_memory_the_search_compares_with_the_largest_recent_merit(memory, largest):
    search = DirectSearch(memory=memory)
    assert walk(search, 8, [5, 2, -0.95 * largest])[-1][1] == "full"
    assert walk(search, 8, [5, 2, -1.05 * largest])[-1][1] == "search"
