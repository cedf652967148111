"""Whether the parts of a method fit a problem. A mismatch is refused before the first step."""

from cpsolve._base.arrays import Vector
from cpsolve._core.method import PARTS, Fallback, Method
from cpsolve._model.model import Model
from cpsolve.strategy import System
from cpsolve.strategy.equations import build_system

_TRAITS = {
    "entries": "the entries of the Jacobian, which a LinearOperator does not give",
    "contact": "a Contact problem, without scaling",
    "square": "as many equations as variables",
    "free": "a problem without bounds",
    "box": "a problem without general linear constraints",
    "natural": "a complementarity problem in the formulation fischer-burmeister or mangasarian",
    "normal-map": "a complementarity problem in the formulation normal-map",
}


class MethodMismatch(ValueError):
    """A part of the method needs what the problem lacks."""


def wants_pairs(method: Method, model: Model) -> bool:
    """Whether the model has a paired view, and the method cannot take it as it stands."""
    if model.counts is None or not model.has_paired_view:
        return False
    is_tall = model.counts.inequalities > 0 and "square" in method._needs
    return is_tall or not method._needs.isdisjoint({"natural", "normal-map"})


def _lacking(method: Method, system: System) -> frozenset[str]:
    """What the method's parts need, and the system does not have."""
    return method._needs - system.traits_for(method.direction)


def require_fit(method: Method, system: System, x: Vector, f: Vector) -> None:
    """Refuse a part that needs what the system lacks."""
    lacking = _lacking(method, system)
    if not lacking or (lacking == {"entries"} and system.model.has_entries(x, f)):
        return
    trait = min(lacking, key=lambda name: (name == "entries", name))  # that one costs a Jacobian
    kind = next(k for k in PARTS if trait in getattr(getattr(method, k), "needs", ()))
    advice = "The methods auto, lp-newton and piecewise-lm take every problem."
    if system.model.counts is not None and trait in ("natural", "normal-map", "square"):
        trait = "as many pairs and equations as variables"
    if trait == "entries":
        advice = "Use the method auto."
    raise MethodMismatch(
        f"the {kind.replace('_', ' ')} {type(getattr(method, kind)).__name__} needs "
        f"{_TRAITS.get(trait, trait)}. {advice}"
    )


def require_stages_fit(plan: Fallback, model: Model, x: Vector, f: Vector) -> None:
    """Refuse a fallback with a stage that would run on this problem, and does not fit it."""
    if plan._is_vetted:
        return
    systems: dict[int, System] = {}  # for each formulation, since the stages share a few
    for stage in plan.stages:
        if wants_pairs(stage.method, model):
            continue
        formulation = stage.method.formulation
        if id(formulation) not in systems:
            systems[id(formulation)] = build_system(formulation, model, f)
        system = systems[id(formulation)]
        lacking = _lacking(stage.method, system)
        if stage.when is not None:
            # Whether there are entries takes a Jacobian, so that is left to the stage's own `when`.
            lacking -= {"entries"}
        if lacking and (stage.when is None or stage.when(model, x, f)):
            require_fit(stage.method, system, x, f)
