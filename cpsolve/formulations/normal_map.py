"""Robinson's normal map: equation (NE) of Dirkse and Ferris (1993)."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from cpsolve.formulations._free import unbounded
from cpsolve.strategy import Linearization, Model, Point, System
from cpsolve.toolkit import Matrix, Vector, scaled


@frozen
class NormalMap:
    """``H(z) = F(x) + z - x``, where x is the projection of z onto the bounds.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("pathsearch", formulation=NormalMap())).x.round(6)
    array([2., 0.])
    """

    def build(self, model: Model) -> System:
        return _NormalMapSystem(model, unbounded(model.box.size))


class _NormalMapSystem(System):
    traits = frozenset({"square", "box", "normal-map"})

    def evaluate(self, z: Vector) -> Point:
        x = self.model.box.clip(z)
        f = self.model.fun(x)
        return Point(z, f + (z - x), x, f)

    def lift(self, x: Vector, f: Vector) -> Point:
        z = self.model.box.preimage(x, f)
        return Point(z, f + (z - x), x, f)

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        z, lb, ub = point.z, self.model.box.lb, self.model.box.ub
        inside = np.where(((z == lb) | (z == ub)) & (lb < ub), 1 - ties, (lb < z) & (z < ub))
        return scaled(derivative, columns=inside, shift=1 - inside)

    def other_pieces(self, point: Point, reach: float) -> Iterator[Linearization]:
        if ((point.z == self.model.box.lb) | (point.z == self.model.box.ub)).any():
            yield Linearization(self, point, ties=0.0)
