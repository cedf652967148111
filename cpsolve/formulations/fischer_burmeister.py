"""The Fischer-Burmeister function: equation (8) of Pieraccini (2002)."""

from collections.abc import Iterator

import numpy as np
from attrs import field, frozen

from cpsolve.formulations._free import unbounded
from cpsolve.strategy import Linearization, Model, Point, System, boolean
from cpsolve.toolkit import Matrix, Vector, scaled


@frozen
class FischerBurmeister:
    """``H(x) = phi(x - lb, -phi(ub - x, -F(x)))`` with ``phi(a, b) = a + b - hypot(a, b)``.

    An infinite bound drops its phi. The sign is the opposite of the paper's, so that a free
    variable's row is F itself. No Newton step or merit value depends on that.

    Parameters
    ----------
    stay_inside
        Whether iterates must stay within the bounds. In the paper they need not.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("newton", formulation=FischerBurmeister())).x.round(6)
    array([2., 0.])
    """

    stay_inside: bool = field(default=False, validator=boolean)

    def build(self, model: Model) -> System:
        return _FischerSystem(model, model.box if self.stay_inside else unbounded(model.box.size))


class _FischerSystem(System):
    traits = frozenset({"square", "box", "natural"})

    def lift(self, x: Vector, f: Vector) -> Point:
        return Point(x, self.model.box.fischer(x, f), x, f)

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        in_x, in_f = self.model.box.fischer_slopes(point.x, point.f, np.full(point.x.size, ties))
        return scaled(derivative, in_f, shift=in_x)

    def other_pieces(self, point: Point, reach: float) -> Iterator[Linearization]:
        on_bound = (point.x == self.model.box.lb) | (point.x == self.model.box.ub)
        if (on_bound & (point.f == 0)).any():
            yield Linearization(self, point, ties=0.0)
