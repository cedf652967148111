"""A sparse factorization that analyses its pattern once, and then only refills the values.

Without row exchanges, the order of elimination and the pattern of the factors depend on the pattern
of the matrix alone, which Newton's method does not change. The price is that a pivot can be tiny.
It is then raised, and iterative refinement against the true matrix removes the error.
"""

from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from cpsolve.linear_solvers.dense import FactorRoutine
from cpsolve.linear_solvers.inexact import Inexact
from cpsolve.strategy import SolveOptions, Stall, Status, System, with_options
from cpsolve.toolkit import Budget, FactorPlan, Matrix, Vector

MOST_ENTRIES = 2**28
LEAST_ACCURACY = 1e-7  # refinement is so cheap that no direction gets less


@frozen
class Multifrontal:
    """Minimum degree, pivots on the diagonal, and iterative refinement.

    It suits matrices that need no row exchanges: definite, quasi-definite or dominant ones. One
    that scaled rows make symmetric takes half of the work. A warm start reuses the analysis.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> problem = library.obstacle(12).problem
    >>> solve(problem, method="newton", options={"linear_solver": Multifrontal()}).success
    True
    """

    needs: ClassVar = frozenset({"entries"})
    guards_itself: ClassVar = True
    takes_options: ClassVar = True

    def start(self, system: System) -> FactorRoutine:
        def factorize(matrix: Matrix, options: SolveOptions) -> FrontalFactor:
            plan = plan_for(matrix, system)
            return FrontalFactor(matrix, plan, system.model.budget, options.accuracy)

        return with_options(system, factorize)


class _Analysis:
    plan: FactorPlan | None = None


def plan_for(matrix: Matrix, system: System) -> FactorPlan:
    known = system.model.recall(_Analysis)
    budget = system.model.budget
    known.plan = known.plan.adapted(matrix, budget) if known.plan else FactorPlan(matrix, budget)
    return known.plan


class FrontalFactor(Inexact):
    def __init__(self, matrix: Matrix, plan: FactorPlan, budget: Budget, accuracy: float) -> None:
        if plan.entries > MOST_ENTRIES:
            raise Stall(Status.SUBPROBLEM_FAILED, "the factors would not fit into memory")
        self.factors: Any = plan.factor(matrix, budget)
        self._accuracy = min(accuracy, LEAST_ACCURACY)

    def attempt(self, rhs: Vector) -> tuple[Vector, float]:
        return self.factors.solve(np.ascontiguousarray(rhs), self._accuracy), self.factors.error
