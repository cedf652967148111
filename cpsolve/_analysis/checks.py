"""Looking into a problem at a point."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from attrs import frozen

from cpsolve._base.arrays import EPS, Vector, dense, irregular
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._core.run import open_model
from cpsolve._derivatives.differences import signed_steps
from cpsolve._model.build import BuildOptions
from cpsolve._model.model import Model
from cpsolve._problems.named import in_one_vector
from cpsolve._problems.problem import Problem
from cpsolve._verdict.diagnosis import Diagnosis, find_causes, list_violations

SHOWN = 10


def diagnose(problem: Problem, x: Any) -> Diagnosis:
    """Report the worst equations at x, and what the Jacobian shows there.

    x may be a `Result`, which also supplies the multipliers of a `VI` or a `GNEP`.

    Parameters
    ----------
    problem, x
        Any problem that `solve` takes, and a point or a result.

    Returns
    -------
    Diagnosis
        Print it to read the findings.

    Examples
    --------
    >>> from cpsolve import Equation, diagnose
    >>> diagnose(Equation(lambda x: [x[0], 1.0], names=["supply", "demand"]), [0, 0]).zero_rows
    [1]
    """
    problem, x = in_one_vector(problem, x)
    with np.errstate(all="ignore"):
        model, point = open_model(problem, x, BuildOptions(Budget()))
        f = model.fun(point)
        report = list_violations(problem, model, point, f)
        find_causes(report, problem, model, point, f, use_jac=True)
    return report


class Mismatch(NamedTuple):
    """One entry of a Jacobian, as given and by differences."""

    row: int
    column: int
    given: float
    estimated: float
    name: str


@frozen
class JacobianCheck:
    """The report of `check_jacobian`. It is true if no entry is wrong.

    Attributes
    ----------
    wrong
        How many entries are wrong.
    worst
        The ten worst of them, as `Mismatch` tuples.
    """

    wrong: int
    worst: list[Mismatch]

    @property
    def ok(self) -> bool:
        return self.wrong == 0

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return "The Jacobian agrees with differences."
        lines = [f"Entries that disagree with differences: {self.wrong}. The worst:"]
        for row, column, given, estimated, name in self.worst:
            lines.append(f"  jac[{row}, {column}] ({name}): {given:.6g}, but about {estimated:.6g}")
        return "\n".join(lines)


def check_jacobian(problem: Problem, x: Any, *, rtol: float = 1e-5) -> JacobianCheck:
    """Compare the problem's Jacobian at x with differences, at two evaluations for each variable.

    For a `VI` or a `GNEP` it is the Jacobian of the KKT conditions, with multipliers of 1.

    Parameters
    ----------
    problem, x
        Any problem that `solve` takes, and a point or a result.
    rtol
        The relative difference beyond which an entry counts as wrong.

    Returns
    -------
    JacobianCheck

    Examples
    --------
    >>> from cpsolve import NCP, check_jacobian
    >>> print(check_jacobian(NCP(lambda x: x**3, jac=lambda x: 2 * x), [2]))
    Entries that disagree with differences: 1. The worst:
      jac[0, 0] (fun[0]): 4, but about 12
    """
    problem, x = in_one_vector(problem, x)
    with np.errstate(all="ignore"):
        model, point = open_model(problem, x, BuildOptions(Budget(), multipliers=1.0))
        f = model.fun(point)
        if not np.isfinite(f).all():
            raise ValueError("the function is not finite at x")
        matrix = model.function.jacobian(point, f)
        steps = signed_steps(point, 1e-6 * np.maximum(np.abs(point), 1), model.box, reach=2)
        sizes = np.maximum(np.abs(point), 1)
        terms = (
            np.abs(matrix @ (sizes * irregular(sizes.size)))
            if is_operator(matrix)
            else abs(matrix) @ sizes
        )
        terms = np.abs(f) + np.nan_to_num(terms, posinf=0)
        matrix = matrix.tocsc() if sp.issparse(matrix) else matrix
        found: list[tuple[float, int, int, float, float]] = []
        wrong = 0
        for j in map(int, np.flatnonzero(steps)):
            if is_operator(matrix):
                given = matrix @ (np.arange(point.size) == j)
            else:
                given = dense(matrix[:, [j]])[:, 0]
            estimated, doubt = _column(model, point, f, j, steps[j])
            size, error = np.maximum(np.abs(given), np.abs(estimated)), np.abs(given - estimated)
            allowed = rtol * size + doubt + 20 * EPS * terms / abs(steps[j])
            rows = np.flatnonzero((error > allowed) | ~np.isfinite(given))
            wrong += rows.size
            badness = np.nan_to_num(error, nan=np.inf)
            found += [(-badness[i], int(i), j, float(given[i]), float(estimated[i])) for i in rows]
            found = sorted(found)[:SHOWN]
    names = [model.entry_name(item[1]) or problem._row_name(item[1]) for item in found]
    worst = [Mismatch(*item[1:], name) for item, name in zip(found, names, strict=True)]
    return JacobianCheck(wrong, worst)


def _column(model: Model, x: Vector, f: Vector, j: int, step: float) -> tuple[Vector, Vector]:
    """A one-sided estimate of second order, and a bound on its truncation error."""
    unit = (np.arange(x.size) == j) * step
    near, far = (model.fun(model.box.clip(x + k * unit)) - f for k in (1, 2))
    return (2 * near - far / 2) / step, np.abs((far - 2 * near) / step)
