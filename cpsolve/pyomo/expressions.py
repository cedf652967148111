"""Pyomo expressions as a sparse linear part plus a CasADi expression."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi
import numpy as np
import scipy.sparse as sp
from pyomo.core import expr as nodes
from pyomo.environ import value
from pyomo.repn import generate_standard_repn

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._integrations.casadi import DENSE_SIZE, CasadiFunction

_RENAMED = {"abs": "fabs"}
_VARIADIC: dict[str, Callable[..., Any]] = {
    "max": lambda *args: reduce(casadi.fmax, args),
    "min": lambda *args: reduce(casadi.fmin, args),
    "Expr_if": casadi.if_else,
}


class Row:
    """``constant + coefficients @ variables + nonlinear``, with fixed values put in."""

    __slots__ = ("coefficients", "constant", "nonlinear", "nonlinear_variables", "variables")

    def __init__(self, expression: Any, sign: float = 1.0, offset: float = 0.0) -> None:
        parts = generate_standard_repn(expression, quadratic=False)
        self.constant = sign * (parts.constant - offset)
        self.variables = list(parts.linear_vars)
        self.coefficients = [sign * coefficient for coefficient in parts.linear_coefs]
        self.nonlinear = None if parts.nonlinear_expr is None else (sign, parts.nonlinear_expr)
        self.nonlinear_variables = list(parts.nonlinear_vars)


class RowFunction:
    """The rows as a function of the variables, whose positions are given by their `id`."""

    def __init__(self, rows: list[Row], positions: dict[int, int]) -> None:
        size = len(rows)
        self.offset = np.array([row.constant for row in rows], dtype=float)
        starts = np.cumsum([0] + [len(row.variables) for row in rows])
        columns = [positions[id(variable)] for row in rows for variable in row.variables]
        entries = [coefficient for row in rows for coefficient in row.coefficients]
        self.matrix = sp.csr_array((entries, columns, starts), shape=(size, size), dtype=float)
        if size <= DENSE_SIZE:
            self.matrix = self.matrix.toarray()
        self.curved: CasadiFunction | None = None
        bent = [(index, row.nonlinear) for index, row in enumerate(rows) if row.nonlinear]
        if bent:
            x, function, signs = casadi.SX.sym("x", size), casadi.SX(size, 1), np.zeros(size)
            converter = _Converter(casadi.vertsplit(x), positions)
            indices = [index for index, _ in bent]
            signs[indices] = [sign for _, (sign, _) in bent]
            function[indices] = casadi.vertcat(*(converter.convert(e) for _, (_, e) in bent))
            self.curved = CasadiFunction(x, signs * function)

    def value(self, x: Vector) -> Vector:
        linear = self.matrix @ x + self.offset
        return linear if self.curved is None else linear + self.curved.value(x)

    def jacobian(self, x: Vector) -> Matrix:
        return self.matrix if self.curved is None else self.matrix + self.curved.jacobian(x)


class _Converter(nodes.StreamBasedExpressionVisitor):
    """Rebuilds an expression on CasADi's symbols. A named expression is converted once."""

    def __init__(self, symbols: list[Any], positions: dict[int, int]) -> None:
        super().__init__()
        self._symbols, self._positions = symbols, positions
        self._named: dict[int, Any] = {}

    def convert(self, expression: Any) -> Any:
        return self.walk_expression(expression)

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, parent: Any, node: Any, index: int) -> tuple[bool, Any]:
        if (position := self._positions.get(id(node))) is not None:
            return False, self._symbols[position]
        if id(node) in self._named:
            return False, self._named[id(node)]
        if type(node) in nodes.native_types:
            return False, float(node)
        if not (node.is_expression_type() and node.is_potentially_variable()):
            # A variable that is not fixed gets here only if its term has cancelled out.
            return False, float(value(node) if node.is_fixed() else node.value or 0)
        return True, None

    def exitNode(self, node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            return self._named.setdefault(id(node), arguments[0])
        if isinstance(node, nodes.UnaryFunctionExpression):
            return getattr(casadi, _RENAMED.get(node.getname(), node.getname()))(arguments[0])
        if isinstance(node, nodes.ExternalFunctionExpression):
            raise ValueError(f"the external function in {node} cannot be differentiated")
        if isinstance(node, nodes.RangedExpression):
            low, middle, high = arguments
            above = low < middle if node.strict[0] else low <= middle
            return above * (middle < high if node.strict[1] else middle <= high)
        if isinstance(node, nodes.SumExpression):
            return reduce(lambda total, term: total + term, arguments)
        if node.getname() in _VARIADIC:
            return _VARIADIC[node.getname()](*arguments)
        return node._apply_operation(arguments)
