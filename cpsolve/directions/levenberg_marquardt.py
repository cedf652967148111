"""Levenberg-Marquardt steps within the system's bounds and linear constraints.

The step minimizes ``|H + G v|^2 + sigma |v|^2`` among those that keep z + v feasible. For any
sigma > 0 it is unique and descends ``|H|^2``, whatever the shape and the rank of G. If sigma falls
as ``|H|^theta`` and the distance to the solutions is bounded by a multiple of |H|, convergence is
superlinear even where they are not isolated. The two directions here differ in how they choose
sigma: by the paper's rule, or by the success of the last step. The constants of the second are
empirical.
"""

from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Stall,
    Status,
    System,
    nonnegative,
    one_of,
    positive,
)
from cpsolve.strategy.path import squared
from cpsolve.toolkit import (
    BoundedLeastSquares,
    Matrix,
    Polyhedron,
    Vector,
    constrained_step,
    norm,
    require_qp_solver,
    scaled,
)


def _installed(_: Any, __: Any, name: str | None) -> None:
    if name is not None:
        require_qp_solver(name)


class _Subproblem:
    """Subproblem (3.10). On a box it is solved exactly, starting from the last step's face."""

    def __init__(self, system: System, qp_solver: str | None, exact: bool = True) -> None:
        self._system, self._qp_solver, self._exact = system, qp_solver, exact
        self._face: Vector | None = None

    def solve(self, linear: Linearization, sigma: float, units: Vector | None = None) -> Vector:
        """The step, with the regularization measured in `units` of the variables."""
        system, z, matrix = self._system, linear.point.z, linear.matrix
        low, high, rows = system.box.lb - z, system.box.ub - z, system.polyhedron
        if rows is not None:
            rows = rows.relative_to(z)
            lower, upper = np.minimum(rows.lower, 0), np.maximum(rows.upper, 0)
            equal = rows.lower == rows.upper
            lower[equal] = upper[equal] = 0
            rows = Polyhedron(scaled(rows.matrix, columns=units), lower, upper)
        if units is not None:
            matrix, low, high = scaled(matrix, columns=units), low / units, high / units
        step = self._minimize(matrix, linear.value, sigma, (low, high), rows)
        return step if units is None else step * units

    def _minimize(
        self,
        matrix: Matrix,
        value: Vector,
        sigma: float,
        bounds: tuple[Vector, Vector],
        rows: Polyhedron | None,
    ) -> Vector:
        budget = self._system.model.budget
        if rows is None and self._qp_solver is None:
            problem = BoundedLeastSquares(
                matrix, value, sigma, budget, self._exact, self._system.factorize
            )
            step, self._face = problem.solve(*bounds, self._face)
            return step
        return constrained_step(matrix, value, sigma, bounds, rows, budget, self._qp_solver)


@frozen
class LevenbergMarquardt:
    """Step 2 of Algorithm 3.1 of Izmailov, Uskov and Yan, with the promise of (3.12).

    A step's `details` have its `sigma`.

    Parameters
    ----------
    sigma_rule
        With r = |H|^theta: "capped" is ``min(sigma_cap, r)``, as in the paper's experiments.
        Its last section proposes "saturating", ``sigma_cap r / (1 + r)``, and "gradient",
        ``sigma_cap |G'H|^theta``.
    sigma_cap, sigma_exponent
        sigma-bar and theta.
    stationarity_tolerance
        The method stops when ``|G'H|`` is this small.
    qp_solver
        A back end of qpsolvers. By default, a step within bounds is solved exactly as a least
        squares problem, and one within linear constraints by OSQP, or by HiGHS if OSQP fails.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(LevenbergMarquardt(), formulation="min")).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"entries"})
    formulation: ClassVar = "min"
    uses_max_norm: ClassVar = True

    sigma_rule: str = field(default="capped", validator=one_of("capped", "saturating", "gradient"))
    sigma_cap: float = field(default=1e-10, validator=positive)
    sigma_exponent: float = field(default=2.0, validator=positive)
    stationarity_tolerance: float = field(default=1e-12, validator=nonnegative)
    qp_solver: str | None = field(default=None, validator=_installed)

    def sigma(self, residual: float, gradient: float) -> float:
        """The regularization, given the Euclidean norms of H and of G'H."""
        base = np.float64(gradient if self.sigma_rule == "gradient" else residual)
        power = min(float(base**self.sigma_exponent), 1e150)
        if self.sigma_rule == "capped":
            return min(self.sigma_cap, power)
        return self.sigma_cap * (power / (1 + power) if self.sigma_rule == "saturating" else power)

    def start(self, system: System) -> Offer:
        subproblem = _Subproblem(system, self.qp_solver)

        def offer(linear: Linearization) -> Path:
            gradient = norm(linear.value @ linear.matrix)
            if gradient <= self.stationarity_tolerance:
                raise Stall(Status.STATIONARY_POINT)
            sigma = linear.details["sigma"] = self.sigma(linear.point.norm, gradient)
            step = subproblem.solve(linear, sigma)
            if not step.any():
                raise Stall(Status.STATIONARY_POINT)
            return Line(linear, step, sigma * float(step @ step), squared)

        return offer


@frozen
class DampedLeastSquares:
    """Levenberg-Marquardt whose damping follows the success of the last step, as in MINPACK.

    Variables are measured by the largest norm that their column has had. The damping also shrinks
    with the residual, which keeps convergence fast at solutions that are not isolated.

    Parameters
    ----------
    initial_damping
        The first regularization, relative to the squared column norms.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method(DampedLeastSquares())).x.round(6)
    array([4., 3.])
    """

    needs: ClassVar = frozenset({"entries"})

    initial_damping: float = field(default=1e-4, validator=positive)

    def start(self, system: System) -> Offer:
        return _Damper(self, system)


class _Damper:
    def __init__(self, parameters: DampedLeastSquares, system: System) -> None:
        self._subproblem = _Subproblem(system, None, exact=system.box.size <= 100)
        self._damping = parameters.initial_damping
        self._column_norms = np.zeros(system.box.size)
        self._forecast: tuple[float, float] | None = None

    def __call__(self, linear: Linearization) -> Path:
        matrix, size = linear.matrix, linear.point.norm
        if self._forecast is not None:
            before, predicted = self._forecast
            gain = (before - size) / (before - predicted)
            factor = 0.2 * size / before if gain > 0.75 else 1 if gain > 0.25 else 8
            self._damping = min(max(self._damping * factor, 1e-22), 1e4)
        norms = np.sqrt(np.ones(matrix.shape[0]) @ (matrix * matrix))
        self._column_norms = np.maximum(self._column_norms / 4, norms)
        units = 1 / np.where(self._column_norms > 1e-150, self._column_norms, 1)
        linear.details["damping"] = self._damping
        step = self._subproblem.solve(linear, self._damping, units)
        predicted = norm(linear.value + matrix @ step)
        if not predicted < size * (1 - 1e-13):
            raise Stall(Status.STATIONARY_POINT)
        self._forecast = size, predicted
        return Line(linear, step, size - predicted)
