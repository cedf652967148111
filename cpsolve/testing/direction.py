"""The contract of a direction."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from cpsolve._base.arrays import Vector, dense
from cpsolve._core.method import as_part
from cpsolve._problems.contact import Contact
from cpsolve._problems.equation import Equation
from cpsolve.strategy import Linearization, Path, Stall, Step, System, backtrack
from cpsolve.testing.builders import make_point, make_system
from cpsolve.testing.contract import (
    MATRIX,
    SOLUTION,
    STARTS,
    ContractError,
    fits,
    is_feasible,
    require_repeatable,
    sample_problem,
)

SHARE = 0.05  # of the promised decrease, which some step must deliver


def check_direction(direction: Any) -> None:
    """Hold a direction to its contract, on each of a few easy systems that meet its `needs`.

    The clauses: it offers a path; the path starts at the point; it stays feasible; it promises a
    decrease; it delivers the decrease; it leaves its input alone; it keeps no state between solves.

    Parameters
    ----------
    direction
        The strategy or its name. If it breaks a clause, that raises a `ContractError`.

    Examples
    --------
    >>> check_direction("newton")
    """
    direction = as_part("direction", direction)
    builds = [build for build in _systems(direction) if fits(direction, build())]
    if getattr(direction, "takes_contact", False) or "contact" in getattr(direction, "needs", ()):
        builds.append(partial(make_system, Contact(MATRIX[:4, :4], [-1, 2, -3, 0.5], [0.5, 0.5])))
    if not builds:
        raise ContractError(direction, "needs known traits", f"no system has {direction.needs}")
    with np.errstate(all="ignore"):
        for build in builds:
            require_repeatable(direction, partial(_descend, direction, build))


def _systems(direction: Any) -> Iterator[Any]:
    def fun(x: Vector) -> Vector:
        return MATRIX @ (x - SOLUTION) + 0.2 * np.sin(x - SOLUTION)

    formulation = getattr(direction, "formulation", "fischer-burmeister")
    for sparse in (False, True):
        yield partial(make_system, sample_problem(sparse), None, formulation)
    jac, floor = sample_problem().jac, np.array([0.1, -9, -9, -9, -9])
    yield partial(make_system, Equation(fun, jac=jac), SOLUTION)
    yield partial(make_system, Equation(fun, jac=jac, bounds=(floor, 9)), SOLUTION)
    plane = LinearConstraint([[1, 0, 0, 0, 0.01]], lb=0.1)
    yield partial(make_system, Equation(fun, jac=jac, constraints=plane), SOLUTION)


def _descend(direction: Any, build: Any, start: int) -> list[Vector]:
    system = build()
    offer, point, visited = (
        direction.start(system),
        make_point(system, STARTS[start][: system.box.size]),
        [],
    )
    for iteration in range(3):
        linear = Linearization(system, point)
        before = [a.copy() for a in _inputs(linear)]
        try:
            path = offer(linear)
        except Stall as stall:
            if iteration:
                break
            raise ContractError(direction, "offers a path", f"it stalled: {stall}") from stall
        if not isinstance(path, Path):
            raise ContractError(direction, "offers a path", f"it returned {path!r:.60}")
        if not all(map(np.array_equal, before, _inputs(linear))):
            raise ContractError(
                direction, "leaves its input alone", "the linearization has changed"
            )
        _check_shape(direction, system, path)
        following = _check_descent(direction, path, iteration == 0)
        if following is None or following.point.norm < 1e-6:
            break
        if hasattr(offer, "accepted"):
            offer.accepted(path, following)
        point = following.point
        visited.append(point.z)
    return visited


def _inputs(linear: Linearization) -> list[Vector]:
    return [linear.point.z, linear.point.f, linear.value, dense(linear.matrix)]


def _check_shape(direction: Any, system: System, path: Path) -> None:
    for t in path.length * np.array([1, 0.6, 0.1, 1e-9]):
        if not is_feasible(system, z := path.locate(t)):
            raise ContractError(direction, "stays feasible", f"at t = {t:.3g} it is at {z}")
    if not np.allclose(z, path.origin.z, atol=1e-6):
        raise ContractError(direction, "starts at the point", f"for a tiny t it is at {z}")


def _check_descent(direction: Any, path: Path, required: bool) -> Step | None:
    """Only the first point is sure to be smooth and far from stationary."""
    merit = path.merit(path.origin)
    step = backtrack(path, merit, SHARE, smallest_step=1e-6)
    if required and not path.decrease(path.length, merit) > 0:
        raise ContractError(direction, "promises a decrease", "the promise is not positive")
    if required and step is None:
        detail = f"no step lowers the merit {merit:.3g} by {SHARE:.0%} of the promise"
        raise ContractError(direction, "delivers the decrease", detail)
    return step
