"""The general complementarity system (4.1) of Fischer, Herrich, Izmailov and Solodov (2016)."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.extras import require
from cpsolve._base.inputs import as_matrix
from cpsolve._derivatives.kept import shapes_of
from cpsolve._problems.bounds import split_bounds
from cpsolve._problems.conditions import Conditions, parts_of, stacked
from cpsolve._problems.definition import Definition
from cpsolve._problems.functional import FunctionalProblem
from cpsolve._problems.layout import Layout, library_of
from cpsolve._problems.problem import checked_names
from cpsolve._problems.statements import GeneralComplementarity


class GCP(FunctionalProblem):
    """Find x with ``c(x) >= 0``, ``d(x) >= 0`` and ``c(x) * d(x) == 0``, entry by entry.

    There may also be equations ``a(x) == 0`` and inequalities ``b(x) >= 0``, and any number of
    each kind. The residual is the largest of ``|min(c, d)|``, ``|a|`` and ``-b``.

    Parameters
    ----------
    fun
        ``fun(x, *args)`` returns ``(c, d)`` or ``(c, d, a, b)``. A part may be None or empty, and
        may be a dict of blocks. A result's `fun` is such a tuple too.
    jac
        As for `MCP`. A callable returns a tuple of matrices, in the order of `fun`'s parts.
    bounds
        A `scipy.optimize.Bounds` or a pair ``(lb, ub)``. They are further inequalities, outside
        which `fun` is never called.
    args
        Further arguments of `fun` and `jac`.
    jac_sparsity
        A tuple of patterns, one for each part.
    names
        One for each pair, equation and inequality, in that order, for messages.

    Examples
    --------
    >>> from cpsolve import GCP, solve
    >>> result = solve(GCP(lambda v: (v - 2, 2 * v - 3)), [0])
    >>> result.x.round(6), [part.round(6) for part in result.fun]
    (array([2.]), [array([0.]), array([1.])])
    """

    _rows_are_paired = False

    def __init__(
        self,
        fun: Callable[..., Any],
        *,
        jac: Any = None,
        bounds: Any = None,
        args: Any = (),
        jac_sparsity: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        parts = {} if jac_sparsity is None else parts_of(jac_sparsity, "jac_sparsity")
        # A pattern in blocks can be laid out only once the function's blocks are known.
        is_named = any(isinstance(part, Mapping) for part in parts.values())
        self._named_pattern = jac_sparsity if is_named else None
        self._define(fun, jac, args, _pattern(parts) if parts and not is_named else None)
        super().__init__(*split_bounds(bounds), None, checked_names(names, None))

    def _state(self, x0: Any) -> GeneralComplementarity:
        box, x = self._box_and_start(x0)
        joined = _Joined(self._definition, self._flattened and self._flattened.layout, x)
        definition = joined.definition(self._named_pattern)
        return GeneralComplementarity(box, x, definition, joined.conditions, self.names)


def _pattern(parts: Mapping[str, Any]) -> Matrix:
    named = ((f"the part {letter} of jac_sparsity", part) for letter, part in parts.items())
    return stacked([sp.csr_array(as_matrix(part, name)) for name, part in named if _has_rows(part)])


def _has_rows(part: Any) -> bool:
    return bool(part.shape[0] if hasattr(part, "shape") else len(part))


class _Joined:
    """The user's function as one with a single vector for its value, in one solve from x."""

    def __init__(self, given: Definition, columns: Layout | None, x: Vector) -> None:
        self._given, self._columns, self._x = given, columns, x
        self._library = require("jax.numpy", "jax") if given.jac == "jax" else None
        self._conditions: Conditions | None = None

    def conditions(self) -> Conditions:
        """A compiled function may never be called again, so its layout is kept with it."""
        if self._conditions is None:
            given = self._given

            def found() -> Conditions:
                value = given.fun(self._x.copy(), *given.args)
                return Conditions(value[0] if given.jac is True else value, library_of(self._x))

            key = "conditions", self._x.size, shapes_of(given.args)
            self._conditions = found() if given.kept is None else given.kept.once(key, found)
        return self._conditions

    def definition(self, named_pattern: Any) -> Definition:
        given = self._given

        @wraps(given.fun)
        def fun(x: Vector, *args: Any) -> Any:
            value, library = given.fun(x, *args), self._library or library_of(x)
            if given.jac is not True:
                return self._joined(value, library)
            if not isinstance(value, tuple | list) or len(value) != 2:
                raise TypeError(
                    "with jac=True, fun must return a pair: the parts and their Jacobians"
                )
            return self._joined(value[0], library), self._stacked(value[1])

        def jac(x: Vector, *args: Any) -> Matrix:
            return self._stacked(given.jac(x, *args))

        flat_jac = jac if callable(given.jac) else given.jac
        pattern: Any = given.colouring
        if named_pattern is not None:
            pattern = self._stacked(named_pattern, "jac_sparsity")
        return Definition(fun, flat_jac, given.args, pattern, given.relative_step, given.kept)

    def _joined(self, value: Any, library: Any) -> Any:
        self._conditions = self._conditions or Conditions(value, library)
        return self._conditions.join(value, library)

    def _stacked(self, matrices: Any, name: str = "the Jacobian of fun") -> Matrix:
        return self.conditions().stack(matrices, name, self._x.size, self._columns)
