"""Whether a point with a small residual is a solution, and whether a larger one is rounding."""

from math import inf

import numpy as np

from cpsolve._base.arrays import EPS, Matrix, Vector, largest_in_rows, scaled
from cpsolve._base.status import Stall
from cpsolve._problems.differences import Differences
from cpsolve._problems.model import EquationModel, Model
from cpsolve._subproblems.box import max_norm
from cpsolve._subproblems.least_squares import regularized_step

Evaluation = tuple[Vector, Vector]
AFFORDABLE_DIFFERENCES = 2000
MAGNIFICATION = 1024


def jacobian_for_checks(model: Model, x: Vector, f: Vector, use_jac: bool = False) -> Matrix:
    """The Jacobian of the residual's rows, or None. A `jac` that the method left alone stays so."""
    try:
        if use_jac or model.budget.njev or model.affine:
            matrix = model.jac(x, f)
        elif x.size <= AFFORDABLE_DIFFERENCES or model.function.colouring:
            matrix = Differences("2-point", model.box, model.function.colouring)(model.fun, x, f)
        else:
            return None
    except Stall:
        return None
    return model.chain(f, matrix) if isinstance(model, EquationModel) else matrix


def confirm(model: Model, x: Vector, f: Vector) -> Evaluation | None:
    """The solution that a point with a residual within the tolerance stands for, or None.

    ``min(x, F(x))`` also vanishes where x runs to infinity, or to a bound at which F blows up.
    """
    box, tol = model.box, model.tol
    largest_product = min(100 * tol, 0.1)
    if not model.complementarity or box.is_clear_cut(x, f, tol, largest_product):
        return x, f
    pressed = box.clip(np.where(f > tol, box.lb, np.where(f < -tol, box.ub, x)))
    if (pressed != x).any():
        there = model.fun(pressed)
        if box.residual(pressed, there) <= tol:
            x, f = pressed, there
        elif (box.clip(x) != x).any() or (
            max_norm(there) == inf and not _has_limit(model, x, f, pressed)
        ):
            return None
    return None if _fades(model, x, f, largest_product) else (x, f)


def _fades(model: Model, x: Vector, f: Vector, largest_product: float) -> bool:
    """Whether a row is small only because x is far out. A true zero is small beside its terms."""
    gap = np.where(f > 0, x - model.box.lb, model.box.ub - x)
    bounded = np.isfinite(gap)
    doubtful = np.where(bounded, gap, np.abs(x)) * np.abs(f) > largest_product
    if not doubtful.any():
        return False
    matrix = jacobian_for_checks(model, x, f)
    if matrix is None:
        return bool((doubtful & bounded).any())
    # Beside a huge multiplier, an equation such as x = 0 has no terms to speak of, and is fine.
    slopes = abs(matrix)
    terms = np.where(bounded, slopes @ np.abs(x), slopes @ np.maximum(np.abs(x), 1))
    return bool((doubtful & (bounded | (terms > 0)) & (np.abs(f) > 0.02 * terms)).any())


def _has_limit(model: Model, x: Vector, f: Vector, corner: Vector) -> bool:
    """Whether F settles on the way to a point where it is undefined, as x log x does at 0.

    The approach is uneven, because ratios of vanishing prices are constant along a line.
    """
    nearer = corner + (x - corner) / (2 + np.arange(x.size) % 7 * 3)
    return bool((np.abs(model.fun(nearer) - f) <= 1e-3 * np.abs(f) + 100 * model.tol).all())


def settle_at_rounding(model: Model, x: Vector, f: Vector) -> Evaluation | None:
    """The point, or a slightly better one, if rounding alone keeps its residual up."""
    for _ in range(3):
        errors, residual = model.errors(x, f), model.residual(x, f)
        if not model.tol < residual < inf or residual > max_norm(errors):
            return None
        matrix = jacobian_for_checks(model, x, f)
        if matrix is None:
            return None
        noise = np.maximum(16 * EPS * (abs(matrix) @ np.abs(x)), model.tol)
        if (np.abs(errors) > np.maximum(noise, 100 * model.tol)).any():
            return None
        active = (errors == f) | (not model.complementarity)
        if (np.abs(errors) > model.tol)[~active].any():
            return None
        if residual <= 100 * model.tol and (np.abs(errors) <= noise).all():
            return x, f
        step = _trusted_correction(model, x, f, matrix, active)
        if step is None:
            return None
        corrected = model.box.clip(x + step)
        value = model.fun(corrected)
        if model.residual(corrected, value) > residual / 2:
            return x, f
        x, f = corrected, value
        if model.residual(x, f) <= model.tol:
            return confirm(model, x, f)
    return None


def _trusted_correction(
    model: Model, x: Vector, f: Vector, matrix: Matrix, active: Vector
) -> Vector | None:
    """A Newton correction, if the linear model holds far beyond it, so that a root is that near."""
    errors = model.errors(x, f) * active
    units = np.maximum(np.abs(x), 1) * (active if model.complementarity else 1)
    balanced = scaled(matrix, columns=units)
    weights = active / np.maximum(largest_in_rows(balanced), 1e-300)
    try:
        step = units * regularized_step(
            scaled(balanced, weights), weights * errors, 0, model.budget
        )
    except Stall:
        return None
    far = model.fun(model.box.clip(x + MAGNIFICATION * step))
    far = model.outer(far) if isinstance(model, EquationModel) else far
    missed = np.abs((far - errors) / MAGNIFICATION + errors)
    return step if (missed <= np.maximum(np.abs(errors) / 4, model.tol))[active].all() else None
