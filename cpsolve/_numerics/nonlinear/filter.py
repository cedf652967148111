"""The filter of Waechter and Biegler (2006), with their constants.

A step is taken if it lowers either the violation of the rows or the objective, against the current
point and against all that the filter holds. Where the rows nearly hold and the step promises much,
the objective alone decides, by Armijo's rule.
"""

from math import isfinite
from typing import NamedTuple

VIOLATION_GAIN, OBJECTIVE_GAIN, SUFFICIENT_DECREASE = 1e-5, 1e-8, 1e-8
OBJECTIVE_POWER, VIOLATION_POWER = 2.3, 1.1
NEARLY_FEASIBLE, MOST_VIOLATION = 1e-4, 1e4  # of the first violation, or of 1
ROUNDING = 1e-14  # of the objective
LEAST_VIOLATION = 1e-11  # empirical: rounding must not shut the filter


class Merits(NamedTuple):
    violation: float
    objective: float


class Filter:
    def __init__(self, first_violation: float) -> None:
        self._unit = max(first_violation, 1)
        self._corners: list[Merits] = []

    def accepts(self, now: Merits, trial: Merits, length: float, slope: float) -> bool:
        """`slope` is the objective's along a step, of which the trial has taken this `length`."""
        objective = trial.objective - ROUNDING * max(1, abs(now.objective))
        if not (isfinite(objective) and trial.violation <= MOST_VIOLATION * self._unit):
            return False
        if any(trial.violation >= a and objective >= b for a, b in self._corners):
            return False
        if self._is_for_objective(now, length, slope):
            return objective <= now.objective + SUFFICIENT_DECREASE * length * slope
        corner = Merits(
            max((1 - VIOLATION_GAIN) * now.violation, LEAST_VIOLATION),
            now.objective - OBJECTIVE_GAIN * now.violation,
        )
        if trial.violation > corner.violation and objective > corner.objective:
            return False
        self._corners.append(corner)
        return True

    def _is_for_objective(self, now: Merits, length: float, slope: float) -> bool:
        if now.violation > NEARLY_FEASIBLE * self._unit or not slope < 0:
            return False
        return length * min(-slope, 1e100) ** OBJECTIVE_POWER > now.violation**VIOLATION_POWER
