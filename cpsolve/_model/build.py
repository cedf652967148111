"""From what a problem states to the model of one solve. Each kind of statement has a builder."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.domain import Guarded, is_domain_error
from cpsolve._base.inputs import as_matrix, as_vector
from cpsolve._derivatives.aggregates import Aggregates
from cpsolve._derivatives.structure import Search
from cpsolve._model.contact import ContactModel
from cpsolve._model.function import LARGEST_DENSE_DERIVATIVE, AffineFunction, Function, UserFunction
from cpsolve._model.general import GeneralModel
from cpsolve._model.kkt import AssembledKKT, ConstraintMap, KKTFunction, SmoothMap
from cpsolve._model.model import DEFAULT_TOL, Composite, EquationModel, KKTModel, Model
from cpsolve._model.one_piece import OnePieceKKT
from cpsolve._model.players import player_field
from cpsolve._problems.definition import Definition
from cpsolve._problems.problem import Problem
from cpsolve._problems.statements import (
    Affine,
    Complementarity,
    Equations,
    Friction,
    GeneralComplementarity,
    Optimality,
    Statement,
    WholeKKT,
)


class BuildOptions(NamedTuple):
    """How a model is built.

    Attributes
    ----------
    multipliers
        Where those of KKT conditions start: a scalar or a vector.
    fitted
        Whether a Jacobian that is only good enough for a step will do.
    search
        How the pattern of a function that came with none is sought.
    signed
        The multipliers as a result shows them, which the user may have edited.
    precise
        Whether the Jacobian is itself the answer, so that each entry is worth a step of its own.
    remembered
        The multipliers of a `Solver`'s last solve, which are used if they are still as many.
    """

    budget: Budget
    tol: float = DEFAULT_TOL
    multipliers: Any = 0.0
    fitted: bool = True
    search: Search = Search()
    signed: Any = None
    precise: bool = False
    remembered: Any = None

    @staticmethod
    def for_derivatives() -> "BuildOptions":
        """A pattern that has been found may lack tiny entries, so it is only a last resort."""
        return BuildOptions(
            Budget(), fitted=False, precise=True, search=Search(LARGEST_DENSE_DERIVATIVE)
        )


def build_model(statement: Statement, options: BuildOptions) -> tuple[Model, Vector]:
    """The model, and the start in its variables."""
    return _BUILDERS[type(statement)](statement, options)


def name_row(problem: Problem, model: Model, row: int) -> str:
    return model.row_name(row) or problem._row_name(row)


def _complementarity(statement: Complementarity, options: BuildOptions) -> tuple[Model, Vector]:
    box, x, given, labels = statement
    function: Function
    if isinstance(given, Affine):
        function = AffineFunction(*given, options.budget)
    else:
        function = UserFunction(
            given, box, x.size, options.budget, labels, labels, options.search, options.precise
        )
    return Model(function, box, options.budget, options.tol), x


def _equations(statement: Equations, options: BuildOptions) -> tuple[Model, Vector]:
    box, x, given, labels, rows, polyhedron, pieces, outer = statement
    function = UserFunction(
        given, box, rows, options.budget, None, labels, options.search, options.precise
    )
    checked_pieces = partial(_pieces, pieces, given.args) if pieces else None
    composite = _outer(*outer) if outer else None
    parts = polyhedron, checked_pieces, composite
    return EquationModel(function, box, options.budget, options.tol, *parts), x


def _general(statement: GeneralComplementarity, options: BuildOptions) -> tuple[Model, Vector]:
    box, x, given, conditions, names = statement
    function = UserFunction(
        given, box, None, options.budget, None, None, options.search, options.precise
    )
    return GeneralModel(function, box, options.budget, options.tol, conditions, names), x


def _pieces(
    pieces: Callable[..., Any], args: tuple[Any, ...], x: Vector
) -> Iterator[tuple[Vector, Matrix]]:
    """The user's active pieces at x, each as a checked value and Jacobian."""
    try:
        found = list(pieces(x.copy(), *args))
    except Exception as error:
        if not is_domain_error(error):
            raise
        return  # `jac` decides then, as it does where no piece is active
    for given, jacobian in found:
        value = as_vector(given, "the value of a piece")
        yield value, as_matrix(jacobian, "the Jacobian of a piece", (value.size, x.size), copy=True)


def _outer(function: Callable[..., Any], jacobian: Callable[..., Any]) -> Composite:
    @Guarded
    def outer(f: Vector) -> Vector:
        return as_vector(function(f.copy()), "the value of outer")

    @Guarded
    def outer_jac(f: Vector) -> Matrix:
        return as_matrix(jacobian(f.copy()), "the value of outer_jac", (outer(f).size, f.size))

    return outer, outer_jac


def _optimality(statement: Optimality, options: BuildOptions) -> tuple[Model, Vector]:
    box, x, field, constraints, source, labels, whole = statement
    if whole is not None:
        piece = OnePieceKKT(whole, constraints, box, x, options.budget, options.search)
        return _with_multipliers(piece, statement, options)
    budget = counted = options.budget
    peaks = np.zeros(x.size)
    if isinstance(field, Definition):
        function = UserFunction(
            field, box, x.size, budget, labels, labels, options.search, options.precise
        )
        fields = [(SmoothMap(function.value, function.jacobian), slice(0, x.size))]
        inner: Function | None = function
        exact = function.exact
        counted = Budget()  # a dummy, since the function counts its own calls
    else:
        aggregates = Aggregates(box) if options.fitted else None
        fraction = 1 / len(field)
        fields = [
            (
                player_field(p, box, budget, source, fraction, aggregates, peaks, options.precise),
                p.own,
            )
            for p in field
        ]
        inner = None
        exact = source is not None or all(player.gradient and player.hessian for player in field)
    distinct = dict.fromkeys(constraint for constraint, _ in constraints)
    maps = {
        each: ConstraintMap(each, box, x, budget, source, peaks, options.fitted, options.precise)
        for each in distinct
    }
    conditions = AssembledKKT(
        fields, [(maps[c], own) for c, own in constraints], counted, exact, inner
    )
    return _with_multipliers(conditions, statement, options)


def _whole_kkt(statement: WholeKKT, options: BuildOptions) -> tuple[Model, Vector]:
    return _with_multipliers(statement.make(options.budget), statement, options)


def _friction(statement: Friction, options: BuildOptions) -> tuple[Model, Vector]:
    model = ContactModel(statement.law, statement.box, options.budget, options.tol, options.precise)
    return model, statement.start


def _with_multipliers(
    conditions: KKTFunction, statement: Statement, options: BuildOptions
) -> tuple[Model, Vector]:
    multipliers = conditions.unless_edited(options.multipliers, options.signed)
    if np.shape(options.remembered) == conditions.equality.shape:
        multipliers = options.remembered
    box, start = conditions.with_multipliers(statement.box, statement.start, multipliers)
    model = KKTModel(conditions, box, options.budget, options.tol)
    model.multipliers = np.arange(start.size) >= statement.start.size
    return model, start


_BUILDERS: dict[type, Callable[[Any, BuildOptions], tuple[Model, Vector]]] = {
    Complementarity: _complementarity,
    Equations: _equations,
    GeneralComplementarity: _general,
    Optimality: _optimality,
    WholeKKT: _whole_kkt,
    Friction: _friction,
}
