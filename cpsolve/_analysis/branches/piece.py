"""One smooth piece of a branch, as a curve of zeros.

On a piece, each variable is free or is held at one of its bounds. A free variable's row is an
equation. A held variable equals its bound, which may move with t. The piece lasts while all
*slacks* are nonnegative: a free variable's distances to its bounds, and a held variable's row,
signed so that it presses on the bound. The bound of an equation excuses no row, so there the row
is a slack with both signs.

The unknowns of the curve are y = (x, t). The matrix keeps the Jacobian's whole pattern, with zeros
in the held rows, so that one ordering serves the whole branch.

Where solutions are not unique, as a market's dispatch is not, the matrix is singular. It then gets
a tiny shift on its diagonal, as in the proximal point method. The equations stay as they are.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.family import (
    T_STEP,
    Family,
    FamilyPoint,
    Slopes,
    undefined_as_stall,
)
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import Mask, Matrix, Vector, irregular, scaled
from cpsolve._base.operators import is_operator
from cpsolve._model.model import Model
from cpsolve._numerics.continuation.spectrum import Spectrum, spectrum_of
from cpsolve._numerics.continuation.tracker import Bordered, FactorizeMatrix
from cpsolve._numerics.linalg.factor import singular
from cpsolve._numerics.linalg.sizes import largest_entries

LOWER, FREE, UPPER = -1, 0, 1
# These are empirical, and are for a matrix whose largest entries are near 1.
SHIFT = 1e-7
WIDE_T_STEP = 1e-3  # of the span, since the shift magnifies the rounding of a rate
SUSPECT, SINGULAR = 1e6, 1e10  # the growth of a vector in one solve
UNSOLVED = 1e-3  # the residual of that solve
BALANCING_PASSES = 4
BLURRED = 1e-4  # empirical: the relative error of plain differences, from which they will not do


class Piece(NamedTuple):
    """`sides` says where each variable is held. Precise differences take more calls.

    Those with fitted `steps` take the fewest.
    """

    family: Family
    factorize: FactorizeMatrix
    sides: Vector
    is_precise: bool = False
    is_shifted: bool = False
    steps: Vector | None = None

    def at(self, y: Vector) -> "PiecePoint":
        """Raises `Stall` where the function is not defined. It is called only within the bounds."""
        y = self.family.within_span(y)

        def place(model: Model) -> Vector:
            lb, ub, sides = model.box.lb, model.box.ub, self.sides
            x = model.box.clip(y[:-1])
            return (
                np.where(sides == FREE, x, np.where(sides == LOWER, lb, ub)) if sides.any() else x
            )

        needs_ladder = self.is_precise and self.steps is None
        return PiecePoint(self, y, self.family.site(float(y[-1]), place, needs_ladder))


class PiecePoint:
    """A piece's equations at y, which need not be on the curve. Slopes are taken when needed.

    It may borrow those of a point that is only a last correction away.
    """

    def __init__(self, piece: Piece, y: Vector, site: FamilyPoint) -> None:
        self.piece, self.y, self.site, self.free = piece, y, site, piece.sides == FREE
        self._is_sharp = piece.is_precise and piece.steps is None

    def with_slopes_of(self, other: "PiecePoint") -> "PiecePoint":
        self.slopes, self.bordered = other.slopes, other.bordered
        return self

    def on(self, piece: Piece) -> "PiecePoint":
        """The same place on another piece, whose newly held variables are at their bounds."""
        point = piece.at(np.append(self.site.x, self.site.t))
        if (piece.is_precise, piece.is_shifted) == (self.piece.is_precise, self.piece.is_shifted):
            point.slopes, point._is_sharp = self.slopes, self._is_sharp
        return point

    @cached_property
    def slopes(self) -> Slopes:
        share = WIDE_T_STEP if self.piece.is_shifted else T_STEP
        return self.piece.family.slopes(self.site, share, self.piece.steps)

    @cached_property
    def rows(self) -> Vector:
        """The problem's rows. Beyond a bound, the linear model stands for them."""
        site = self.site
        if not (beyond := (self.y[:-1] - site.x) * self.free).any():
            return site.rows
        with undefined_as_stall():
            return site.rows + site.model.rows_jacobian(site.x, site.f) @ beyond

    @property
    def value(self) -> Vector:
        """The piece's equations."""
        return np.where(self.free, self.rows, self.y[:-1] - self.site.x)

    @cached_property
    def bordered(self) -> Bordered:
        """Their derivatives, factored."""
        (matrix, rows, lb, ub), held = self.slopes, ~self.free
        rate = np.where(held, -np.where(self.piece.sides == LOWER, lb, ub), rows)
        shift = np.where(held, 1.0, self._shift)
        if shift.any():
            matrix = scaled(matrix, 1.0 * self.free, shift=shift)
        return Bordered(matrix, rate, self.piece.factorize)

    @cached_property
    def _shift(self) -> Vector | float:
        if not self.piece.is_shifted:
            return 0.0
        return SHIFT * self.free / np.multiply(*_balancing(self.slopes.matrix))

    def pooled_sizes(self) -> Vector:
        """Each variable's, if it were as large as the largest in balanced units."""
        right = _balancing(self.slopes.matrix)[1]
        return max_norm(self.site.x / right) * right

    def correction(self, border: Vector, value: Vector) -> Vector:
        """Newton's, in the plane of this border. It leaves out what only the shift would carry."""
        found = self.solve(border, -value, 0.0)
        if self.piece.is_shifted:
            found -= self.solve(border, self._shift * found[:-1], 0.0)
        return found

    def solve(self, border: Vector, rhs: Vector | None, last: float) -> Vector:
        """As `Bordered.solve`, with no rounding in the held variables. It may raise `Stall`."""
        bordered = self.bordered
        if max_norm(found := bordered.solve(border, rhs, last)) == np.inf:
            raise singular()
        if self.piece.sides.any():
            held = (0 if rhs is None else rhs) - bordered.rate * found[-1]
            found[:-1] = np.where(self.free, found[:-1], held)
        return found

    def times(self, step: Vector) -> Vector:
        """The change of the equations, to first order."""
        return self.bordered.matrix @ step[:-1] + self.bordered.rate * step[-1]

    def tangent(self, border: Vector) -> Vector:
        """The one whose product with `border` is 1. Raises `Stall` if there is none."""
        tangent = self.solve(border, None, 1.0)
        if self.piece.is_shifted:
            tangent += self.correction(border, -self._shift * tangent[:-1])
        return tangent

    def is_singular(self) -> bool:
        """Whether the matrix in x is. Plain differences cannot tell that from a fine grid."""
        if is_operator(self.slopes.matrix) or self._growth() < SUSPECT:
            return False
        return self.sharpened()._growth() > SINGULAR

    def _growth(self) -> float:
        left, right = _balancing(self.bordered.matrix)
        wanted = irregular(left.size + 1)[1:]
        if (solution := self.bordered.solve_square(wanted / left)) is None:
            return np.inf
        # A sparse factorization may have replaced a zero pivot, and then solves another system.
        is_solved = max_norm(left * (self.bordered.matrix @ solution) - wanted) <= UNSOLVED
        return max_norm(solution / right) if is_solved else np.inf

    def sharpened(self) -> "PiecePoint":
        """The same point with the best slopes that can be had."""
        return self if self._is_sharp else self._sharp

    @cached_property
    def _sharp(self) -> "PiecePoint":
        piece = self.piece._replace(
            is_precise=True, steps=self.piece.family.fitted_steps(self.site)
        )
        sharp = piece.at(np.append(self.site.x, self.site.t))
        sharp._is_sharp = True
        return sharp

    def sharpened_if_blurred(self, border: Vector, sizes: Vector) -> "PiecePoint":
        """The same, if that changes the tangent, as it does far from the origin."""
        if self.site.model.function.exact or (sharp := self.sharpened()) is self:
            return self
        tangent = sharp.tangent(border)
        error = max_norm((self.tangent(border) - tangent) / sizes) / max_norm(tangent / sizes)
        return (
            sharp
            if error > BLURRED or self.spectrum_to(sharp, border, sizes).spread > BLURRED
            else self
        )

    def spectrum_to(self, other: "PiecePoint", border: Vector, units: Vector) -> Spectrum:
        """How the bordered matrix changes on the way there."""
        return spectrum_of(lambda v: self.solve(border, self.times(v) - other.times(v), 0.0), units)

    def with_fixed_variables_pressed(self) -> "PiecePoint":
        """One whose bounds coincide takes the side that its row presses on, for when they part."""
        box, sides = self.site.model.box, self.piece.sides
        if self.site.model.excusing is None or not (coincide := box.lb == box.ub).any():
            return self
        pressed = np.where(self.site.rows < 0, UPPER, LOWER)
        if not (wrong := coincide & ~self.free & (sides != pressed)).any():
            return self
        return self.on(self.piece._replace(sides=np.where(wrong, pressed, sides)))

    @cached_property
    def fixed(self) -> Mask:
        """The variables whose bounds coincide, and do not part."""
        box = self.site.model.box
        coincide = box.lb == box.ub
        return coincide & (self.slopes.lb == self.slopes.ub) if coincide.any() else coincide

    @cached_property
    def slacks(self) -> Vector:
        """Those for the lower bounds, and then those for the upper ones."""
        box, x = self.site.model.box, self.y[:-1]
        return self._by_side(x - box.lb, box.ub - x, self.rows, np.inf)

    def slack_rates(self, step: Vector) -> Vector:
        """How the slacks change with a step, to first order."""
        (matrix, rows, lb, ub), dx, dt = self.slopes, step[:-1], step[-1]
        change = 0 * dx if self.free.all() else matrix @ dx + rows * dt
        return self._by_side(dx - lb * dt, ub * dt - dx, change, 0)

    def _by_side(self, above: Vector, below: Vector, rows: Vector, otherwise: float) -> Vector:
        sides, is_equation = self.piece.sides, self.site.model.excusing is None
        if self.free.all():
            return np.concatenate([above, below])
        held = ~self.free & ~self.fixed
        lower = np.where(held & ((sides == LOWER) | is_equation), rows, otherwise)
        upper = np.where(held & ((sides == UPPER) | is_equation), -rows, otherwise)
        return np.concatenate(
            [np.where(self.free, above, lower), np.where(self.free, below, upper)]
        )


def sides_at(model: Model, x: Vector, f: Vector) -> Vector:
    """Those of a solution. A variable that is nearer to a bound than its row is to zero is held."""
    box = model.box
    if model.excusing is None:
        return np.where(box.lb == box.ub, LOWER, FREE)
    rows = model.rows(f)
    lower = (x <= box.lb) | ((x - box.lb <= model.tol) & (rows > model.tol))
    upper = (x >= box.ub) | ((box.ub - x <= model.tol) & (rows < -model.tol))
    return np.where(lower & ~(upper & (rows < 0)), LOWER, np.where(upper, UPPER, FREE))


def _balancing(matrix: Matrix) -> tuple[Vector, Vector]:
    """Factors for the rows and the columns that bring their largest entries near 1 (Ruiz, 2001)."""
    left, right = np.ones(matrix.shape[0]), np.ones(matrix.shape[0])
    for _ in range(BALANCING_PASSES):
        in_rows, in_columns = largest_entries(matrix, left, right)
        left = left / np.sqrt(np.where(in_rows > 0, in_rows, 1))
        right = right / np.sqrt(np.where(in_columns > 0, in_columns, 1))
    return left, right
