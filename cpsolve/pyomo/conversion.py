"""Pyomo expressions rebuilt on CasADi's symbols.

One call into CasADi costs as much as Pyomo needs for several nodes. But the members of an indexed
component differ only in their variables and numbers, so all expressions of one shape are rebuilt
together, by operations on vectors.
"""

from functools import reduce
from typing import Any

import casadi
import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.environ import value

SYMBOL, NUMBER = "symbol", "number"
LONGEST_INLINED = 200  # a longer named expression is rebuilt once, and then acts as a symbol


class _Tape:
    """An expression in postfix order: its shape, and the leaf or node behind each token."""

    __slots__ = ("items", "shape")

    def __init__(self) -> None:
        self.shape: list[Any] = []
        self.items: list[Any] = []


class Converter:
    """`positions` gives the index in x for the `id` of each variable."""

    def __init__(self, x: Any, positions: dict[int, int]) -> None:
        self._symbols, self._positions = x, positions
        self._named: dict[int, _Tape] = {}

    def convert(self, expressions: list[Any]) -> Any:
        """A CasADi column with one entry for each expression."""
        alike: dict[tuple[Any, ...], list[int]] = {}
        tapes = [self._record(expression, _Tape()) for expression in expressions]
        for index, tape in enumerate(tapes):
            alike.setdefault(tuple(tape.shape), []).append(index)
        columns = [self._replay([tapes[index] for index in group]) for group in alike.values()]
        order = np.argsort(np.concatenate(list(alike.values())))
        return casadi.vertcat(*columns)[order.tolist()]

    def _record(self, node: Any, tape: _Tape) -> _Tape:
        if (position := self._positions.get(id(node))) is not None:
            token, item = SYMBOL, position
        elif type(node) in nodes.native_types:
            token, item = NUMBER, node
        elif not (node.is_expression_type() and node.is_potentially_variable()):
            # A variable that is not fixed gets here only if its term has cancelled out.
            token, item = NUMBER, value(node) if node.is_fixed() else node.value or 0
        elif node.is_named_expression_type():
            inner = self._named.get(id(node)) or self._record_named(node)
            tape.shape += inner.shape
            tape.items += inner.items
            return tape
        else:
            for child in (arguments := node.args):
                self._record(child, tape)
            detail = getattr(node, "_name", None) or getattr(node, "_strict", None)
            return self._append(tape, (type(node), len(arguments), detail), node)
        return self._append(tape, token, item)

    @staticmethod
    def _append(tape: _Tape, token: Any, item: Any) -> _Tape:
        tape.shape.append(token)
        tape.items.append(item)
        return tape

    def _record_named(self, node: Any) -> _Tape:
        tape = self._record(node.expr, _Tape())
        if len(tape.shape) > LONGEST_INLINED:
            self._symbols = casadi.vertcat(self._symbols, self._replay([tape]))
            tape = self._append(_Tape(), SYMBOL, self._symbols.numel() - 1)
        self._named[id(node)] = tape
        return tape

    def _replay(self, tapes: list[_Tape]) -> Any:
        stack: list[Any] = []
        for token, *items in zip(tapes[0].shape, *(tape.items for tape in tapes), strict=True):
            if token is SYMBOL:
                stack.append(self._symbols[items])
            elif token is NUMBER:
                numbers = [float(item) for item in items]
                stack.append(casadi.DM(numbers if len(set(numbers)) > 1 else numbers[0]))
            else:
                first = len(stack) - token[1]
                stack[first:] = [_apply(items[0], stack[first:])]
        return stack[0] + casadi.SX.zeros(len(tapes))


def _apply(node: Any, arguments: list[Any]) -> Any:
    if isinstance(node, nodes.UnaryFunctionExpression):
        return getattr(casadi, {"abs": "fabs"}.get(node.getname(), node.getname()))(*arguments)
    if isinstance(node, nodes.ExternalFunctionExpression):
        raise ValueError(f"the external function in {node} cannot be differentiated")
    if isinstance(node, nodes.RangedExpression):
        low, middle, high = arguments
        above = low < middle if node.strict[0] else low <= middle
        return above * (middle < high if node.strict[1] else middle <= high)
    if isinstance(node, nodes.SumExpression):
        return reduce(casadi.plus, arguments, casadi.DM(0))
    if isinstance(node, nodes.Expr_ifExpression):
        return casadi.if_else(*arguments)
    if isinstance(node, MaxExpression | MinExpression):
        return reduce(casadi.fmax if isinstance(node, MaxExpression) else casadi.fmin, arguments)
    return node._apply_operation(arguments)
