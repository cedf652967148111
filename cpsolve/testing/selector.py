"""The contract of a selector."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector, dense
from cpsolve._core.method import as_part
from cpsolve._problems.mcp import LCP
from cpsolve.strategy import Linearization, Point, System
from cpsolve.testing.builders import make_point, make_system
from cpsolve.testing.contract import ContractError, fits, require_repeatable

MOST_CHOICES = 1000
TRUE_ELEMENT = "picks a true element of the generalized Jacobian"
# Affine, so that differences are exact. At the first point, x[0] and its function are both zero.
_PROBLEM = LCP([[2.0, 1.0], [-1.0, 3.0]], [-1.0, -2.5])
_POINTS = np.array([[0.0, 1.0], [0.7, 0.3], [0.2, 0.6]])


def check_selector(selector: Any) -> None:
    """Hold a selector to its contract, at a kink and at smooth points of three formulations.

    The clauses: it offers a choice; it runs out of choices; it picks a true element of the
    generalized Jacobian first; it keeps no state between solves.

    Parameters
    ----------
    selector
        The strategy or its name. If it breaks a clause, that raises a `ContractError`.

    Examples
    --------
    >>> check_selector("prefer-variable")
    """
    selector = as_part("selector", selector)
    with np.errstate(all="ignore"):
        for formulation in ("min", "fischer-burmeister", "normal-map"):
            if fits(selector, make_system(_PROBLEM, None, formulation)):
                require_repeatable(selector, partial(_choose, selector, formulation))


def _choose(selector: Any, formulation: str, start: int) -> list[Vector]:
    system = make_system(_PROBLEM, None, formulation)
    select, matrices = selector.start(system), []
    for x in _POINTS[start:]:
        point = make_point(system, x)
        choices = iter(select(point))
        first = next(choices, None)
        if not isinstance(first, Linearization) or first.point is not point:
            raise ContractError(selector, "offers a choice", f"it gave {first!r:.60} at {point}")
        matrices.append(dense(first.matrix))
        if not np.allclose(first.value, point.h) or not _is_element(system, point, matrices[-1]):
            detail = f"for {formulation} at {point}, it picked\n{matrices[-1]}"
            raise ContractError(selector, TRUE_ELEMENT, detail)
    if len(list(islice(choices, MOST_CHOICES))) == MOST_CHOICES:
        raise ContractError(selector, "runs out of choices", f"it gave over {MOST_CHOICES}")
    return matrices


def _is_element(system: System, point: Point, matrix: Vector) -> bool:
    """Whether the matrix is in the convex hull of the limits of nearby Jacobians."""
    one, other = (Linearization(system, point, ties).matrix for ties in (1.0, 0.0))
    if matrix.shape != one.shape:
        return False
    if np.allclose(one, other):
        return np.allclose(matrix, one, atol=1e-6)
    if "natural" in system.traits:  # Fischer-Burmeister: the slopes in x and in F fill a disc
        slopes = np.linalg.solve(np.column_stack([one[0], other[0]]), matrix[0])
        return bool(np.hypot(*(slopes - 1)) <= 1 + 1e-6) and np.allclose(
            matrix[1], one[1], atol=1e-6
        )
    weight = np.clip(np.vdot(matrix - other, one - other) / np.vdot(one - other, one - other), 0, 1)
    return np.allclose(matrix, weight * one + (1 - weight) * other, atol=1e-6)
