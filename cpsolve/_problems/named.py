"""A problem in named blocks, as a problem in one vector."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import wraps
from math import inf
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.extras import require
from cpsolve._base.inputs import FLOAT, require_finite
from cpsolve._derivatives.kept import Kept, shapes_of
from cpsolve._problems.bounds import checked_bounds
from cpsolve._problems.complex import InRealParts, is_complex
from cpsolve._problems.constraints import Constraint
from cpsolve._problems.definition import Definition
from cpsolve._problems.layout import Layout, join_matrix, library_of
from cpsolve._problems.problem import LazyNames, Problem, require_problem


def is_named(x0: Any) -> bool:
    """Whether a start, or a result that serves as one, is a dict of blocks."""
    return isinstance(x0.get("x") if isinstance(x0, OptimizeResult) else x0, Mapping)


def restated(problem: Problem, x0: Any) -> "Flattened | InRealParts | None":
    """The problem in one real vector, if its start is in blocks or complex."""
    if type(x0) is np.ndarray and x0.dtype is FLOAT:
        return None
    if is_named(x0):
        return Flattened(problem, x0)
    return InRealParts(problem, x0) if x0 is not None and is_complex(x0) else None


def in_one_vector(problem: Any, x0: Any) -> tuple[Any, Any]:
    """The problem and its start, flattened if they are in blocks."""
    if isinstance(problem, Problem):
        problem._take_edits()
    return ((flat := Flattened(problem, x0)).problem, flat.start) if is_named(x0) else (problem, x0)


class Flattened:
    """`problem` and `start` are in one vector, and `dressed` puts an answer back into blocks."""

    def __init__(self, problem: Problem, x0: Any, finite: bool = True) -> None:
        require_problem(problem)
        problem._take_edits()
        warm = isinstance(x0, OptimizeResult)
        self.layout = layout = problem._layout(x0.x if warm else x0)
        x = layout.join(x0.x if warm else x0, "x0")
        for key, block in layout.blocks.items() if finite else ():
            require_finite(x[block.place], f"x0[{key!r}]")
        if problem.size not in (None, x.size):
            raise ValueError(f"x0 must have {problem.size} entries, but its blocks have {x.size}")
        self.start: Any = OptimizeResult(x0, x=x) if warm else x
        self._x = x
        self.rows: Layout | None = None  # an equation's are known once its function is called
        self.problem: Any = problem._flatten(self)

    def names(self) -> LazyNames | None:
        """Those of the rows, if they go with the variables."""
        return LazyNames(self._x.size, self.layout.name_of) if self.rows is self.layout else None

    def pieces(self, given: Callable[..., Any]) -> Callable[..., Any]:
        return lambda x, *args: map(self._pair, given(self.layout.split(x), *args))

    def bounds(self, lb: Any, ub: Any, fixed: Any = ()) -> tuple[Vector, Vector]:
        given = lb, ub
        lb, ub = (
            self.layout.spread(side, name, default) if isinstance(side, Mapping) else side
            for side, name, default in zip(given, ("lb", "ub"), (-inf, inf), strict=True)
        )
        lb, ub = (a.copy() for a in checked_bounds(lb, ub, self.layout.size, self.layout.name_of))
        for where, value in fixed:
            places, values = self.layout.fixed(where, value)
            lb[places] = ub[places] = values
        return lb, ub

    def kept(self, given: Kept | None) -> Kept | None:
        """What was traced for blocks of other shapes, or in another order, would not fit."""
        return given and given.once(self.layout.signature(), Kept)

    def definition(self, given: Definition, paired: bool, lb: Vector, ub: Vector) -> Definition:
        self.rows, split = self.layout if paired else None, self.layout.split
        library = require("jax.numpy", "jax") if given.jac == "jax" else None

        @wraps(given.fun)
        def fun(x: Vector, *args: Any) -> Any:
            value = given.fun(split(x), *args)
            if given.jac is True:
                return self._pair(value)
            return self._value(value, library or library_of(x))

        def jac(x: Vector, *args: Any) -> Matrix:
            return self._matrix(given.jac(split(x), *args), "the Jacobian of fun")

        if (sparsity := given.blocks_sparsity) is not None and self.rows is None:
            fun(np.clip(self._x, lb, ub), *given.args)
        pattern = self._matrix(sparsity, "jac_sparsity") if sparsity else given.colouring
        flat_jac = jac if callable(given.jac) else given.jac
        if (kept := self.kept(given.kept)) is not None and self.rows is None:
            # The function may not be called again, and only its value tells the names of the rows.
            def rows() -> Layout | None:
                fun(np.clip(self._x, lb, ub), *given.args)
                return self.rows

            self.rows = kept.once(("rows", shapes_of(given.args)), rows)
        return Definition(fun, flat_jac, given.args, pattern, given.relative_step, kept)

    def _value(self, value: Any, library: Any = np) -> Any:
        """An equation's rows go with the variables' blocks, unless they have names of their own."""
        if self.rows is None:
            if not isinstance(value, Mapping):
                return value
            paired = value.keys() <= self.layout.blocks.keys()
            self.rows = self.layout if paired else Layout(value, "the value of fun")
        return self.rows.join(value, "the value of fun", library)

    def _matrix(self, matrix: Any, name: str) -> Matrix:
        return join_matrix(self.rows or self.layout, self.layout, matrix, name)

    def _pair(self, pair: Any) -> Any:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError("expected a pair: the value and the Jacobian")
        return self._value(pair[0]), self._matrix(pair[1], "the Jacobian of fun")

    def constraint(self, given: Constraint) -> Constraint:
        if given.matrix is not None:
            return given
        flat, layout = copy(given), self.layout

        def on_blocks(call: Callable[..., Any]) -> Callable[..., Any]:
            return wraps(call)(lambda x, *more: call(layout.split(x), *more))

        def jac(x: Vector, *args: Any) -> Matrix:
            if not isinstance(slopes := given.jac(layout.split(x), *args), Mapping):
                return slopes
            rows = Layout({given.name: np.squeeze(flat.fun(x, *args))}, given.name)
            return join_matrix(rows, layout, {given.name: slopes}, "the Jacobian")

        flat.fun, flat.jac = on_blocks(given.fun), jac if callable(given.jac) else given.jac
        if (hess := given.hess) is not None:
            flat.hess = lambda *at: self._matrix(on_blocks(hess)(*at), f"{given.name}.hess")
        return flat

    def row_name(self, row: int) -> str:
        return self.rows.name_of(row) if self.rows and row < self.rows.size else f"fun[{row}]"

    def dressed(self, result: Any) -> Any:
        """The same result, with `x` and `fun` in blocks."""
        if self.rows is not None and self.rows.size == result["fun"].size:
            result["fun"] = self.rows.split(result["fun"])
        result["x"] = self.layout.split(result["x"])
        return result
