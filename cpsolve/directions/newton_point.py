"""Directions that solve the linearized complementarity problem, and offer the segment to it.

This is Josephy's method with a line search, as in PATH from version 4 on. The three directions
differ only in how they solve the linear problem.
"""

from itertools import count
from math import inf
from typing import ClassVar

from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Linearization,
    Path,
    Segment,
    Stall,
    Status,
    System,
    in_unit_interval,
    nonnegative_integer,
    positive_integer,
)
from cpsolve.toolkit import (
    SweepMemory,
    block_pivot,
    entries,
    max_norm,
    relax,
    solve_by_pivoting,
)

SETTLED = 1e-8  # of a variable's size: the verdict's share, unless the tolerance is looser


@frozen
class NewtonPoint:
    """Pivot from the current basis, then from Lemke's ray, then on a perturbed problem.

    The perturbation adds a multiple of the identity to the Jacobian, ten times more at each try.

    Parameters
    ----------
    max_perturbations
        How many perturbed problems may be tried at one point.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(NewtonPoint())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural", "entries"})

    max_perturbations: int = field(default=8, validator=nonnegative_integer)

    def start(self, system: System) -> Offer:
        model, calls = system.model, count()

        def offer(linear: Linearization) -> Path:
            x, f, matrix, shift = linear.point.x, linear.point.f, linear.derivative, 0.0
            for _ in range(self.max_perturbations + 1):
                # The Newton point of an affine problem is its solution, and worth more effort.
                paths = 2 if shift else 25 if model.affine and next(calls) == 0 else 4
                target = solve_by_pivoting(matrix, shift, model.box, x, f, model.budget, paths)
                if target is not None:
                    return Segment(linear, target)
                shift = 10 * shift or min(linear.point.norm, max_norm(entries(matrix)) or 1) / 100
            raise Stall(Status.SUBPROBLEM_FAILED, "pivoting found no Newton point")

        return offer


@frozen
class BlockPivot:
    """Block principal pivoting: exchange all wrong variables at once, one factorization a round.

    It suits P-matrices and semidefinite ones, and stalls quickly on others.

    Parameters
    ----------
    max_rounds
        The most factorizations at one point.

    Examples
    --------
    >>> from cpsolve import LCP, Method, solve
    >>> problem = LCP([[2, -1], [-1, 2]], [-4, 3])
    >>> solve(problem, method=Method(BlockPivot())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural", "entries"})

    max_rounds: int = field(default=50, validator=positive_integer)

    def start(self, system: System) -> Offer:
        model = system.model

        def offer(linear: Linearization) -> Path:
            problem = linear.derivative, model.box, linear.point.x, linear.point.f
            limits = model.tol, self.max_rounds, model.budget
            return Segment(linear, block_pivot(*problem, *limits, system.factorize))

        return offer


@frozen
class Relaxation:
    """Projected over-relaxation, with no factorization. It needs a strong positive diagonal.

    Parameters
    ----------
    forcing
        A nonlinear problem's linearization is solved until its residual has fallen by this factor,
        or has been squared if that is more.

    Examples
    --------
    >>> from cpsolve import LCP, Method, solve
    >>> problem = LCP([[2, -1], [-1, 2]], [-4, 3])
    >>> solve(problem, method=Method(Relaxation())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"natural", "entries"})

    forcing: float = field(default=1e-2, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        model, memory = system.model, system.model.recall(SweepMemory)

        def offer(linear: Linearization) -> Path:
            x, f = linear.point.x, linear.point.f
            residual = model.residual(x, f)
            forced = 0 if model.affine else min(self.forcing, residual) * residual
            # The last step must also settle each variable's own digits, as the verdict asks.
            goal, share = (forced, inf) if forced > model.tol else (0.9 * model.tol, SETTLED)
            share = max(share, model.tol)
            target = relax(linear.derivative, model.box, x, f, goal, memory, model.budget, share)
            model.hints["sweep order"] = memory.order  # programs may read it from a result
            return Segment(linear, target)

        return offer
