"""The contract of a formulation."""

from functools import partial
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector, dense
from cpsolve._core.method import as_part
from cpsolve.strategy import Linearization, Point, System
from cpsolve.testing.builders import make_point, make_system
from cpsolve.testing.contract import (
    AT_SOLUTION,
    LB,
    MATRIX,
    SOLUTION,
    STARTS,
    ContractError,
    is_feasible,
    require_repeatable,
    sample_problem,
)


def check_formulation(formulation: Any) -> None:
    """Hold a formulation to its contract, on a problem with every kind of bound.

    The clauses: it vanishes at solutions; it vanishes nowhere else; it stays feasible; it maps
    points both ways; its Jacobian matches differences; it keeps no state between solves.

    Parameters
    ----------
    formulation
        The strategy or its name. If it breaks a clause, that raises a `ContractError`.

    Examples
    --------
    >>> check_formulation("fischer-burmeister")
    """
    formulation = as_part("formulation", formulation)
    with np.errstate(all="ignore"):
        for sparse in (False, True):
            require_repeatable(formulation, partial(_examine, formulation, sparse))


def _examine(formulation: Any, sparse: bool, start: int) -> list[Vector]:
    system = make_system(sample_problem(sparse), None, formulation)
    if (point := make_point(system, SOLUTION)).norm > 1e-12:
        raise ContractError(formulation, "vanishes at solutions", f"it gives {point}")
    # Each row in turn is made to break the sign rule, while the others hold.
    for row, wrong in enumerate(np.where(AT_SOLUTION == 0, 1, -AT_SOLUTION)):
        f = np.where(np.arange(LB.size) == row, wrong, AT_SOLUTION)
        if system.lift(SOLUTION.copy(), f).norm < 1e-6:
            raise ContractError(formulation, "vanishes nowhere else", f"it overlooks row {row}")
    point = make_point(system, STARTS[start])
    if not is_feasible(system, point.z):
        raise ContractError(formulation, "stays feasible", f"it gives {point}")
    again = system.evaluate(point.z)
    if not (np.allclose(again.x, STARTS[start]) and np.allclose(again.h, point.h)):
        raise ContractError(formulation, "maps points both ways", f"{point} came back as {again}")
    matrix = dense(Linearization(system, point).matrix)
    estimate = _differences(system, point)
    if matrix.shape != estimate.shape or not np.allclose(
        matrix, estimate, atol=1e-5 * MATRIX.max()
    ):
        detail = f"it gives\n{matrix}\nand differences give\n{estimate.round(5)}"
        raise ContractError(formulation, "its Jacobian matches differences", detail)
    return [point.h, matrix]


def _differences(system: System, point: Point) -> Vector:
    steps = 1e-6 * np.eye(point.z.size)
    changes = [system.evaluate(point.z + s).h - system.evaluate(point.z - s).h for s in steps]
    return np.column_stack(changes) / 2e-6
