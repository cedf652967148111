"""The LP-Newton direction of Fischer, Herrich, Izmailov and Solodov (2016).

With f the max-norm of H, subproblem (1.2) with constraint (5.2) is

    minimize gamma  subject to  |H + G zeta| <= gamma f^2,  |zeta| <= gamma max(f, tau f^2),

in the max-norm and with z + zeta feasible.
"""

from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import Line, Linearization, Path, Stall, Status, System, nonnegative, positive
from cpsolve.strategy.path import largest_entry
from cpsolve.toolkit import Blocks, LinearProgram, Polyhedron, Vector, max_norm, triplets

ACTIVE = 1e-8  # the paper's tolerance for "holds with equality", and for the value of (5.10)


@frozen
class LPNewton:
    """One linear program for each step, on one HiGHS model that keeps its basis.

    A step's `details` are `gamma`, `tau` and `delta`, which is Delta of (2.3).

    Parameters
    ----------
    tau_min, tau_max
        The range of tau in (5.2). It starts at `tau_min`, and moves by factors of ten.
    stationarity_tolerance
        The method stops when the promised decrease, Delta of (2.3), is this small.
    lp_tolerance
        The feasibility and optimality tolerance of HiGHS.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(LPNewton(), "nonmonotone", formulation="min")).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"entries"})
    formulation: ClassVar = "min"
    uses_max_norm: ClassVar = True

    tau_min: float = field(default=1.0, validator=positive)
    tau_max: float = field(default=1e8, validator=positive)
    stationarity_tolerance: float = field(default=1e-12, validator=nonnegative)
    lp_tolerance: float = field(default=1e-9, validator=positive)

    def start(self, system: System) -> Offer:
        return _Stepper(self, system)


class _Stepper:
    def __init__(self, parameters: LPNewton, system: System) -> None:
        self._given, self._system, self._tau = parameters, system, parameters.tau_min
        self._program = LinearProgram(system.model.budget, parameters.lp_tolerance)

    def __call__(self, linear: Linearization) -> Path:
        try:
            return self._offer(linear)
        except Stall:
            if linear.value is linear.point.h or self._tau == self._given.tau_max:
                raise
        # A piece that is only nearly active may lie so high that a short step promises nothing.
        usual, self._tau = self._tau, self._given.tau_max
        try:
            return self._offer(linear)
        finally:
            self._tau = usual

    def _offer(self, linear: Linearization) -> Path:
        given, f = self._given, max_norm(linear.value)
        if f == 0:  # as that of another piece may be
            raise Stall(Status.NO_PROGRESS, "the piece is zero where H is not")
        reach = max(1.0, self._tau * f)
        unit = min(f, 1.0)  # HiGHS's tolerances are absolute, so small steps are magnified
        # The LP has many solutions. Those found without scaling lead to fewer stationary points.
        self._program.use_scaling(False)
        solution = self._solve(linear, unit, f * f / unit, f * reach / unit)  # (1.2)
        if solution is None:
            self._program.use_scaling(True)
            solution = self._solve(linear, 1.0, f, reach)  # (5.9)
        if solution is None:
            raise Stall(Status.SUBPROBLEM_FAILED, "HiGHS solved neither (1.2) nor (5.9)")
        step, model_bound, step_bound = solution
        decrease = largest_entry(linear.point) - model_bound
        linear.details.update(gamma=model_bound / f / f, tau=self._tau, delta=-decrease)
        if max_norm(step) >= step_bound - ACTIVE:
            self._tau = min(10 * self._tau, given.tau_max)
        else:
            self._tau = max(self._tau / 10, given.tau_min)
        if decrease <= given.stationarity_tolerance:
            raise _verdict(linear, Stall(Status.NO_PROGRESS, "the LP promises no decrease"))
        return _LPLine(linear, step, decrease, largest_entry)

    def _solve(
        self, linear: Linearization, unit: float, model_weight: float, step_weight: float
    ) -> tuple[Vector, float, float] | None:
        """Minimize g with ``|H + G zeta| <= model_weight g`` and ``|zeta| <= step_weight g``.

        Returns zeta and those two bounds.
        """
        system, z, value = self._system, linear.point.z, linear.value / unit
        height, width = linear.matrix.shape
        blocks, (rows, columns, entries) = Blocks(), triplets(linear.matrix)
        every = np.arange(width)
        for sign, first in ((1.0, 0), (-1.0, height + width)):
            blocks.put(first + rows, columns, sign * entries)
            blocks.put(first + height + every, every, sign)
            weights = np.repeat([-model_weight, -step_weight], [height, width])
            blocks.put(first + np.arange(height + width), width, weights)
        upper = np.concatenate([-value, np.zeros(width), value, np.zeros(width)])
        lower = np.full(upper.size, -np.inf)
        if system.polyhedron is not None:
            steps = system.polyhedron.relative_to(z)
            blocks.add(upper.size, 0, steps.matrix)
            lower = np.r_[lower, np.minimum(steps.lower, 0) / unit]
            upper = np.r_[upper, np.maximum(steps.upper, 0) / unit]
        solution = self._program.minimize(
            np.append(np.zeros(width), min(step_weight, 1e6)),
            Polyhedron(blocks.build((upper.size, width + 1), sparse=True), lower, upper),
            np.append((system.box.lb - z) / unit, 0.0),
            np.append((system.box.ub - z) / unit, np.inf),
        )
        if solution is None:
            return None
        solution *= unit
        return solution[:-1], model_weight * solution[-1], step_weight * solution[-1]


class _LPLine(Line):
    def failure(self) -> Stall:
        return _verdict(self.linearization, super().failure())


def _verdict(linear: Linearization, otherwise: Stall) -> Stall:
    if stationarity_gap(linear) <= ACTIVE:
        return Stall(Status.STATIONARY_POINT, "the max-norm of the current piece cannot be lowered")
    return otherwise


def stationarity_gap(linear: Linearization) -> float:
    """The value of LP (5.10): how far zero is from the subdifferential plus the normal cone."""
    system, z, value = linear.system, linear.point.z, linear.value
    size, largest = z.size, max_norm(value)
    blocks, count = Blocks(), 0
    for sign in (1.0, -1.0):
        active = np.flatnonzero(sign * value >= largest - ACTIVE)
        blocks.add(0, count, sign * linear.matrix[active].T)
        count += active.size
    gradients = count
    for sign, gaps in ((-1.0, z - system.box.lb), (1.0, system.box.ub - z)):
        active = np.flatnonzero(gaps <= ACTIVE)
        blocks.put(active, count + np.arange(active.size), sign)
        count += active.size
    if system.polyhedron is not None:
        steps = system.polyhedron.relative_to(z)
        for sign, gaps in ((-1.0, -steps.lower), (1.0, steps.upper)):
            active = np.flatnonzero(gaps <= ACTIVE)
            blocks.add(0, count, sign * steps.matrix[active].T)
            count += active.size
    combination, blocks = blocks.build((size, count), sparse=True), Blocks()
    blocks.add(0, 0, combination)
    blocks.add(size, 0, -combination)
    blocks.put(np.arange(2 * size), count, -1.0)
    blocks.put(2 * size, np.arange(gradients), 1.0)
    rows = Polyhedron(
        blocks.build((2 * size + 1, count + 1), sparse=True),
        np.append(np.full(2 * size, -np.inf), 1.0),
        np.append(np.zeros(2 * size), 1.0),
    )
    cost, low = np.append(np.zeros(count), 1.0), np.zeros(count + 1)
    solution = LinearProgram(system.model.budget).minimize(cost, rows, low, low + np.inf)
    return np.inf if solution is None else float(solution[-1])
