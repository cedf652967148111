"""What `follow` does with a point of the walk that is not quite a solution."""

import numpy as np
import pytest
from pytest import approx

from cpsolve import Equation, follow
from cpsolve._analysis.branches.follow import POLISHING_REACH
from cpsolve._analysis.branches.walk import Mark, Walk

LEVEL, TRACE = 300, 1e-12


def branch_through(monkeypatch, x):
    """The walk goes from t = 1 straight to t = 2, where it offers x for (2 LEVEL, 2 TRACE)."""

    def family(t):
        return Equation(lambda x: x - t * np.array([LEVEL, TRACE]), jac=lambda x: np.eye(2))

    monkeypatch.setattr(Walk, "marks", lambda *_: [Mark(np.array([*x, 2.0]))])
    return follow(family, [LEVEL, TRACE], (1, 2))


@pytest.mark.parametrize(
    "x",
    [
        [2 * LEVEL, 3 * TRACE],
        [2 * LEVEL * (1 + POLISHING_REACH), 2 * TRACE],
        [2 * LEVEL, LEVEL * POLISHING_REACH / 2],  # a trace is measured beside the others
    ],
)
def test_a_point_that_lacks_digits_is_polished(monkeypatch, x):
    branch = branch_through(monkeypatch, x)
    assert branch.success and branch.x[-1] / [LEVEL, TRACE] == approx([2, 2], rel=1e-6)


def test_a_point_that_is_far_off_ends_the_branch(monkeypatch):
    branch = branch_through(monkeypatch, [2 * LEVEL * (1 + 10 * POLISHING_REACH), 2 * TRACE])
    assert not branch.success and branch.t.tolist() == [1]
    assert branch.message == "The branch ends at t = 1: the next point does not pass the verdict."
