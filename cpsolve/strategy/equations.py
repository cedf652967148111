"""Equations need no reformulation."""

from collections.abc import Iterator
from sys import float_info
from typing import cast

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._model.model import EquationModel, Model
from cpsolve._numerics.sets.box import max_norm
from cpsolve.strategy.protocols import Formulation
from cpsolve.strategy.system import Linearization, Point, System


def build_system(formulation: Formulation, model: Model, f: Vector) -> System:
    """The system of a model whose function has the value f somewhere."""
    if model.counts is not None and hasattr(formulation, "build_general"):
        return formulation.build_general(model)
    traits = model.traits(f)
    if traits is None:
        return formulation.build(model)
    return EquationSystem(cast(EquationModel, model), traits)


class EquationSystem(System):
    """The user's own equations, bounds and linear constraints."""

    model: EquationModel

    def __init__(self, model: EquationModel, traits: frozenset[str]) -> None:
        super().__init__(model, model.box)
        self.polyhedron, self.traits = model.polyhedron, traits

    def lift(self, x: Vector, f: Vector) -> Point:
        return Point(x, self.model.outer(f), x, f)

    def _pieces(self, point: Point, reach: float) -> list[tuple[Vector, Matrix]]:
        if self.model.pieces is None:
            return []
        reach += 100 * float_info.epsilon * max(max_norm(point.f), 1)
        return [p for p in self.model.pieces(point.x) if max_norm(p[0] - point.f) <= reach]

    def derivative(self, point: Point, ties: float) -> Matrix:
        """Among the user's active pieces, `ties` is the weight of the first against the last."""
        active = self._pieces(point, 0.0)
        if not active:
            return self.model.jac(point.x, point.f)
        self.model.budget.spend_jacobian()
        return ties * active[0][1] + (1 - ties) * active[-1][1]

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        return self.model.chain(point.f, derivative)

    def other_pieces(self, point: Point, reach: float) -> Iterator[Linearization]:
        pieces = sorted(self._pieces(point, reach), key=lambda p: max_norm(p[0] - point.f))
        for value, derivative in pieces[1:]:
            yield Linearization(self, point, derivative=derivative, value=self.model.outer(value))
