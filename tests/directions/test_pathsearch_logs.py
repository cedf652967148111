"""What the logs of the pivot path print. Their wording is free to change."""

import numpy as np
import pytest
from one_step import end_of, first_path

from cpsolve._problems.mcp import LCP
from cpsolve.directions import PathSearch
from cpsolve.strategy import Linearization
from cpsolve.testing import make_system

# From z = (-1, -3), the variables wake at t = 1/5 and t = 1/2.
TWO_KINKS = LCP(np.diag([2.0, 3.0]), [-4, -3])
# From z = -3, the path reaches the bound at t = 3/5, and ends on a ray there.
HILL = LCP(-0.5, -2)


def path_from(problem, z, **given):
    system = make_system(problem, None, "normal-map")
    point = system.evaluate(np.array(z, float, ndmin=1))
    return first_path(PathSearch(**given), Linearization(system, point))


@pytest.mark.parametrize(
    ("problem", "z", "log", "expected"),
    [
        (TWO_KINKS, [1, 2], "log_linearization", ["[0. 3.]", "q = [-4. -3.]"]),
        (TWO_KINKS, [-1, -3], "log_t", ["1: t = 0.2", "2: t = 0.5", "3: t = 1"]),
        (TWO_KINKS, [-1, -3], "log_pivots", ["1: t enters, s[0] leaves", "2: z[0] enters, s[1]"]),
        (TWO_KINKS, [-1, -3], "log_ratio_test", ["s[0]: value 1,", "s[1]: value 3,"]),
        (HILL, -3, "log_ray", ["t = 0.6, x = [0.]"]),
    ],
)
def test_each_log_prints_its_figures_and_leaves_the_path_alone(problem, z, log, expected, capsys):
    quiet = path_from(problem, z)
    assert not capsys.readouterr().out
    assert end_of(path_from(problem, z, **{log: True})) == pytest.approx(end_of(quiet))
    printed = capsys.readouterr().out
    assert [words for words in expected if words not in printed] == []


def test_a_log_keeps_to_the_limit_on_pivots_and_reports_no_ray_without_one(capsys):
    path_from(TWO_KINKS, [-1, -3], max_pivots=2, log_t=True, log_ray=True)
    assert len(capsys.readouterr().out.splitlines()) == 2
