"""What a Pyomo model says, in its own expressions. Whatever else it holds is refused by name."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import is_fixed
from pyomo.mpec import Complementarity

from cpsolve._interfaces.conditions import listed
from cpsolve.pyomo.expressions import FormulaRecorder, is_variable

# By name, which spares importing the packages that define them. Those with an I are the kernel's.
_UNDERSTOOD = frozenset(
    {"Block", "Complementarity", "Constraint", "Expression", "Objective", "Param", "Var"}
    | {"IBlock", "IConstraint", "IExpression", "IObjective", "IParameter", "IVariable"}
    | {"BooleanVar", "BuildAction", "BuildCheck", "Connector", "ExternalFunction", "Port"}
    | {"ContinuousSet", "RangeSet", "Set", "SetOf", "Suffix", "ISuffix"}
)


class Side(NamedTuple):
    """``low <= body <= high``. `written` tells which ends were given, if only as infinite."""

    low: float
    body: Any
    high: float
    written: tuple[bool, bool] = (True, True)
    equality: bool = False


class PyomoStatement(NamedTuple):
    """A constraint is one side, and a `Complementarity` two."""

    component: Any
    sides: tuple[Side, ...]

    @property
    def is_side_inequality(self) -> bool:
        return len(self.sides) == 1 and not self.sides[0].equality


def names_of(components: list[Any]) -> str:
    return listed(lambda index: components[index].name, range(len(components)))


def _active(model: Any, kind: Any) -> Iterator[Any]:
    return model.component_data_objects(kind, active=True, descend_into=True)


def read_statements(model: Any) -> list[PyomoStatement]:
    _refuse_what_is_unknown(model)
    rewritten = [block for block in _active(model, pyo.Block) if _is_rewritten_pair(block)]
    statements = [
        PyomoStatement(component, tuple(_side(component, given) for given in component._args))
        for component in (*_active(model, Complementarity), *rewritten)
        if getattr(component, "_args", None) is not None  # or its rule returned Skip
    ]
    for constraint in _active(model, pyo.Constraint):
        low, high = constraint.lb, constraint.ub
        is_stated = low is not None or high is not None
        if is_stated and not _is_rewritten_pair(_parent(constraint)):
            ends = -inf if low is None else low, inf if high is None else high
            side = Side(ends[0], constraint.body, ends[1], equality=low == high)
            statements.append(PyomoStatement(constraint, (side,)))
    return statements


def _parent(component: Any) -> Any:
    is_from_kernel = not hasattr(component, "parent_block")
    return component.parent if is_from_kernel else component.parent_block()


def _is_rewritten_pair(block: Any) -> bool:
    """Whether `mpec.nl` or `mpec.standard_form` has made constraints of this pair.

    Only a mark tells that those belong together, so the pair is read as it was first written.
    """
    if getattr(block, "_args", None) is None or hasattr(block, "ccon"):  # which is their product
        return False
    marks = "_complementarity", "_complementarity_type"
    return any(hasattr(getattr(block, "c", None), mark) for mark in marks)


def _refuse_what_is_unknown(model: Any) -> None:
    kinds = [k for k in model.collect_ctypes(active=True) if k.__name__ not in _UNDERSTOOD]
    found = {kind.__name__: list(_active(model, kind)) for kind in kinds}
    if parts := [f"{kind} {names_of(items)}" for kind, items in sorted(found.items()) if items]:
        raise ValueError(
            f"cpsolve does not understand the active {'; '.join(parts)}: "
            "transform or deactivate them first"
        )


def read_objective(model: Any) -> Any:
    """The one that is active and not constant, or None."""
    objectives = [each for each in _active(model, pyo.Objective) if not _is_constant(each)]
    if len(objectives) > 1:
        raise ValueError(f"only one objective may be active, but these are: {names_of(objectives)}")
    return objectives[0] if objectives else None


def _is_constant(objective: Any) -> bool:
    recorder = FormulaRecorder()
    recorder.record(objective.expr, objective)
    return not recorder.variables


def _side(component: Any, given: Any) -> Side:
    canonical = component._canonical_expression(given)
    if len(canonical) == 2:
        return Side(pyo.value(canonical[0]), canonical[1], pyo.value(canonical[0]), equality=True)
    low, body, high = canonical
    # Pyomo takes whichever side is fixed for the bound, even if that is the variable.
    if is_variable(high) and low is None and not pyo.is_potentially_variable(body):
        low, body, high = body, high, None
    if not all(end is None or is_fixed(end) for end in (low, high)):
        raise ValueError(
            f"a limit of the range in {component.name} is variable: "
            "give that limit a condition and a multiplier of its own"
        )
    ends = -inf if low is None else pyo.value(low), inf if high is None else pyo.value(high)
    return Side(ends[0], body, ends[1], (low is not None, high is not None))
