import pytest

import cpsolve
from cpsolve import testing

plugin = pytest.importorskip("cpsolve_zhang_hager")


def test_the_contracts():
    assert testing.check_globalizer("zhang-hager") is None
    assert testing.check_selector("steepest-piece") is None


@pytest.mark.parametrize(("target", "t"), [(-3.9, 1), (-4.1, 0.5)])
def test_the_reference_is_the_weighted_mean(target, t):
    system = testing.make_system(cpsolve.Equation(lambda x: x), [8])
    search = plugin.ZhangHager(averaging=0.5).start(system)
    search(testing.make_line(system, [8], [-6]))
    assert search(testing.make_line(system, [2], [target - 2])).t == t  # (8 / 2 + 2) / 1.5 = 4


def test_the_steeper_branch_comes_first():
    ledge = cpsolve.Equation(
        lambda x: min(1, 1 - x[0]), pieces=lambda x: [([1], [[0]]), (1 - x, [[-1]])]
    )
    system = testing.make_system(ledge, [0])
    choices = plugin.SteepestPiece().start(system)(testing.make_point(system, [0]))
    assert [choice.matrix.item() for choice in choices] == [-1, 0]


def test_by_name_in_a_benchmark():
    assert all(run.success for run in cpsolve.bench.run(["zhang-hager"], ["nash"]))
