"""The slopes of a problem's conditions in one of its `args`.

They come from the problem's own source of derivatives if that is NumPy's or JAX's. Otherwise, or if
that cannot follow the parameter, they are differences with a step for each entry.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from numbers import Integral
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Blocks, Matrix, Vector, dense, require_dense_fits, scaled
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_real
from cpsolve._base.labels import is_pandas
from cpsolve._base.operators import is_operator
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve._model.function import UserFunction
from cpsolve._model.kkt import ConstraintMap
from cpsolve._model.model import Model
from cpsolve._model.players import player_field
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.definition import Definition, automatic_source
from cpsolve._problems.layout import Block, Layout
from cpsolve._problems.parameters import parameters_up_to
from cpsolve._problems.statements import Optimality


def _fields(value: Any) -> Mapping[Any, Any] | None:
    """The entries of a dict, a named tuple, a namespace or a dataclass."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, SimpleNamespace):
        return vars(value)
    return value if isinstance(value, Mapping) else None


def _floats_in(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Among fields, an integer is as likely to be a size as a rate. So it is left out."""
    if (fields := _fields(value)) is not None:
        for key, field in fields.items():
            yield from _floats_in(field, (*path, key))
    elif not path:
        numbers = as_real(value, "the parameter, in all its entries,")
        yield path, value if is_pandas(value) else numbers
    elif isinstance(value, float | list | tuple) or hasattr(value, "__array__"):
        with suppress(ValueError):  # of a ragged list
            if np.asarray(value).dtype.kind == "f":
                yield path, value


def integer_fields(value: Any, path: tuple[Any, ...] = ()) -> Iterator[str]:
    """The names of those that `_floats_in` leaves out for being integers."""
    if (fields := _fields(value)) is not None:
        for key, field in fields.items():
            yield from integer_fields(field, (*path, key))
    elif path and (isinstance(value, int | list | tuple) or hasattr(value, "__array__")):
        with suppress(ValueError):  # of a ragged list
            if np.asarray(value).dtype.kind in "iu":
                yield ".".join(map(str, path))


def _leaves_of(
    fields: Mapping[Any, Any], paths: Any, above: tuple[Any, ...] = ()
) -> Iterator[tuple[Any, Any]]:
    """The values of nested fields, by those of the `paths` that they are for."""
    for key, value in fields.items():
        path = (*above, key)
        if (inner := _fields(value)) is not None and path not in paths:
            yield from _leaves_of(inner, paths, path)
        elif path not in paths:
            known = ", ".join(".".join(map(str, each)) for each in paths)
            raise ValueError(
                f"the decision has no field {key!r} that holds floats. It has: {known}"
            )
        elif value is not None:
            yield path, value


def _in_form_of(given: Any, numbers: Any) -> Any:
    """A list stays one, since its operators are not an array's."""
    is_list = type(given) in (list, tuple)
    return type(given)(map(_in_form_of, given, numbers)) if is_list else numbers


def _replaced(value: Any, path: tuple[Any, ...], leaves: Mapping[Any, Any]) -> Any:
    if (fields := _fields(value)) is None:
        return _in_form_of(value, leaves[path]) if path in leaves else value
    fields = {key: _replaced(field, (*path, key), leaves) for key, field in fields.items()}
    if isinstance(value, Mapping):
        return fields
    if isinstance(value, tuple | SimpleNamespace):
        return type(value)(**fields)
    return dataclasses.replace(
        value, **{f.name: fields[f.name] for f in dataclasses.fields(value) if f.init}
    )


class Parameter:
    """One of a problem's `args` as a vector. `problem` has it among them, if it was a default."""

    def __init__(self, problem: Any, wrt: int | str) -> None:
        if not hasattr(problem, "with_args"):
            raise TypeError(f"dfun is needed, since {type(problem).__name__} has no args")
        problem._take_edits()
        if not isinstance(wrt, str | Integral):
            raise TypeError(f"wrt must be the place or the name of one parameter, got {wrt!r:.60}")
        if isinstance(wrt, str):
            before = parameters_up_to(wrt, problem._functions())
            if len(before) > len(problem.args):
                problem = problem.with_args(**{wrt: before[-1].default})
            wrt = len(before) - 1
        self.problem, self._args = problem, problem.args
        if not -len(self._args) <= wrt < len(self._args):
            raise ValueError(
                f"wrt is {wrt}, but the problem has {len(self._args)} args. Give dfun, or a name"
            )
        self._place = wrt % len(self._args)
        leaves = dict(_floats_in(self._args[wrt]))
        if not leaves:
            raise ValueError("no field of the parameter holds floats. Write 2.0 for 2, say")
        self._layout = Layout(leaves, "the parameter")
        values = self._layout.join(leaves, "the parameter")
        # An entry that is not finite, such as an absent limit, stays as it is under any move.
        self.vector = np.where(np.isfinite(values), values, 0)
        self._endless = values - self.vector
        self.has_labels = any(map(is_pandas, leaves.values()))

    def vector_of(self, value: Any, name: str) -> Vector:
        """That of another value of the same form."""
        return np.nan_to_num(self._layout.join(dict(_floats_in(value)), name), posinf=0, neginf=0)

    def spread(self, given: Any, name: str, default: float) -> Any:
        """A bound for each entry, from one for all, one of the same form, or some fields."""
        if given is None:
            return default
        if (fields := _fields(given)) is not None:
            return self._layout.spread(dict(_leaves_of(fields, self._layout.blocks)), name, default)
        is_whole = () in self._layout.blocks and (is_pandas(given) or np.ndim(given) > 1)
        return self._layout.spread({(): given}, name, default) if is_whole else given

    def args_at(self, p: Any) -> tuple[Any, ...]:
        args, place = self._args, self._place
        return (
            *args[:place],
            _replaced(args[place], (), self._layout.split(p + self._endless)),
            *args[place + 1 :],
        )

    def dressed(self, derivative: Vector, dress: Callable[[Vector, Any], Any]) -> Any:
        """Its columns for each of the parameter's fields, as ``dress(columns, their labels)``."""

        def part(block: Block) -> Any:
            columns = derivative[..., block.place if block.shape else block.place.start]
            is_series = block.pattern is not None and block.pattern.ndim == 1
            return dress(columns, block.pattern.index if is_series else None)

        if () in self._layout.blocks:
            return part(self._layout.blocks[()])
        tree: dict[Any, Any] = {}
        for (*path, last), block in self._layout.blocks.items():
            branch = tree
            for key in path:
                branch = branch.setdefault(key, {})
            branch[last] = part(block)
        return tree


def slopes_in(
    parameter: Parameter, problem: Any, result: OptimizeResult, model: Model, z: Vector
) -> Matrix:
    """Those of the model's function at z. The problem and its result are in one vector."""
    p = parameter.vector
    source = automatic_source(problem.jac)
    if source == "numpy" or (source and not parameter.has_labels):
        with suppress(TypeError):  # as where math.exp takes the parameter
            return _exact(parameter, problem._state(result.x), model, z, source, p)

    def conditions(probe: Vector) -> Vector:
        changed = problem.with_args(*parameter.args_at(probe))
        try:
            return open_model(changed, result, BuildOptions.for_derivatives())[0].fun(z)
        except Exception as error:  # a parameter has no bounds that would tell its domain
            if (probe == p).all():
                raise
            raise ArithmeticError from error

    # From one side, so that a kink gives the slope of a piece, as it does with the exact sources.
    differences, endless = Definition(conditions, None, (), None), np.full(p.size, np.inf)
    above = dense(_jacobian(differences, p, Box(p, endless)))
    if (is_blank := ~(above.any(0) & np.isfinite(above).all(0))).any():  # its domain may end here
        below = dense(_jacobian(differences, p, Box(np.where(is_blank, -endless, p), p)))
        above = np.where(is_blank & np.isfinite(below).all(0), below, above)
    return above


def _unbounded(size: int) -> Box:
    return Box(np.full(size, -np.inf), np.full(size, np.inf))


def _jacobian(definition: Definition, p: Vector, box: Box) -> Matrix:
    build_options = BuildOptions.for_derivatives()
    function = UserFunction(
        definition,
        box,
        None,
        build_options.budget,
        search=build_options.search,
        precise=True,
    )
    matrix = function.jacobian(p, function.value(p))
    if not is_operator(matrix):
        return matrix
    require_dense_fits(matrix.shape[0], p.size, "give dfun")
    return matrix @ np.eye(p.size)


def _exact(
    parameter: Parameter, statement: Any, model: Model, z: Vector, source: str, p: Vector
) -> Matrix:
    x, slopes = z[: statement.start.size], Blocks()
    field = statement.field if type(statement) is Optimality else statement.function
    if not isinstance(field, Definition):
        _add_those_of_game(slopes, parameter, statement, model, z, p)
        return slopes.build((z.size, p.size), sparse=True)

    def function(p: Any) -> Any:
        # x takes the type of p, so that the function may write into a copy of it.
        return field.fun(p[:0].sum() + x, *parameter.args_at(p))

    matrix = _jacobian(Definition(function, source, (), None), p, _unbounded(p.size))
    slopes.add(0, 0, matrix)
    return slopes.build((matrix.shape[0] + z.size - x.size, matrix.shape[1]), sparse=True)


def _add_those_of_game(
    slopes: Blocks, parameter: Parameter, game: Optimality, model: Any, z: Vector, p: Vector
) -> None:
    """The parameter joins the variables, so that these are second derivatives like any other."""
    size, free = game.start.size, _unbounded(p.size)
    box = Box(np.r_[game.box.lb, free.lb], np.r_[game.box.ub, free.ub])
    joint = np.r_[z[:size], p]

    def of_joint(bound: Any) -> Any:
        return bound and (lambda y: bound.function(y[:size], *parameter.args_at(y[size:])))

    for player in game.field:  # type: ignore[union-attr]
        gradient = None if player.value else of_joint(player.gradient)
        player = player._replace(value=of_joint(player.value), gradient=gradient, hessian=None)
        field = player_field(player, box, Budget(), game.source, by_ladder=True)
        slopes.add(player.own.start, 0, field.jacobian(joint)[:, size:])
    for (given, own), (rows, place) in zip(game.constraints, model.function.layout, strict=True):
        if given.matrix is None:
            extended = copy(given)
            extended.fun, extended.jac, extended.hess = of_joint(given.fun), None, None
            constraint = ConstraintMap(extended, box, joint, Budget(), game.source, by_ladder=True)
            bends = constraint.curvature(joint, rows.signed(z[size:][place]), own)
            slopes.add(own.start, 0, bends[:, size:])
            gaps = dense(constraint.jacobian(joint)[rows.places][:, size:])
            slopes.add(size + place.start, 0, scaled(gaps, -rows.signs))
