"""Systems, points and paths for unit tests."""

from typing import Any

import numpy as np

from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_vector
from cpsolve._core.method import as_part
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve._problems.problem import Problem
from cpsolve.strategy import Line, Linearization, Point, System
from cpsolve.strategy.equations import build_system


def make_system(
    problem: Problem,
    x0: Any = None,
    formulation: Any = "fischer-burmeister",
    linear_solver: Any = "auto",
) -> System:
    """The system that a solve from x0 would work on.

    Parameters
    ----------
    problem, x0
        As for `solve`.
    formulation, linear_solver
        Names or strategies.

    Returns
    -------
    System

    Examples
    --------
    >>> from cpsolve import Equation
    >>> system = make_system(Equation(lambda x: x**2 - 4), [1])
    >>> make_line(system, [1], step=[2]).at(0.5)
    Point(z=[2.], h=[0.])
    """
    model, x = open_model(problem, x0, BuildOptions(Budget()))
    with np.errstate(all="ignore"):
        system = build_system(as_part("formulation", formulation), model, model.fun(x))
    system.linear_solver = as_part("linear_solver", linear_solver)
    return system


def make_point(system: System, x: Any) -> Point:
    """The system's point for the problem's variables x.

    Parameters
    ----------
    system
        From `make_system`.
    x
        The problem's variables.

    Returns
    -------
    Point

    Examples
    --------
    >>> from cpsolve import Equation
    >>> make_point(make_system(Equation(lambda x: x**2 - 4), [1]), [3])
    Point(z=[3.], h=[5.])
    """
    x = as_vector(x, "x", system.model.box.size)
    return system.lift(x, system.model.fun(x))


def make_linearization(system: System, x: Any, ties: float = 1.0) -> Linearization:
    """What a direction is given at x.

    Parameters
    ----------
    system
        From `make_system`.
    x
        The problem's variables.
    ties
        The weight of the variable's branch at a kink.

    Returns
    -------
    Linearization

    Examples
    --------
    >>> from cpsolve import Equation
    >>> make_linearization(make_system(Equation(lambda x: x**2 - 4), [1]), [3]).matrix.round(6)
    array([[6.]])
    """
    return Linearization(system, make_point(system, x), ties)


def make_line(system: System, x: Any, step: Any, slope: float | None = None) -> Line:
    """What a globalizer is given: the line from x along a step in the system's variables.

    Parameters
    ----------
    system
        From `make_system`.
    x, step
        Where the line begins, and its change up to t = 1.
    slope
        The decrease that it promises for each unit of t.

    Returns
    -------
    Line

    Examples
    --------
    >>> from cpsolve import Equation
    >>> make_line(make_system(Equation(lambda x: x**2 - 4), [1]), [1], [2]).at(1)
    Point(z=[3.], h=[5.])
    """
    return Line(make_linearization(system, x), as_vector(step, "step", system.box.size), slope)
