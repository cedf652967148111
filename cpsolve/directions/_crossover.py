"""How `InteriorPoint` enters the box, and how it crosses over to a face of it.

The entry follows Mehrotra (1992): a least-squares point is shifted until all gaps and multipliers
are positive and their products alike. For the crossover, the variables whose gaps are closing are
put on their bounds, and the linear model is solved for the others. A few rounds of block pivoting
mend a guess that was nearly right.
"""

from math import inf

import numpy as np

from cpsolve.strategy import Linearization, Stall
from cpsolve.toolkit import FiniteBounds, Vector, affine, is_operator, max_norm

HELD = 1e30  # on the diagonal, to keep a variable where it is
OFF_CENTRE = 100.0  # empirical: how far a first product may be from their median
ROUNDS = 3  # empirical: a guess that needs more is cheaper to improve by interior steps
LINEAR = 1e-5  # of a row's change: the error of a linear model that is exact but for differences


def is_linear(linear: Linearization) -> bool:
    """Whether the function is known to be affine, or proves so over a long way into the box."""
    model, matrix, x, f = linear.system.model, linear.derivative, linear.point.x, linear.point.f
    if model.affine:
        return True
    way = np.where(x < model.box.ub, 1, -1) * (1 + np.abs(x)) * np.linspace(0.3, 0.6, x.size)
    step = (y := model.box.clip(x + way)) - x
    change = np.abs(matrix @ step) if is_operator(matrix) else abs(matrix) @ np.abs(step)
    misfit = np.abs(model.fun(y) - f - matrix @ step)
    return bool((misfit <= LINEAR * (change + LINEAR * np.abs(f))).all())


def entry(
    linear: Linearization, bounds: FiniteBounds, boost: float, is_linear: bool
) -> tuple[Vector, Vector]:
    """A point inside the box and its multipliers, both at least `boost` if that is positive.

    For a linear function it is Mehrotra's: a least-squares point, shifted well inside.
    """
    system, matrix, x, f = linear.system, linear.derivative, linear.point.x, linear.point.f
    box, owners = system.model.box, bounds.owners
    if not owners.size:
        return x, np.empty(0)
    if is_linear and not boost:
        shift = bounds.gather(np.ones(owners.size)) + np.where(box.lb < box.ub, 1e-4, HELD)
        step = system.factorize_shifted(matrix, np.ones(x.size), shift, 1e-3).solve(-f)
        x, f = x + step, affine(matrix, step, f)
        margin, push = _shifts(bounds.gaps(x), bounds.inward(f), (box.ub - box.lb)[owners])
    else:
        size = min(box.residual(x, f), 1.0)
        margin, push = (
            max(size, boost),
            max(0.2 * size * max(max_norm(f), size), boost),
        )
    margins = np.minimum(np.maximum(margin, 1e-12 * np.abs(x)), (box.ub - box.lb) / 4)
    x = np.clip(x, box.lb + margins, box.ub - margins)
    gaps = np.maximum(bounds.gaps(x), 1e-100)
    products = gaps * (np.maximum(bounds.inward(f), 0) + max(push, 1e-100))
    middle = _median(products)
    # A variable between two bounds can take any product, so it must not hold the others down.
    if is_linear and (one_sided := products[(box.ub - box.lb)[owners] == inf]).size:
        middle = max(middle, _median(one_sided))
    if boost:
        middle = max(middle, products.max() / OFF_CENTRE)
    return x, np.clip(products, middle / OFF_CENTRE, middle * OFF_CENTRE) / gaps


def _median(values: Vector) -> float:
    return float(np.partition(values, values.size // 2)[values.size // 2])


def _shifts(gaps: Vector, pressures: Vector, widths: Vector) -> tuple[float, float]:
    margin, push = max(-1.5 * gaps.min(), 0), -1.5 * pressures[widths == inf].min(initial=0)
    gaps = np.minimum(np.maximum(gaps, 0) + margin, widths / 2) + 1e-8
    pressures = np.maximum(pressures, 0) + push + 1e-8
    half = gaps @ pressures / 2
    return max(margin + half / pressures.sum(), 1e-2), max(push + half / gaps.sum(), 1e-2)


def crossover(
    linear: Linearization, bounds: FiniteBounds, closed: Vector, shift: Vector | float
) -> Vector | None:
    """A far better point on the face where the `closed` gaps are zero, or on one next to it.

    The proximal `shift` picks the solution that is nearest, which is feasible if the point is
    close enough to the end of the central path (Mehrotra and Ye, 1993).
    """
    system, matrix, x, f = linear.system, linear.derivative, linear.point.x, linear.point.f
    box, goal, y, fewest = system.model.box, system.model.tol, x, inf
    residual, ones = box.residual(x, f), np.ones(x.size)
    wanted = max(min(goal, residual / 2), residual / 100)
    for _ in range(ROUNDS):
        y, free, held = y.copy(), box.lb < box.ub, bounds.owners[closed]
        y[held], free[held] = bounds.limits[closed], False
        value = affine(matrix, y - x, f)
        try:
            diagonal = np.where(free, shift, HELD)
            factor = system.factorize_shifted(matrix, ones, diagonal, 1e-9)
            for _ in range(2):
                y -= factor.solve(value * free) * free
                value = affine(matrix, y - x, f)
        except Stall:
            return None
        inside = box.clip(y)
        if box.residual(inside, affine(matrix, inside - x, f)) <= wanted:
            return inside
        wrong = np.where(closed, bounds.inward(value) < -goal / 10, bounds.gaps(y) < -goal / 100)
        if not 0 < (count := int(np.count_nonzero(wrong))) < min(fewest / 2, 5 + wrong.size / 10):
            break
        closed, fewest = closed ^ wrong, count
    return None
