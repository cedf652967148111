"""The KKT conditions of a game or a variational inequality, from CasADi's expressions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from cpsolve._derivatives.casadi import (
    CasadiFunction,
    as_column,
    as_parameters,
    as_symbol,
    casadi,
    gradient,
    paired_with,
)
from cpsolve._problems.constraints import Constraint
from cpsolve._problems.definition import Definition
from cpsolve._problems.statements import OnePiece


def triples_of(given: Any, name: str) -> list[Any]:
    """A list, from one triple ``(expression, lb, ub)`` or from several."""
    is_one = isinstance(given, tuple) and given and not isinstance(given[0], tuple)
    triples = [given] if is_one else list(given or ())
    for triple in triples:
        if not (isinstance(triple, tuple | list) and len(triple) == 3):
            raise TypeError(f"{name} must hold triples (expression, lb, ub), got {triple!r:.60}")
    return triples


class Symbols:
    """The variables and the parameters of one problem, and its constraints' expressions."""

    def __init__(self, x: Any, p: Any) -> None:
        self.x, self._parameters = as_symbol(x, "x"), as_parameters(p)
        self._expressions: dict[Any, Any] = {}

    def function(self, expression: Any, name: str) -> CasadiFunction:
        return CasadiFunction(self.x, expression, self._parameters, name)

    def field(self, expression: Any) -> CasadiFunction:
        """A function with a row for each unknown."""
        return self.function(paired_with(self.x, expression, "F"), "F")

    def gradient(self, objective: Any, own: Any) -> Any:
        if (objective := as_column(objective, self.x)).numel() != 1:
            raise ValueError(f"an objective must be one number, but one has {objective.numel()}")
        return gradient(objective, as_symbol(own, "each of variables"))

    def constraints(self, given: Any, name: str) -> list[NonlinearConstraint]:
        """From one triple ``(expression, lb, ub)``, or from a list of them."""
        made = []
        for triple in triples_of(given, name):
            function = self.function(triple[0], name)
            made.append(NonlinearConstraint(function.value, *triple[1:], function.jacobian))
            self._expressions[function.value] = as_column(triple[0], self.x)
        return made

    def in_one_piece(self, field: Any, constraints: Sequence[tuple[Constraint, slice]]) -> OnePiece:
        """The constraints are made from those that `constraints` has returned."""
        x, layout, unknowns, gaps = self.x, [], [], []
        stationarity = paired_with(x, field, "F")
        for constraint, own in constraints:
            value = self._expressions[constraint.fun]
            layout.append(rows := constraint.rows(value.numel()))
            if rows.places.size:
                unknowns.append(multipliers := type(x).sym("multipliers", rows.places.size))
                limited = value[rows.places.tolist(), 0]
                gaps.append(casadi.DM(rows.signs) * (casadi.DM(rows.limits) - limited))
                owned = np.zeros(x.nnz())
                owned[own] = 1
                pull = gradient(casadi.dot(multipliers, gaps[-1]), x)
                stationarity -= casadi.sparsify(casadi.DM(owned)) * pull
        whole = CasadiFunction([self.x, *unknowns], [stationarity, *gaps], self._parameters)
        return OnePiece(Definition(whole.value, whole.jacobian, (), None), layout)
