"""The three directions of Ferris and Lucidi (1991), section 3.

All descend theta = |H|^2 / 2 and promise ``-gradient @ d``. The paper leaves the values of its
constants open, so the defaults are ours. A step's `details` are that promise, `sigma`, and the
`shift` of the matrix's diagonal.
"""

from collections import deque
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import field, frozen
from scipy.sparse.linalg import LinearOperator, onenormest

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Point,
    Stall,
    Status,
    System,
    in_unit_interval,
    nonnegative_integer,
    positive,
)
from cpsolve.toolkit import Budget, Matrix, Vector, norm, regularized_step, scaled, sparse_lu


def _theta(point: Point) -> float:
    return point.norm * point.norm / 2


def _line(linear: Linearization, step: Vector, gradient: Vector) -> Path:
    if not step.any():
        raise Stall(Status.STATIONARY_POINT)
    sigma = linear.details["sigma"] = -float(gradient @ step)
    return Line(linear, step, sigma, _theta)


def _multiples() -> Iterator[float]:
    """The values of m that are tried: 0 to 7, and then powers of two.

    The paper asks for the smallest m, but each trial costs a factorization and m can be 1e20.
    """
    yield from range(8)
    yield from 2.0 ** np.arange(3, 120)


@frozen
class GaussNewton:
    """Algorithm 1: solve (27), ``(G'G + lambda I) d = -G'H``, without forming G'G.

    Parameters
    ----------
    regularization_factor
        c: lambda is this times the largest norm of H in the window.
    regularization_window
        M (N + 1): how many earlier iterates the window holds.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> method = Method(GaussNewton(), "watchdog", formulation="mangasarian")
    >>> solve(problem, [1, 1], method).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"box", "entries"})
    formulation: ClassVar = "mangasarian"

    regularization_factor: float = field(default=1e-5, validator=positive)
    regularization_window: int = field(default=44, validator=nonnegative_integer)

    def start(self, system: System) -> Offer:
        norms: deque[float] = deque(maxlen=self.regularization_window + 1)

        def offer(linear: Linearization) -> Path:
            norms.append(linear.point.norm)
            shift = linear.details["shift"] = self.regularization_factor * max(norms)
            step = regularized_step(
                linear.matrix, linear.value, shift, system.model.budget, system.factorize
            )
            return _line(linear, step, linear.value @ linear.matrix)

        return offer


@frozen
class ShiftedNewton:
    """Algorithm 2: Newton on ``G + m lambda I``, or steepest descent if that descends too little.

    The paper wants a condition number below ``L6 / |H|``. Far from a solution that is less than 1,
    which no matrix meets, so we accept 2 in any case. Condition numbers are in the 1-norm.

    Parameters
    ----------
    shift
        lambda.
    gradient_threshold, step_threshold, condition_limit
        L4, L5 and L6.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> method = Method(ShiftedNewton(), "watchdog", formulation="mangasarian")
    >>> solve(problem, [1, 1], method).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"square", "box", "entries"})
    formulation: ClassVar = "mangasarian"

    shift: float = field(default=1e-3, validator=positive)
    gradient_threshold: float = field(default=1e-24, validator=positive)
    step_threshold: float = field(default=1e-4, validator=positive)
    condition_limit: float = field(default=1e12, validator=positive)

    def start(self, system: System) -> Offer:
        def offer(linear: Linearization) -> Path:
            gradient = linear.value @ linear.matrix
            limit = max(self.condition_limit / linear.point.norm, 2.0)
            for m in _multiples():
                system.model.budget.check_time()
                shifted = scaled(linear.matrix, shift=m * self.shift)
                if _condition(shifted, system.model.budget) < limit:
                    break
            linear.details["shift"] = m * self.shift
            step = system.factorize(shifted).solve(-linear.value)
            step *= -np.sign(gradient @ step)
            cubes = np.array([norm(gradient), norm(step)]) ** 3
            descent = -(gradient @ step)
            enough = descent >= max(
                self.gradient_threshold * cubes[0], self.step_threshold * cubes[1]
            )
            return _line(linear, step if enough else -gradient, gradient)

        return offer


def _condition(matrix: Matrix, budget: Budget) -> float:
    if isinstance(matrix, np.ndarray):
        return float(np.linalg.cond(matrix, 1)) if np.isfinite(matrix).all() else np.inf
    try:
        lu = sparse_lu(matrix, budget)
    except Stall:
        return np.inf
    inverse = LinearOperator(matrix.shape, lu.solve, lambda v: lu.solve(v, "T"), dtype=float)
    return float(abs(matrix).sum(axis=0).max() * onenormest(inverse, t=1))  # t=1 draws nothing


@frozen
class BlendedNewton:
    """Algorithm 3: solve (33), which turns from Newton into steepest descent as m grows.

    Parameters
    ----------
    shift
        lambda.
    gradient_threshold, step_threshold
        L4 in (34) and L5 in (35).

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> method = Method(BlendedNewton(), "watchdog", formulation="mangasarian")
    >>> solve(problem, [1, 1], method).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"square", "box", "entries"})
    formulation: ClassVar = "mangasarian"

    shift: float = field(default=1e-3, validator=positive)
    gradient_threshold: float = field(default=1e-12, validator=in_unit_interval)
    step_threshold: float = field(default=1e-4, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        def offer(linear: Linearization) -> Path:
            gradient = linear.value @ linear.matrix
            for m in _multiples():
                system.model.budget.check_time()
                try:
                    factor = system.factorize(scaled(linear.matrix, shift=m * self.shift))
                    step = factor.solve(-(m * self.shift * gradient + linear.value))
                except Stall:
                    continue
                sizes = np.array([norm(gradient), norm(step)])
                floors = np.minimum(sizes**3, sizes**2) * (
                    self.gradient_threshold,
                    self.step_threshold,
                )
                if -(gradient @ step) >= floors.max():
                    linear.details["shift"] = m * self.shift
                    return _line(linear, step, gradient)
            raise Stall(Status.STATIONARY_POINT)

        return offer
