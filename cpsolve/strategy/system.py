"""The system H(z) = 0 that a formulation makes, its points, and its linear models."""

from collections.abc import Iterator, Sequence
from typing import Any

from cpsolve._base.arrays import Matrix, Vector, scaled
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.factor import Factor, factorize
from cpsolve._numerics.sets.box import Box, norm
from cpsolve._numerics.sets.polyhedron import Polyhedron
from cpsolve.strategy.linear import Factorize, SolveOptions, start_linear_solver


class Point:
    """A point at which the system has been evaluated. Its arrays must not be changed.

    Attributes
    ----------
    z, h
        The system's variables, and H(z).
    x, f
        The model's variables, and its function there.
    norm
        The Euclidean norm of h. It is infinite where the function is not defined.

    Examples
    --------
    >>> import numpy as np
    >>> z, h = np.zeros(2), np.array([3.0, 4.0])
    >>> Point(z, h, z, h).norm
    5.0
    """

    __slots__ = ("f", "h", "norm", "x", "z")

    def __init__(self, z: Vector, h: Vector, x: Vector, f: Vector) -> None:
        self.z, self.h, self.x, self.f = z, h, x, f
        self.norm = norm(h)

    def __repr__(self) -> str:
        return f"Point(z={self.z}, h={self.h})"


class System:
    """``H(z) = 0`` with z in `box` and `polyhedron`, for one solve.

    `traits` tells strategies what they may rely on:

    - "square": there are as many equations as variables.
    - "box": there is no `polyhedron`.
    - "natural": z is the x of a complementarity problem.
    - "normal-map": H is the normal map of a complementarity problem.
    - "contact": z are the impulses of a `Contact`, whose data are in ``model.contact``. A direction
      that needs "natural" takes such a system too if its attribute `takes_contact` is true.

    A strategy may also need "entries": a Jacobian that is a matrix, and not a `LinearOperator`.
    Or it may need "free": a problem in which no variable has a bound.

    Attributes
    ----------
    linear_solver
        The strategy behind `factorize`. The driver sets it.
    accuracy, insist
        The `SolveOptions` of the current matrix, for a linear solver that takes only the matrix.

    Examples
    --------
    >>> import numpy as np
    >>> from cpsolve import NCP
    >>> from cpsolve.testing import make_system
    >>> system = make_system(NCP(lambda x: x**2 - 4), [1])
    >>> sorted(system.traits), system.evaluate(np.array([2.0])).norm
    (['box', 'natural', 'square'], 0.0)
    """

    traits: frozenset[str] = frozenset({"square", "box"})
    polyhedron: Polyhedron | None = None
    linear_solver: Any = None
    accuracy, insist = 1e-12, True
    _factorize: Factorize | None = None
    _shifted: tuple[Matrix, Any] = None, None

    def __init__(self, model: Model, box: Box) -> None:
        self.model, self.box = model, box

    def traits_for(self, direction: Any) -> frozenset[str]:
        """All that the parts of a method with this direction may need of it."""
        traits = {*self.traits} if self.model.box.bounded else {*self.traits, "free"}
        if "contact" in traits and getattr(direction, "takes_contact", False):
            traits |= {"natural", "entries"}
        return frozenset(traits)

    def factorize(self, matrix: Matrix, accuracy: float = 1e-12, insist: bool = True) -> Factor:
        """Hand a square matrix to the method's linear solver. This and `solve` may raise `Stall`.

        A factor whose answers are inexact has `error`, the relative residual of the last one.
        """
        if not self.linear_solver:
            return factorize(matrix)
        if self._factorize is None:
            self._factorize = start_linear_solver(self.linear_solver, self)
        return self._factorize(matrix, SolveOptions(accuracy, insist))

    def factorize_shifted(
        self, matrix: Matrix, rows: Vector, diagonal: Vector, accuracy: float
    ) -> Factor:
        """The same for ``diag(rows) @ matrix + diag(diagonal)``, with positive `rows`.

        It does not insist, since the caller can raise the diagonal. A linear solver with the method
        `start_shifts` prepares the matrix once, for as long as that is the same object.
        """
        if start := getattr(self.linear_solver, "start_shifts", None):
            if matrix is not self._shifted[0]:
                self._shifted = matrix, start(self, matrix)
            if (factorize := self._shifted[1]) is not None:
                return factorize(rows, diagonal, accuracy)
        return self.factorize(scaled(matrix, rows, shift=diagonal), accuracy, insist=False)

    def evaluate(self, z: Vector) -> Point:
        """The point at z. This calls the user's function once."""
        return self.lift(z, self.model.fun(z))

    def lift(self, x: Vector, f: Vector) -> Point:
        """A point of the system for a point of the model whose value f is known."""
        raise NotImplementedError

    def derivative(self, point: Point, ties: float) -> Matrix:
        """The Jacobian of the model's function."""
        return self.model.jac(point.x, point.f)

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        """An element of the generalized Jacobian of H, given that of the model's function.

        At a kink, `ties` is the weight of the variable's branch against the function's.
        """
        raise NotImplementedError

    def stopping_rows(self, point: Point) -> Vector:
        """The vector whose norm the history shows, and on which ``stop="system"`` ends a run."""
        return point.h

    def other_pieces(self, point: Point, reach: float) -> Iterator["Linearization"]:
        """Linear models of other smooth pieces, whose values are within `reach` of H(z)."""
        return iter(())


class Linearization:
    """The linear model ``value + matrix @ step`` that a selector picks at a point.

    The matrices are computed when first asked for, and raise `Stall` if they are not finite.

    Attributes
    ----------
    value
        H(z), or the value of a nearly active piece.
    ties
        The weight of the variable's branch at a kink, from 0 to 1.
    probes
        Points nearby that the selector happened to evaluate.
    details
        A dict in which any strategy may note figures of this step. It becomes that of the history's
        entry, so it should hold numbers rather than arrays.

    Examples
    --------
    >>> from cpsolve import Equation
    >>> from cpsolve.testing import make_linearization, make_system
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> linear = make_linearization(system, [1])
    >>> linear.value, linear.matrix.round(6)
    (array([-3.]), array([[2.]]))
    """

    __slots__ = ("_derivative", "_matrix", "details", "point", "probes", "system", "ties", "value")

    def __init__(
        self,
        system: System,
        point: Point,
        ties: float = 1.0,
        *,
        derivative: Matrix = None,
        value: Vector | None = None,
        matrix: Matrix = None,
        probes: Sequence[Point] = (),
    ) -> None:
        self.system, self.point, self.ties, self.probes = system, point, ties, probes
        self.value = point.h if value is None else value
        self._derivative, self._matrix = derivative, matrix
        self.details: dict[str, Any] = {}

    @property
    def derivative(self) -> Matrix:
        """The Jacobian of the model's function, dense or CSR, or an operator."""
        if self._derivative is None:
            self._derivative = self.system.derivative(self.point, self.ties)
        return self._derivative

    @property
    def matrix(self) -> Matrix:
        """The element G(z) of the system's generalized Jacobian, dense or CSR, or an operator."""
        if self._matrix is None:
            self._matrix = self.system.jacobian(self.point, self.derivative, self.ties)
        return self._matrix
