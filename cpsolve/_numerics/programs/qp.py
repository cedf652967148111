"""Regularized least squares over a polyhedron, by the back ends of qpsolvers.

The residual r is made a variable: minimize ``|r|^2 + sigma |v|^2`` subject to ``G v - r = -h``. The
Hessian is then diagonal, and neither the fill nor the squared condition number of G'G arises.
"""

import warnings
from threading import Lock
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import unknown
from cpsolve._base.status import Stall, Status
from cpsolve._numerics.sets.box import max_norm
from cpsolve._numerics.sets.polyhedron import Polyhedron

DEFAULT_BACK_ENDS = ("osqp", "highs")
# OSQP swaps the process's handler of Ctrl-C, as `catch_warnings` does its filters. Two threads
# that overlap would put back each other's.
_ONE_AT_A_TIME = Lock()


def require_qp_solver(name: str) -> None:
    """Raise `ValueError` unless this back end of qpsolvers is installed.

    Parameters
    ----------
    name
        That of the back end.

    Examples
    --------
    >>> require_qp_solver("osqp")
    """
    import qpsolvers  # slow to import, and most solves never need it

    if name not in qpsolvers.available_solvers:
        raise ValueError(unknown("qp_solver", name, qpsolvers.available_solvers))


def constrained_step(
    matrix: Matrix,
    value: Vector,
    sigma: float,
    bounds: tuple[Vector, Vector],
    rows: Polyhedron | None,
    budget: Budget,
    qp_solver: str | None = None,
) -> Vector:
    """Minimize ``|value + matrix v|^2 + sigma |v|^2`` within the bounds and rows.

    By default OSQP is tried, and then HiGHS. A step is returned only if it is feasible and no
    worse than zero, whatever its back end claims.

    Parameters
    ----------
    matrix, value, sigma
        The terms of the objective.
    bounds, rows
        A pair of vectors, and a `Polyhedron` or None. Zero must be feasible.
    budget
        That of the solve, whose limits are kept.
    qp_solver
        The name of a back end of qpsolvers.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve.toolkit import Budget
    >>> matrix, value = np.array([[1.0, 1.0]]), np.array([-2.0])
    >>> bounds = np.zeros(2), np.array([0.5, 9.0])
    >>> constrained_step(matrix, value, 1e-6, bounds, None, Budget()).round(3)
    array([0.5, 1.5])
    """
    import qpsolvers

    back_ends = (qp_solver,) if qp_solver else DEFAULT_BACK_ENDS
    # Dividing by |value| keeps the back ends' absolute tolerances meaningful near a solution.
    unit, (height, width) = min(max_norm(value), 1.0), matrix.shape
    if unit == 0:
        return np.zeros(width)
    data = _program(matrix, value, sigma, bounds, rows, unit)
    for name in back_ends:
        budget.check_time()
        program = dict(data)
        if name not in qpsolvers.sparse_solvers:
            program.update({key: data[key].toarray() for key in "PGA" if key in data})
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                answer = qpsolvers.solve_problem(
                    qpsolvers.Problem(**program), solver=name, **_settings(name, budget)
                )
            except (qpsolvers.QPError, ArithmeticError, ValueError):
                continue
        if getattr(answer.extras.get("info"), "status", None) == "interrupted":
            raise KeyboardInterrupt  # OSQP catches Ctrl-C itself
        if answer.x is None or np.shape(answer.x) != (width + height,):
            continue
        step = np.clip(unit * np.array(answer.x[:width], dtype=float), *bounds)
        residual = value + matrix @ step
        feasible = rows is None or rows.violation(step) <= 1e-9 * max(unit, 1e-2)
        if feasible and residual @ residual + sigma * (step @ step) <= value @ value:
            return step
    budget.check_time()
    raise Stall(Status.SUBPROBLEM_FAILED, f"no usable step from {' or '.join(back_ends)}")


def _program(
    matrix: Matrix,
    value: Vector,
    sigma: float,
    bounds: tuple[Vector, Vector],
    rows: Polyhedron | None,
    unit: float,
) -> dict[str, Any]:
    """The QP in the step and the residual, which spares it the matrix G'G."""
    height, width = matrix.shape
    equalities, targets = [sp.hstack([sp.csr_array(matrix), -sp.eye_array(height)])], [-value]
    data = {
        "P": sp.csc_matrix(sp.diags_array(np.r_[np.full(width, sigma), np.ones(height)])),
        "q": np.zeros(width + height),
        "lb": np.r_[bounds[0] / unit, np.full(height, -np.inf)],
        "ub": np.r_[bounds[1] / unit, np.full(height, np.inf)],
    }
    if rows is not None:
        padded = sp.hstack([rows.matrix, sp.csr_array((rows.lower.size, height))], format="csr")
        equal = rows.lower == rows.upper
        upper, lower = np.isfinite(rows.upper) & ~equal, np.isfinite(rows.lower) & ~equal
        equalities.append(padded[equal])
        targets.append(rows.upper[equal])
        if upper.any() or lower.any():
            data["G"] = sp.csc_matrix(sp.vstack([padded[upper], -padded[lower]]))
            data["h"] = np.r_[rows.upper[upper], -rows.lower[lower]] / unit
    return {**data, "A": sp.csc_matrix(sp.vstack(equalities)), "b": np.concatenate(targets) / unit}


def _settings(name: str, budget: Budget) -> dict[str, Any]:
    seconds = min(max(budget.seconds_left(), 1e-3), 1e6)
    if name == "osqp":
        return {
            "eps_abs": 1e-10,
            "eps_rel": 1e-10,
            "max_iter": 20_000,
            "adaptive_rho_interval": 50,  # by default it follows the clock, and results vary
            "time_limit": seconds,
        }
    if name == "highs":
        return {"time_limit": seconds, "qp_iteration_limit": 100_000}
    return {"time_limit": seconds} if name == "clarabel" else {}
