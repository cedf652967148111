"""The finite-difference pseudo-Jacobian of Pieraccini (2002), equations (2), (3) and (5)."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp
from attrs import field, frozen

from cpsolve.selectors.tie_rules import Select
from cpsolve.strategy import Linearization, Point, System, one_of, positive
from cpsolve.toolkit import Blocks, Colouring, Matrix, Vector, norm, scaled

MOST_SINGLE_PROBES = 500  # the paper probes each column alone, which is kept for sizes like its own
ROOT_EPS = np.finfo(float).eps ** 0.5


@frozen
class FiniteDifference:
    """Difference the smooth part with a step epsilon, and never call `jac`.

    The choices at a point are the steps epsilon, -epsilon, epsilon / 2, ... Each carries its best
    probe, for `DirectSearch`. Kinks of Fischer and Burmeister's function get the symmetric
    element, and those of a piecewise smooth H the variable's piece. With `jac_sparsity`, or for a
    large sparse `LCP`, a probe moves a whole group of columns.

    Parameters
    ----------
    initial_difference
        epsilon_0.
    smallest_difference
        The method gives up when epsilon has been halved to below this.
    difference_rule
        "hybrid" is the above. The paper compares it with the local method (4), which is this
        selector with `full-step` and one choice at each point: "residual" is the step (9),
        ``sqrt(eps) |H|``, and "point" is (10), ``sqrt(eps) |x|``. Neither goes below
        `smallest_difference`, where (9) would drown in rounding.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method(selector=FiniteDifference())).x.round(6)
    array([2., 0.])
    """

    initial_difference: float = field(default=0.1, validator=positive)
    smallest_difference: float = field(default=1e-11, validator=positive)
    difference_rule: str = field(default="hybrid", validator=one_of("hybrid", "residual", "point"))

    def start(self, system: System) -> Select:
        return _Differencer(self, system)


class _Differencer:
    def __init__(self, parameters: FiniteDifference, system: System) -> None:
        self._system, self._smallest = system, parameters.smallest_difference
        self._epsilon, self._rule = parameters.initial_difference, parameters.difference_rule
        self._previous: Linearization | None = None
        model = system.model
        self._box = system.box if "natural" in system.traits else model.box
        self._colouring = model.function.colouring
        if model.affine and sp.issparse(model.affine[0]) and model.box.size > MOST_SINGLE_PROBES:
            self._colouring = Colouring(model.affine[0])

    def __call__(self, point: Point) -> Iterator[Linearization]:
        if self._rule != "hybrid":
            size = point.norm if self._rule == "residual" else norm(point.z) or 1
            yield self._linearize(point, max(ROOT_EPS * size, self._smallest))
            return
        previous = self._previous
        if previous is not None and point not in previous.probes:  # rule (5)
            moved = norm(point.z - previous.point.z)
            self._epsilon = min(self._epsilon, moved, previous.point.norm)
        self._epsilon = max(self._epsilon, self._smallest)
        while self._epsilon >= self._smallest:
            for step in (self._epsilon, -self._epsilon):
                self._previous = self._linearize(point, step)
                yield self._previous
            self._epsilon /= 2

    def _steps(self, x: Vector, step: float) -> Vector:
        """The step for each variable, turned around or shortened where the system has bounds."""
        ahead, behind = self._box.clip(x + step) - x, self._box.clip(x - step) - x
        return np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)

    def _linearize(self, point: Point, step: float) -> Linearization:
        system, x, colouring = self._system, point.x, self._colouring
        steps = self._steps(x, step)
        groups: Any = range(x.size) if colouring is None else colouring.groups
        sparse = colouring is None and x.size > MOST_SINGLE_PROBES
        changes, blocks, best = [], Blocks(), None
        for group in groups:
            moved = x.copy()
            moved[group] += steps[group]
            moved = self._box.clip(moved)
            probe = system.lift(moved, system.model.fun(moved))
            feasible = system.polyhedron is None or system.polyhedron.violation(moved) == 0
            if feasible and probe.norm < (inf if best is None else best.norm):
                best = probe
            if sparse:
                blocks.add(0, group, (probe.f - point.f)[:, None])
            else:
                changes.append(probe.f - point.f)
        matrix: Matrix
        if sparse:
            matrix = blocks.build((point.f.size, x.size), sparse=True)
        else:
            matrix = (
                np.array(changes).T if colouring is None else colouring.expand(np.array(changes))
            )
        derivative = scaled(matrix, columns=1 / np.where(steps == 0, 1, steps))
        ties = 0.5 if "natural" in system.traits else 1.0
        linear = Linearization(
            system, point, ties, derivative=derivative, probes=[best] if best else ()
        )
        linear.details["epsilon"] = step
        return linear
