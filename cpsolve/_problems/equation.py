"""Equations, possibly nonsmooth, on a polyhedron."""

from collections.abc import Callable, Sequence
from typing import Any

from cpsolve._base.inputs import require_callable
from cpsolve._problems.bounds import split_bounds
from cpsolve._problems.constraints import as_polyhedron, checked_constraints, width_of
from cpsolve._problems.edits import OnlyArgument
from cpsolve._problems.functional import FunctionalProblem
from cpsolve._problems.problem import checked_names
from cpsolve._problems.statements import Equations


class Equation(FunctionalProblem):
    """Find x with ``fun(x) == 0`` within bounds and linear constraints.

    There may be more or fewer equations than variables. Unlike an `MCP`, a bound never excuses
    an equation from holding.

    Parameters
    ----------
    fun, jac, args, jac_sparsity, names
        As for `MCP`. Where `fun` has a kink, `jac` returns the Jacobian of any active piece.
    bounds
        A `scipy.optimize.Bounds`, a pair ``(lb, ub)``, or a pair for each variable.
    constraints
        One `scipy.optimize.LinearConstraint` or several.
    pieces
        For a piecewise smooth `fun`: ``pieces(x, *args)`` returns pairs of value and Jacobian,
        one for each smooth piece that is active or nearly so. Selectors choose among them.

    Examples
    --------
    >>> from cpsolve import Equation, solve
    >>> solve(Equation(lambda x: x**2 - 4, bounds=(None, 0)), [-1]).x.round(6)
    array([-2.])
    """

    pieces = OnlyArgument("make a new problem")
    _rows_are_paired = False
    _outer: tuple[Callable[..., Any], Callable[..., Any]] | None = None

    def __init__(
        self,
        fun: Callable[..., Any],
        *,
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        args: Any = (),
        jac_sparsity: Any = None,
        names: Sequence[str] | None = None,
        pieces: Callable[..., Any] | None = None,
    ) -> None:
        self._define(fun, jac, args, jac_sparsity)
        if pieces is not None:
            require_callable(pieces, "pieces")
        self._pieces = pieces
        linear = checked_constraints(constraints, "constraints")
        for constraint in linear:
            if constraint.matrix is None:
                raise TypeError(
                    f"{constraint.name} must be a LinearConstraint: "
                    "write a nonlinear one as an equation with a bounded slack variable"
                )
        size = width_of(linear)
        self._polyhedron = as_polyhedron(linear, size) if size else None
        super().__init__(*split_bounds(bounds), size, checked_names(names, None))

    def _state(self, x0: Any) -> Equations:
        box, x = self._box_and_start(x0)
        rows = None if self.names is None or self._outer else len(self.names)
        parts = rows, self._polyhedron, self._pieces, self._outer
        return Equations(box, x, self._definition, self._labels_with(x0), *parts)

    def _settled_size(self) -> int | None:
        return None if self._polyhedron is None else self.size

    def _flatten(self, blocks: Any) -> Any:
        flat = super()._flatten(blocks)
        flat._pieces = self._pieces and blocks.pieces(self._pieces)
        return flat

    def _facts(self) -> dict[str, Any]:
        rows = {} if self._polyhedron is None else {"linear rows": self._polyhedron.lower.size}
        return {**super()._facts(), **rows}


class CompositeEquation(Equation):
    """Find x with ``outer(inner(x)) == 0``, where `inner` is smooth and `outer` has the kinks.

    Only `inner` is ever differenced, so no difference straddles a kink.

    Parameters
    ----------
    outer
        ``outer(y)``, a semismooth function that is cheap to evaluate.
    inner
        ``inner(x, *args)``.
    outer_jac
        ``outer_jac(y)`` returns an element of the generalized Jacobian of `outer`.
    **keywords
        As for `Equation`. `jac` and `jac_sparsity` describe `inner`.

    Examples
    --------
    >>> import cpsolve
    >>> def kinked(y):
    ...     return [min(y)]
    >>> def slopes(y):
    ...     return [[y[0] <= y[1], y[0] > y[1]]]
    >>> problem = cpsolve.CompositeEquation(kinked, lambda x: [x[0] - 2, x[0]], outer_jac=slopes)
    >>> cpsolve.solve(problem, [5]).x.round(6)
    array([2.])
    """

    def __init__(
        self,
        outer: Callable[..., Any],
        inner: Callable[..., Any],
        *,
        outer_jac: Callable[..., Any],
        **keywords: Any,
    ) -> None:
        for name, value in (("outer", outer), ("inner", inner), ("outer_jac", outer_jac)):
            require_callable(value, name)
        super().__init__(inner, **keywords)
        self._outer = outer, outer_jac
