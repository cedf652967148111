"""A Pyomo model as a square MCP: each condition gets one variable."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from attrs import define, frozen
from pyomo.environ import Block, Constraint, Objective, value
from pyomo.mpec import Complementarity
from scipy.sparse.csgraph import maximum_bipartite_matching

from cpsolve._base.arrays import Vector
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.pyomo.expressions import Row, as_problem

SHOWN = 8


@frozen(eq=False)
class Translation:
    """A model as a problem.

    Attributes
    ----------
    problem, x0
        What to pass to `solve`. Row i is named after the component that it came from.
    variables
        The Pyomo variable for each entry of x, or None for an auxiliary one.
    equalities
        The rows that must be zero even where their variable is on a bound.
    """

    problem: MCP | LCP
    x0: Vector
    variables: list[Any]
    equalities: list[int]

    def load(self, x: Vector) -> None:
        """Give the model's variables the values x."""
        for variable, number in zip(self.variables, x.tolist(), strict=True):
            if variable is not None:
                variable.set_value(number, skip_validation=True)


class _Side(NamedTuple):
    """``low <= body <= high``."""

    low: float
    body: Any
    high: float


class _Auxiliary:
    """A variable that stands for an expression, without being added to the model."""

    value, bounds = None, (None, None)


@define
class _Condition:
    component: Any
    row: Row
    variable: Any = None
    low: float = -inf
    high: float = inf
    equality: bool = False


class _Names(Sequence[str]):
    """Pyomo is slow to make a name, and most are never read."""

    def __init__(self, components: list[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> Any:
        return self._components[index].name

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def _listed(components: list[Any]) -> str:
    names = [component.name for component in components[:SHOWN]]
    return ", ".join(names + ["..."] * (len(components) > SHOWN))


def translate(model: Any) -> Translation:
    """The active complementarity conditions and equalities of a model, which is left unchanged.

    Raises
    ------
    ValueError
        For an objective, an inequality constraint, an integer variable, or a model that is not
        square. The message names the components.
    """
    if objectives := list(model.component_data_objects(Objective, active=True)):
        raise ValueError(
            f"a complementarity model has no objective: deactivate {_listed(objectives)}"
        )
    pairing = _Pairing()
    for component in _active(model, Complementarity):
        pairing.add_complementarity(component)
    constraints = list(_active(model, Constraint))
    if inequalities := [c for c in constraints if not c.equality and c.lb != c.ub]:
        raise ValueError(
            f"pair each inequality with a variable in a Complementarity: {_listed(inequalities)}"
        )
    for constraint in constraints:
        if constraint.lb is not None:
            pairing.add_equality(constraint, Row(constraint.body, offset=constraint.lb))
    return _assemble(pairing.completed())


def _active(model: Any, kind: Any) -> Iterator[Any]:
    return model.component_data_objects(kind, active=True, descend_into=Block)


def _side(component: Any, given: Any) -> _Side:
    canonical = component._canonical_expression(given)
    if len(canonical) == 2:
        return _Side(value(canonical[0]), canonical[1], value(canonical[0]))
    low, body, high = canonical
    # Pyomo takes whichever side is fixed for the bound, even if that is the variable.
    if _is_variable(high) and not _is_variable(body) and low is None and _is_constant(body):
        low, body, high = body, high, None
    return _Side(-inf if low is None else value(low), body, inf if high is None else value(high))


def _is_variable(node: Any) -> bool:
    return hasattr(node, "is_variable_type") and node.is_variable_type()


def _is_constant(node: Any) -> bool:
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


class _Pairing:
    def __init__(self) -> None:
        self._conditions: list[_Condition] = []
        self._taken: set[int] = set()
        self._wishes: list[tuple[_Condition, Any]] = []

    def add_equality(self, component: Any, row: Row, wish: Any = None) -> None:
        if not (row.variables or row.nonlinear_variables) and abs(row.constant) <= 1e-8:
            return  # fixed variables have settled it
        self._conditions.append(_Condition(component, row, equality=True))
        if _is_variable(wish) and not wish.fixed:
            self._wishes.append((self._conditions[-1], wish))

    def add_complementarity(self, component: Any) -> None:
        if getattr(component, "_args", None) is None:
            return  # its rule returned Skip
        sides = [_side(component, given) for given in component._args]
        bounds = [(side.low > -inf) + (side.high < inf) for side in sides]
        for side, other in (sides, sides[::-1]):
            if side.low == side.high and not _is_variable(side.body):
                return self.add_equality(component, Row(side.body, offset=side.low), other.body)
        if sum(bounds) != 2:
            raise ValueError(f"{component.name} must have exactly two finite bounds")
        candidates = [k for k in (0, 1) if bounds[k]]
        k = min(candidates, key=lambda k: self._reluctance(sides[k].body))
        (low, body, high), other = sides[k], sides[1 - k]
        if _is_variable(body) and body.fixed:
            return  # as in GAMS, a fixed variable such as a numeraire takes its condition along
        if bounds[1 - k] == 0:
            row = Row(other.body)
        else:
            sign = 1.0 if (low > -inf) == (other.low > -inf) else -1.0
            row = Row(other.body, sign, other.low if other.low > -inf else other.high)
        if self._reluctance(body) > 1:
            link, body = Row(body), _Auxiliary()
            link.variables.append(body)
            link.coefficients.append(-1.0)
            self.add_equality(component, link)
        self._taken.add(id(body))
        self._conditions.append(_Condition(component, row, body, low, high))

    def _reluctance(self, body: Any) -> int:
        """0 for a variable that can be paired, 1 for a fixed one, and 2 for anything else."""
        return int(body.fixed) if _is_variable(body) and id(body) not in self._taken else 2

    def completed(self) -> list[_Condition]:
        """Give each equality a variable: the one that the user named, or one that occurs in it."""
        for condition, wish in self._wishes:
            if id(wish) not in self._taken:
                condition.variable = wish
                self._taken.add(id(wish))
        spare = {
            id(variable): variable
            for condition in self._conditions
            for variable in (*condition.row.variables, *condition.row.nonlinear_variables)
            if id(variable) not in self._taken
        }
        single = [condition for condition in self._conditions if condition.variable is None]
        variables, matches = list(spare.values()), _match(single, list(spare))
        unmatched = [c.component for c, match in zip(single, matches, strict=True) if match < 0]
        unused = [variables[k] for k in sorted(set(range(len(variables))) - set(matches))]
        if len(unmatched) != len(unused):
            raise ValueError(
                "the model is not square. "
                f"Variables without a condition: {_listed(unused) or 'none'}. "
                f"Conditions without a variable: {_listed(unmatched) or 'none'}."
            )
        for condition, match in zip(single, matches, strict=True):
            condition.variable = variables[match] if match >= 0 else unused.pop()
        return self._conditions


def _match(conditions: list[_Condition], identities: list[int]) -> list[int]:
    if not conditions or not identities:
        return [-1] * len(conditions)
    columns = {identity: column for column, identity in enumerate(identities)}
    incidence = [
        (index, columns[id(variable)])
        for index, condition in enumerate(conditions)
        for variable in (*condition.row.variables, *condition.row.nonlinear_variables)
        if id(variable) in columns
    ]
    index = np.array(incidence, dtype=np.intc).reshape(-1, 2).T
    graph = sp.csr_array((np.ones(len(incidence)), index), shape=(len(conditions), len(columns)))
    return maximum_bipartite_matching(graph, perm_type="column").tolist()


def _assemble(conditions: list[_Condition]) -> Translation:
    if not conditions:
        raise ValueError("the model has no active condition with a variable that is not fixed")
    variables = [None if isinstance(c.variable, _Auxiliary) else c.variable for c in conditions]
    if integers := [v for v in variables if v is not None and not v.is_continuous()]:
        raise ValueError(f"variables must be continuous, but these are not: {_listed(integers)}")
    declared = np.array([c.variable.bounds for c in conditions], dtype=float)  # None becomes NaN
    lb = np.fmax(declared[:, 0], [c.low for c in conditions])
    ub = np.fmin(declared[:, 1], [c.high for c in conditions])
    if (lb > ub).any():
        empty = [conditions[k].component for k in np.flatnonzero(lb > ub)]
        raise ValueError(f"the bounds leave no value for the variable of {_listed(empty)}")
    positions = {id(condition.variable): index for index, condition in enumerate(conditions)}
    names = _Names([condition.component for condition in conditions])
    problem = as_problem([condition.row for condition in conditions], positions, lb, ub, names)
    x0 = np.array([c.variable.value or 0.0 for c in conditions], dtype=float)
    return Translation(problem, x0, variables, [k for k, c in enumerate(conditions) if c.equality])
