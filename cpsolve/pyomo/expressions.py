"""Pyomo expressions as a sparse linear part plus a CasADi expression."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._integrations.casadi import DENSE_SIZE, CasadiFunction
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.pyomo.conversion import Converter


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


def as_problem(
    rows: list[Row], positions: dict[int, int], lb: Vector, ub: Vector, names: Sequence[str]
) -> MCP | LCP:
    """The rows as a problem in the variables, whose positions are given by their `id`."""
    size = len(rows)
    offset = np.array([row.constant for row in rows], dtype=float)
    starts = np.cumsum([0] + [len(row.variables) for row in rows])
    columns = [positions[id(variable)] for row in rows for variable in row.variables]
    entries = [coefficient for row in rows for coefficient in row.coefficients]
    matrix = sp.csr_array((entries, columns, starts), shape=(size, size), dtype=float)
    if size <= DENSE_SIZE:
        matrix = matrix.toarray()
    bent = [(index, row.nonlinear) for index, row in enumerate(rows) if row.nonlinear]
    if not bent:
        return LCP(matrix, offset, lb, ub, names=names)
    x, function, signs = casadi.SX.sym("x", size), casadi.SX(size, 1), np.zeros(size)
    indices = [index for index, _ in bent]
    signs[indices] = [sign for _, (sign, _) in bent]
    function[indices] = Converter(x, positions).convert([e for _, (_, e) in bent])
    total = _Sum(matrix, offset, CasadiFunction(x, signs * function))
    return MCP(total.value, lb, ub, jac=total.jacobian, names=names)


class _Sum(NamedTuple):
    matrix: Matrix
    offset: Vector
    curved: CasadiFunction

    def value(self, x: Vector) -> Vector:
        return self.matrix @ x + self.offset + self.curved.value(x)

    def jacobian(self, x: Vector) -> Matrix:
        return self.matrix + self.curved.jacobian(x)
