"""What the checks share: the error, and a few easy problems."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Vector
from cpsolve._problems.mcp import MCP
from cpsolve.strategy import System

# One variable of each kind: lower bound, upper bound, both, free, and lower again.
LB, UB = np.array([0, -np.inf, -1, -np.inf, 0]), np.array([np.inf, 2, 1, np.inf, np.inf])
SOLUTION, AT_SOLUTION = np.array([0, 2, 0.3, -0.7, 1.1]), np.array([0.8, -1.3, 0, 0, 0])
MATRIX = 4 * np.eye(5) - np.eye(5, k=1) + 0.5 * np.eye(5, k=-1)
STARTS = np.array([[0.21, 1.77, 0.43, -0.52, 0.93], [0.35, 1.6, 0.1, -1.1, 1.5]])


class ContractError(AssertionError):
    """A strategy broke its contract. `clause` names the part of it.

    Examples
    --------
    >>> from cpsolve.strategy import Line
    >>> from cpsolve.testing import check_direction
    >>> class Uphill:
    ...     def start(self, system):
    ...         return lambda linear: Line(linear, linear.value)
    >>> try:
    ...     check_direction(Uphill())
    ... except ContractError as error:
    ...     print(error.clause)
    delivers the decrease
    """

    def __init__(self, strategy: Any, clause: str, detail: str) -> None:
        super().__init__(f"{type(strategy).__name__} broke the clause {clause!r}: {detail}")
        self.clause = clause


def sample_problem(sparse: bool = False, bend: float = 0.2) -> MCP:
    """Strongly monotone and mildly nonlinear, so that any sound method makes progress."""

    def jac(x: Vector) -> Any:
        matrix = MATRIX + np.diag(bend * np.cos(x - SOLUTION))
        return sp.csr_array(matrix) if sparse else matrix

    return MCP(
        lambda x: AT_SOLUTION + MATRIX @ (x - SOLUTION) + bend * np.sin(x - SOLUTION),
        LB,
        UB,
        jac=jac,
    )


def fits(strategy: Any, system: System) -> bool:
    return system.traits | {"entries"} >= frozenset(getattr(strategy, "needs", ()))


def is_feasible(system: System, z: Vector) -> bool:
    inside = system.box.contains(np.ascontiguousarray(z, dtype=float))
    return inside and (system.polyhedron is None or system.polyhedron.violation(z) <= 1e-8)


def require_repeatable(strategy: Any, run: Callable[[int], list[Vector]]) -> None:
    """`run(k)` plays a short solve from start k. A solve in between must not change its course."""
    first, _, again = run(0), run(1), run(0)
    same = len(first) == len(again) and all(map(np.array_equal, first, again))
    if not same:
        detail = "two solves from one start differ; keep state in what `start` returns"
        raise ContractError(strategy, "keeps no state between solves", detail)
