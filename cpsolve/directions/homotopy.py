"""Continuation for a problem that has no parameter of its own: the Newton homotopy.

With r the part of F(x0) that keeps the start from being a solution, the start solves the problem
with the function ``F(x) - (1 - t) r`` at t = 0, and the problem at t = 1 is the given one. The
solutions in between are followed along their arc, so t may turn back on the way. No merit function
is asked, so its local minima do no harm. At t = 1 the steps are Newton's.

A curve that runs off to infinity is followed once more, from the start in the other direction. That
is the way back from a tail on which the function fades. A curve that closes is given up.
"""

from math import inf
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Point,
    Reason,
    Segment,
    Stall,
    Status,
    System,
    positive,
    positive_integer,
)
from cpsolve.toolkit import Condition, Matrix, Tracker, Vector, max_norm, scaled

# These are empirical, from circuits, flows and distillation columns.
ACCURACY = 1e-3  # of a corrector, relative to its step
SHORTEST_STEP = 1e-9
DETOUR = 1.02  # a point lies on a step if the way through it is at most so many times as long
RUNAWAY = 1e4  # times the size of the start, or the distance of t from 0
REGULARIZATION = 1e-13  # for rows of the formulation that vanish at a degenerate point


@frozen
class Homotopy:
    """One step along the curve for each iteration.

    Parameters
    ----------
    first_step
        The length of the first step. A length of 1 takes t from 0 to 1, or changes the variables
        by their own size.
    most_steps
        The most steps in one direction.

    Examples
    --------
    The curve passes two folds on its way from the start to the root:

    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: x**3 - 2 * x + 2)
    >>> solve(problem, [2], Method(Homotopy(), "full-step")).x.round(4)
    array([-1.7693])
    """

    needs: ClassVar = frozenset({"square", "box"})
    globalizer: ClassVar = "full-step"

    first_step: float = field(default=0.2, validator=positive)
    most_steps: int = field(default=200, validator=positive_integer)

    def start(self, system: System) -> Offer:
        return _Walk(self, system)


class _Shifted:
    """The curve: the system's equations, with the model's function shifted back to the start."""

    def __init__(self, system: System, start: Point) -> None:
        self._system, self._box, model = system, system.box, system.model
        self._paired = model.complementarity and "natural" in system.traits
        self._shift = start.h
        if self._paired:
            self._box, self._shift = model.box, start.f * (model.errors(start.x, start.f) != 0)
        self.last = start

    def admitted(self, y: Vector) -> Vector:
        return np.append(self._box.clip(y[:-1]), y[-1])

    def value(self, y: Vector) -> Vector:
        self.last = point = self._system.evaluate(y[:-1].copy())
        if self._paired:
            return self._box.fischer(point.x, point.f - (1 - y[-1]) * self._shift)
        return point.h - (1 - y[-1]) * self._shift

    def slopes(self, y: Vector, h: Vector) -> tuple[Matrix, Vector]:
        point, linear = self.last, Linearization(self._system, self.last)
        if not self._paired:
            return linear.matrix, self._shift
        shifted = point.f - (1 - y[-1]) * self._shift
        in_x, in_f = self._box.fischer_slopes(point.x, shifted, np.full(point.x.size, 0.5))
        matrix = scaled(linear.derivative, in_f, shift=in_x + REGULARIZATION)
        return matrix, in_f * self._shift


class _Walk:
    def __init__(self, parameters: Homotopy, system: System) -> None:
        self._given, self._system, self._headings = parameters, system, [-1.0, 1.0]
        self._start: Point | None = None
        self._y = self._tangent = np.empty(0)
        self._length, self._steps, self._last_norm = 0.0, 0, inf

    def __call__(self, linear: Linearization) -> Path:
        if self._start is None:
            self._start, self._curve = linear.point, _Shifted(self._system, linear.point)
            self._tracker = Tracker(self._curve, self._system.factorize, np.empty(0))
            self._set_out(self._start)
        if self._y[-1] == 1:
            return self._newton(linear)
        while not self._advance():
            self._set_out(self._start)
        return _Arrival(linear, self._curve.last)

    def _set_out(self, start: Point) -> None:
        if not self._headings:
            raise Stall(
                Status.NO_PROGRESS,
                "the homotopy's curve does not reach the problem",
                Reason.DIVERGING,
            )
        self._y, self._curve.last = np.append(start.z, 0.0), start
        self._tracker.units = np.append(np.maximum(np.abs(start.z), 1), 1.0)
        forward = np.append(0 * start.z, self._headings.pop())
        self._tangent = self._tracker.tangent(
            self._tracker.linearize(self._y, 0 * start.h), forward
        )
        self._length, self._steps = self._given.first_step, 0
        self._departure = self._y, self._tangent
        self._limit = RUNAWAY * max(max_norm(start.z), 1)

    def _advance(self) -> bool:
        """One step. False if this way leads nowhere."""
        tracker, y, tangent = self._tracker, self._y, self._tangent
        self._steps += 1
        if (
            self._steps > self._given.most_steps
            or abs(y[-1]) > RUNAWAY
            or max_norm(y) > self._limit
        ):
            return False
        while self._length >= SHORTEST_STEP:
            length, plane = self._length, tracker.across(tangent)
            if arriving := y[-1] + length * tangent[-1] >= 1:
                length, plane = (1 - y[-1]) / tangent[-1], np.append(0 * y[:-1], 1.0)
            ahead = y + length * tangent
            found = tracker.correct(
                ahead, Condition(plane), ACCURACY * min(length, 0.1), 2 * self._length, 0.9
            )
            if found is not None and (arriving or found.y[-1] < 1):
                break
            self._length = length / 3
        else:
            return False
        if self._passes_start(y, found.y):
            self._headings.clear()  # the other direction would only go round the same loop
            return False
        self._y = np.append(found.y[:-1], 1.0) if arriving else found.y
        tracker.units = np.maximum(tracker.units, np.append(np.abs(found.y[:-1]), abs(found.y[-1])))
        self._tangent = tracker.tangent(found.slopes, tracker.across(found.y - y))
        self._length *= 2 if found.jacobians <= 2 else 1.2 if found.jacobians <= 4 else 0.7
        return True

    def _passes_start(self, y: Vector, reached: Vector) -> bool:
        """Whether a step runs through the start once more, in the same direction."""
        origin, heading = self._departure
        length, step = self._tracker.length, reached - y
        is_on_the_way = length(origin - y) + length(reached - origin) < DETOUR * length(step)
        return self._steps > 2 and is_on_the_way and self._tracker.across(heading) @ step > 0

    def _newton(self, linear: Linearization) -> Path:
        if not linear.point.norm < 10 * self._last_norm:
            raise Stall(
                Status.NO_PROGRESS,
                "Newton's method diverges from the curve's end",
                Reason.DIVERGING,
            )
        self._last_norm = min(self._last_norm, linear.point.norm) * 0.9
        step = self._system.factorize(linear.matrix).solve(-linear.value)
        if "natural" in self._system.traits:
            return Segment(linear, self._system.model.box.clip(linear.point.z + step))
        return Line(linear, step)


class _Arrival(Segment):
    """The segment to a point that has been evaluated already."""

    def __init__(self, linear: Linearization, end: Point) -> None:
        super().__init__(linear, end.z)
        self._end = end

    def locate(self, t: float) -> Vector:
        box, z = self.linearization.system.box, self.origin.z
        return self._end.z if t == 1 else box.clip(z + t * (self._end.z - z))

    def at(self, t: float) -> Point:
        return self._end if t == 1 else super().at(t)

    def parameter_of(self, point: Point) -> float | None:
        return 1.0 if point is self._end else super().parameter_of(point)
