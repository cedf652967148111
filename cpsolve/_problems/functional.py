"""What the problems have in common that are built from one function."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, Self

from cpsolve._derivatives.kept import Kept
from cpsolve._problems.definition import Definition
from cpsolve._problems.parameters import with_named
from cpsolve._problems.problem import Problem


class FunctionalProblem(Problem):
    """The base of `MCP`, `Equation` and `VI`."""

    _data = ("args", *Problem._data)
    _rows_are_paired = True  # whether row i belongs to variable i
    _defined: tuple[Any, Any, Any] = None, None, None  # the fun, jac and args of `_definition`

    def _define(self, fun: Callable[..., Any], jac: Any, args: Any, sparsity: Any) -> None:
        self._definition = Definition(fun, jac, args, sparsity)
        self._defined = self.fun, self.jac, self.args = fun, jac, self._definition.args

    def _take_edits(self) -> None:
        fun, jac, args = self._defined
        if self.fun is not fun or self.jac is not jac:
            self._redefine()
        elif self.args is not args:
            self._definition = self._definition.with_args(self.args)
        else:
            return
        self._defined = self.fun, self.jac, self.args

    def _adopt(self, data: Mapping[str, Any]) -> None:
        if "args" in data:
            self.args = data["args"]
            self._take_edits()
        super()._adopt(data)

    def _settled_size(self) -> int | None:
        return None

    def _redefine(self) -> None:
        """For another `fun` or `jac`. What was traced or found for the old one is dropped."""
        old = self._definition
        given = self.fun, self.jac, self.args, old.blocks_sparsity or old.colouring
        self._definition = Definition(*given, old.relative_step, old.kept and Kept())

    def with_args(self, /, *args: Any, **named: Any) -> Self:
        """The same problem with other parameters. This one stays as it is.

        Parameters
        ----------
        *args
            They take the place of `args`, and may be numbers, arrays or dicts of those.
        **named
            Single parameters, by their names in the function's signature. The others stay.

        Returns
        -------
        Problem
            It shares whatever has been compiled.

        Examples
        --------
        >>> from cpsolve import NCP, solve
        >>> market = NCP(lambda price, demand: price - demand, args=(1.0,))
        >>> solve(market.with_args(3.0), [0]).x, solve(market.with_args(demand=4.0), [0]).x
        (array([3.]), array([4.]))
        """
        self._take_edits()
        if named:
            args = with_named(args or self._definition.args, named, self._functions())
        twin = self._twin()
        twin.args, twin._definition = args, self._definition.with_args(args)
        twin._defined = twin.fun, twin.jac, args
        return twin

    def _functions(self) -> list[Any]:
        """Those whose signatures name the parameters."""
        return [self.fun]

    def compile(self) -> Self:
        """Promise that the functions change only through `args`, so that solves can share work.

        A function for ``jac="jax"`` is then traced once, and again only for arguments of another
        shape or other integers. The pattern of a large function is found once.

        Returns
        -------
        Problem
            The same problem. This one stays as it is.

        Examples
        --------
        >>> from cpsolve import NCP, solve
        >>> market = NCP(lambda price, demand: price - demand, args=(1.0,)).compile()
        >>> [float(solve(market.with_args(demand), [0]).x[0]) for demand in (2.0, 4.0)]
        [2.0, 4.0]
        """
        self._take_edits()
        twin = self.with_args(*self._definition.args)
        twin._definition.kept = self._definition.kept or Kept()
        return twin

    def _flatten(self, blocks: Any) -> Any:
        flat = copy(self)
        flat.size, flat._index, flat._flattened = blocks.layout.size, None, blocks
        lb, ub = blocks.bounds(self.lb, self.ub, self._fixed)
        vars(flat).update(lb=lb, ub=ub)  # also in a problem that refuses edits of them
        flat._fixed = ()
        flat._definition = blocks.definition(
            self._definition, self._rows_are_paired, flat.lb, flat.ub
        )
        if self.names is None:
            flat.names = blocks.names()
        return flat
