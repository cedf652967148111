"""What is wrong at a point, and the likely cause."""

from typing import NamedTuple

import numpy as np
from attrs import Factory, define

from cpsolve._base.arrays import (
    EPS,
    Matrix,
    Vector,
    irregular,
    largest_in_rows,
    scaled,
)
from cpsolve._derivatives.differences import signed_steps
from cpsolve._model.build import name_row
from cpsolve._model.model import Model
from cpsolve._numerics.sets.box import norm
from cpsolve._problems.problem import Problem
from cpsolve._verdict.correction import jacobian_for_checks

SHOWN = 5  # rows or columns that a report names
# These are empirical.
BAD_SPREAD = 1e8  # the ratio of the largest row or column to the smallest that is worth a warning
LEAST_DESCENT = 1e-6  # of the norm: a gradient step that promises less finds the point stationary
PROBE_STEP = 1e-6  # of a variable's size, for checking the Jacobian
SIZE_OF_ZERO = 1e-3  # what stands for the size of a variable that is zero, in that check
SLOPE_RTOL = 1e-3  # the relative error that a slope may have
NEARBY = 1e-2  # of each variable's size: the moves that must not help at a local minimum


class Violation(NamedTuple):
    """One equation, and how far it is from holding."""

    name: str
    row: int
    error: float


@define
class Diagnosis:
    """The report of `diagnose`. Print it to read it.

    Attributes
    ----------
    residual
        The max-norm of the problem's residual.
    worst
        The equations that are furthest from holding.
    zero_rows, zero_columns
        Indices at which the Jacobian is all zero.
    suspect_rows
        Rows in which the Jacobian disagrees with differences.
    stationary
        Whether no small move lowers the sum of squared residuals.
    causes
        The findings in words, the likeliest first.
    """

    residual: float
    worst: list[Violation]
    zero_rows: list[int] = Factory(list)
    zero_columns: list[int] = Factory(list)
    suspect_rows: list[int] = Factory(list)
    stationary: bool = False
    causes: list[str] = Factory(list)

    def headline(self) -> str:
        """One or two sentences for a message."""
        worst = ", ".join(f"{item.name} ({item.error:.3g})" for item in self.worst[:3])
        cause = f" Likely cause: {self.causes[0]}." if self.causes else ""
        return (f" Worst equations: {worst}." if worst else "") + cause

    def __str__(self) -> str:
        lines = [f"Residual: {self.residual:.3g}"]
        if self.worst:
            lines.append("Worst equations:")
            lines += [f"  {item.name}: {item.error:.6g}" for item in self.worst]
        if self.causes:
            lines.append("Findings:")
            lines += [f"  {cause}" for cause in self.causes]
        return "\n".join(lines)


def list_violations(problem: Problem, model: Model, x: Vector, f: Vector) -> Diagnosis:
    """The part of a diagnosis that needs no further evaluation."""
    errors = model.errors(x, f)
    if model.complementarity:
        errors = np.where(np.isfinite(f), errors, f)
    sizes = np.where(np.isnan(errors), np.inf, np.abs(errors))
    rows = [int(row) for row in np.argsort(-sizes, kind="stable")[:SHOWN] if sizes[row] > model.tol]
    worst = [Violation(name_row(problem, model, row), row, float(errors[row])) for row in rows]
    report = Diagnosis(model.residual(x, f), worst)
    if not np.isfinite(sizes).all():
        advice = "add bounds, or start elsewhere"
        if model.counts is not None and np.isposinf(f).any():
            advice = "for a side that never binds, give a large number in place of inf"
        report.causes.append(f"the function is NaN or infinite here: {advice}")
    return report


def find_causes(
    report: Diagnosis, problem: Problem, model: Model, x: Vector, f: Vector, use_jac: bool = False
) -> None:
    """Add what the Jacobian shows. This costs up to one Jacobian and seven evaluations."""
    if report.residual == np.inf:
        return
    matrix = jacobian_for_checks(model, x, f, use_jac)
    if matrix is None:
        if model.budget.njev and model.has_entries(x, f):
            report.causes.append("the Jacobian is NaN or infinite here")
        return

    def names(rows: list[int]) -> str:
        shown = ", ".join(name_row(problem, model, row) for row in rows[:SHOWN])
        return f"{shown}, ..." if len(rows) > SHOWN else shown

    row_sizes, column_sizes = largest_in_rows(matrix), largest_in_rows(matrix.T)
    is_zero_row = row_sizes == 0
    if (met := model.met_inequalities(f)) is not None:
        is_zero_row &= ~met
    is_zero_column = (column_sizes == 0) & (model.box.lb < model.box.ub)
    report.zero_rows = np.flatnonzero(is_zero_row).tolist()
    report.zero_columns = np.flatnonzero(is_zero_column).tolist()
    report.stationary = report.residual > model.tol and _is_stationary(model, x, f, matrix)
    if model.affine is None and model.contact is None and not model.function.by_differences:
        report.suspect_rows = _suspect_rows(model, x, f, matrix)
    if report.suspect_rows:
        report.causes.append(
            f"the Jacobian disagrees with differences in {names(report.suspect_rows)} "
            "(see cpsolve.check_jacobian)"
        )
    if report.zero_rows:
        report.causes.append(f"the Jacobian has zero rows: {names(report.zero_rows)}")
    if report.zero_columns:
        shown = ", ".join(map(problem._column_name, report.zero_columns[:SHOWN]))
        report.causes.append(f"the Jacobian has zero columns: {shown}")
    for kind, sizes in (
        ("rows", row_sizes[row_sizes > 0]),
        ("columns", column_sizes[column_sizes > 0]),
    ):
        if sizes.size and sizes.max() > BAD_SPREAD * sizes.min():
            report.causes.append(
                f"bad scaling: the Jacobian's {kind} range "
                f"from {sizes.min():.1e} to {sizes.max():.1e}"
            )
    if report.stationary:
        report.causes.append("the residual has a local minimum here, and there may be no solution")


def _is_stationary(model: Model, x: Vector, f: Vector, matrix: Matrix) -> bool:
    """Whether x is a local minimum of the residual's norm within the bounds."""
    if model.polyhedron is not None:
        return False
    h = model.errors(x, f)
    if model.complementarity:
        in_x, in_f = model.box.fischer_slopes(x, f, np.full(x.size, 0.5))
        h, matrix = model.box.fischer(x, f), scaled(matrix, in_f, shift=in_x)
    gradient = h / norm(h) @ matrix
    move = model.box.clip(x - gradient * np.maximum(np.abs(x), 1) ** 2 / norm(h)) - x
    promised_descent = -(gradient @ move)
    return bool(promised_descent <= LEAST_DESCENT * norm(h)) and not _falls_nearby(model, x, f)


def _falls_nearby(model: Model, x: Vector, f: Vector) -> bool:
    """The gradient also vanishes at a maximum or a saddle, such as zero is for squares."""
    lengths = NEARBY * np.maximum(np.abs(x), 1)
    level = norm(model.errors(x, f))
    for way in (1, -1, irregular(x.size)):
        y = model.box.clip(x + way * lengths)
        if norm(model.errors(y, model.fun(y))) < (1 - NEARBY**4) * level:
            return True
    return False


def _suspect_rows(model: Model, x: Vector, f: Vector, matrix: Matrix) -> list[int]:
    """Rows whose slope along one direction is wrong, for absolute and relative steps alike."""
    wrong = _misfits(model, x, f, matrix, np.maximum(np.abs(x), 1))
    if wrong.any():
        wrong &= _misfits(model, x, f, matrix, np.where(x == 0, SIZE_OF_ZERO, np.abs(x)))
    return np.flatnonzero(wrong).tolist()


def _misfits(model: Model, x: Vector, f: Vector, matrix: Matrix, units: Vector) -> Vector:
    """Which rows change otherwise than the matrix predicts, over a small step in these units."""
    outer = model.rows
    lengths = PROBE_STEP * units * (1.5 + irregular(x.size) / 2)
    step = signed_steps(x, lengths, model.box, reach=2)
    near, far = (outer(model.fun(model.box.clip(x + k * step))) - outer(f) for k in (1, 2))
    scale = abs(matrix) @ np.abs(step) + np.abs(near)
    truncation = 4 * np.abs(far - 2 * near)
    terms = np.abs(outer(f)) + 1e6 * scale  # that factor undoes PROBE_STEP
    rounding = 1e3 * EPS * terms
    return np.abs(near - matrix @ step) > SLOPE_RTOL * scale + truncation + rounding
