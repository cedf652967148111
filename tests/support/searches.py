"""Paths with a merit of one's choosing, for the tests of globalizers."""

import numpy as np

from cpsolve import Equation
from cpsolve.strategy import DeadEnd, Line, Stall, Status
from cpsolve.testing import make_line, make_linearization, make_system

# H(x) = x, so that the merit is |x|. It is undefined from -50 down.
SYSTEM = make_system(Equation(lambda x: np.where(x > -50, x, np.nan)), [1])


class Profile(Line):
    """A line along which the merit is ``merit(t)``. It lists the t that were tried."""

    def __init__(self, merit, slope, length=1.0):
        super().__init__(
            make_linearization(SYSTEM, [0]), np.ones(1), slope, lambda point: merit(point.z[0])
        )
        self.length, self.trials = length, []

    def locate(self, t):
        self.trials.append(t)
        return super().locate(t)


def line(start, target):
    return make_line(SYSTEM, [start], [target - start])


def dead_end(x, status=Status.UNDEFINED):
    return DeadEnd(make_linearization(SYSTEM, [x]), Stall(status))


def walk(globalizer, start, targets):
    """Offer a line to each target in turn, or a dead end for a status. List the steps."""
    search, x, steps = globalizer.start(SYSTEM), start, []
    for target in targets:
        step = search(dead_end(x, target) if isinstance(target, Status) else line(x, target))
        x = step.point.z[0]
        steps.append((x, step.kind))
    return steps
