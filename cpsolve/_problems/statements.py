"""What a problem declares about itself. The model of a solve is built from one of these.

A statement is plain data: it evaluates nothing and counts nothing. A new class of problems either
reduces to a statement that is here, or adds one with a builder in `_model/build.py`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.labels import Labels
from cpsolve._numerics.friction.law import ContactLaw
from cpsolve._numerics.sets.box import Box
from cpsolve._numerics.sets.polyhedron import Polyhedron
from cpsolve._problems.conditions import Conditions
from cpsolve._problems.constraints import Constraint, ConstraintRows
from cpsolve._problems.definition import Definition


class Affine(NamedTuple):
    """The function ``matrix @ x + offset``."""

    matrix: Matrix
    offset: Vector


class Complementarity(NamedTuple):
    """x in `box` is complementary to the function."""

    box: Box
    start: Vector
    function: Definition | Affine
    labels: Labels | None = None


class Equations(NamedTuple):
    """The function, or `outer` of it, is zero at an x in `box` and `polyhedron`.

    `rows` is the function's length if that is known, and `outer` is a function with its Jacobian.
    """

    box: Box
    start: Vector
    function: Definition
    labels: Labels | None = None
    rows: int | None = None
    polyhedron: Polyhedron | None = None
    pieces: Callable[..., Any] | None = None
    outer: tuple[Callable[..., Any], Callable[..., Any]] | None = None


class GeneralComplementarity(NamedTuple):
    """The function joins the parts (c, d, a, b) of a `GCP`, whose layout `conditions` gives."""

    box: Box
    start: Vector
    function: Definition
    conditions: Callable[[], Conditions]
    names: Sequence[str] | None = None


class Objective(NamedTuple):
    """What one player minimizes in the variables `own`, by its value or by its derivatives."""

    own: slice
    name: str
    value: Callable[..., Any] | None
    gradient: Callable[..., Any] | None
    hessian: Callable[..., Any] | None


class OnePiece(NamedTuple):
    """The KKT conditions as one function of x and the multipliers, and each constraint's rows.

    Its value is the stationarity rows, followed by ``sign * (limit - c(x))`` for each of `rows`.
    """

    function: Definition
    rows: Sequence[ConstraintRows]

    def with_args(self, args: tuple[Any, ...]) -> "OnePiece":
        return self._replace(function=Definition(self.function.fun, self.function.jac, args, None))


class Optimality(NamedTuple):
    """The KKT conditions of one field, or of several objectives, hold.

    Each constraint comes with the variables on which its multipliers act. One that several players
    share is listed for each of them. `whole` takes the place of the functions, if there is one.
    `source` gives the missing derivatives, which are differences if it is None.
    """

    box: Box
    start: Vector
    field: Definition | Sequence[Objective]
    constraints: Sequence[tuple[Constraint, slice]]
    source: str | None
    labels: Labels | None = None
    whole: OnePiece | None = None


class WholeKKT(NamedTuple):
    """KKT conditions that are evaluated as one piece. ``make(budget)`` returns their function."""

    box: Box
    start: Vector
    make: Callable[..., Any]


class Friction(NamedTuple):
    """The impulses x and their velocities obey the law. The box has no bounds."""

    box: Box
    start: Vector
    law: ContactLaw


Statement = Complementarity | Equations | GeneralComplementarity | Optimality | WholeKKT | Friction


class Answer(NamedTuple):
    """A point in the user's variables, with the multipliers of each constraint of the statement."""

    x: Vector
    fun: Vector
    multipliers: Sequence[Vector] = ()
