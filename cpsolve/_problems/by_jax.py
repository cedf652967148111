"""The KKT conditions of a compiled game or variational inequality, as one JAX function."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._derivatives.arguments import Arguments
from cpsolve._derivatives.jax import slopes_of
from cpsolve._derivatives.kept import Kept
from cpsolve._derivatives.tracing import jax, real_vector, trace
from cpsolve._problems.constraints import Constraint, ConstraintRows
from cpsolve._problems.definition import Definition
from cpsolve._problems.statements import Objective, OnePiece

Owned = Sequence[tuple[Constraint, slice]]
Field = Callable[[Any], Any]


def in_one_piece(
    parts: Callable[[tuple[Any, ...]], tuple[Field | Sequence[Objective], Owned]],
    args: tuple[Any, ...],
    size: int,
    kept: Kept,
) -> OnePiece:
    """``parts(args)`` gives the field or the objectives, and the constraints, for any `args`."""

    def layout() -> list[ConstraintRows]:
        return [constraint.rows(_length(constraint, size)) for constraint, _ in parts(args)[1]]

    rows = kept.once(("rows", size, Arguments(args, np.floating).signature()), layout)

    def conditions(z: Any, *given: Any) -> Any:
        (field, constraints), x, first, gaps = parts(given), z[:size], size, []
        stationarity = (
            real_vector(field(x), "the value of fun") if callable(field) else _gradients(field, x)
        )
        for (constraint, own), each in zip(constraints, rows, strict=True):
            multipliers = z[first : (first := first + each.places.size)]
            gap = partial(_gap, _as_function(constraint), each)
            stationarity = stationarity.at[own].add(-_weighted_gradient(gap, multipliers, x)[own])
            gaps.append(gap(x))
        return jax.numpy.concatenate([stationarity, *gaps])

    return OnePiece(Definition(conditions, "jax", args, None, kept=kept), rows)


def _gap(function: Field, rows: ConstraintRows, x: Any) -> Any:
    """How far each of a constraint's conditions is from its limit."""
    return rows.signs * (rows.limits - function(x)[rows.places])


def _weighted_gradient(function: Field, weights: Any, x: Any) -> Any:
    return slopes_of(lambda y: weights @ function(y))(x)


def _as_function(constraint: Constraint) -> Field:
    if (matrix := constraint.matrix) is None:
        return lambda x: real_vector(constraint.fun(x), f"the value of {constraint.name}")
    if not sp.issparse(matrix):
        return lambda x: matrix @ x
    entries = matrix.tocoo()
    return lambda x: jax.ops.segment_sum(
        entries.data * x[entries.col], entries.row, matrix.shape[0]
    )


def _length(constraint: Constraint, size: int) -> int:
    constraint.require_width(size)
    return trace(_as_function(constraint), np.zeros(size))[0].jaxpr.outvars[0].aval.size


def _gradients(players: Sequence[Objective], x: Any) -> Any:
    def gradient(player: Any) -> Any:
        if player.value is None:
            found = real_vector(player.gradient(x), f"the gradient of {player.name}")
            if found.size != (size := player.own.stop - player.own.start):
                raise ValueError(f"the gradient of {player.name} must have {size} entries")
            return found
        name = f"the objective of {player.name}"
        return slopes_of(lambda y: real_vector(player.value(y), name).reshape(()))(x)[player.own]

    return jax.numpy.concatenate([*map(gradient, players)])
