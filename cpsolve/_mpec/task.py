"""What the search asks of a problem, and the answer of the general form."""

from math import inf, isfinite
from typing import Any, NamedTuple, Protocol

import numpy as np

from cpsolve._base.arrays import EPS, Indices, Vector
from cpsolve._mpec.program import PairedProgram
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._verdict.rule import Tolerance

ROUNDING = 16 * EPS  # of a row's terms
WIDEST = 1e6  # empirical: times a variable's size, from which a range is no guide to a restart


class Candidate(NamedTuple):
    """A point of the program as its problem judges it. `fields` are those of a result."""

    x: Vector
    objective: float
    residual: float
    is_feasible: bool
    fields: dict[str, Any]


class Task(Protocol):
    """One solve of an MPEC, in the variables of its `program`."""

    program: PairedProgram
    decisions: Indices  # the variables that are known to be such

    def first(self) -> Candidate:
        """The start."""

    def other(self, draws: np.random.Generator) -> Candidate:
        """Another start."""

    def judge(self, x: Vector) -> Candidate:
        """x, or the feasible point that it stands for."""

    def report(self, x: Vector) -> dict[str, Any]:
        """The fields of a result for x as it is, whatever the limits."""


def excess(program: PairedProgram, x: Vector, tolerance: Tolerance) -> tuple[Vector, Vector]:
    """For each level, its violation, and by how much that is more than the tolerance allows."""
    errors = program.violations(x, program.function.exempt_value(x))
    allowed = np.full(errors.size, tolerance.residual)
    if tolerance.rounding and tolerance.residual < max_norm(errors) < inf:
        terms = np.concatenate([np.abs(x), program.function.jacobian(x).terms(x)])
        np.maximum.at(terms, program.pairs.second, terms[program.pairs.first])
        allowed = np.maximum(allowed, ROUNDING * terms)
    return errors, np.maximum(errors - allowed, 0)


def drawn(box: Box, x: Vector, draws: np.random.Generator) -> Vector:
    """A random point: anywhere between two bounds, and else around x at a random scale."""
    sizes = np.where(x == 0, max_norm(x) or 1, np.abs(x))
    around = x + sizes * 10 ** draws.uniform(-0.5, 1) * draws.normal(size=x.size)
    reflected = 2 * box.clip(around) - around
    between = box.lb + draws.random(x.size) * (box.ub - box.lb)
    return box.clip(np.where(box.ub - box.lb < WIDEST * sizes, between, reflected))


class General:
    """x is everything."""

    decisions: Indices = np.empty(0, int)

    def __init__(self, program: PairedProgram, x: Vector, names: Any, tolerance: Tolerance) -> None:
        self.program, self._start, self._names, self._tolerance = program, x, names, tolerance

    def first(self) -> Candidate:
        return self.judge(self._start)

    def other(self, draws: np.random.Generator) -> Candidate:
        return self.judge(drawn(self.program.box, self._start, draws))

    def judge(self, x: Vector) -> Candidate:
        errors, beyond = excess(self.program, x, self._tolerance)
        objective = float(self.program.function.exempt_value(x)[0])
        is_feasible = not beyond.any() and isfinite(objective)
        return Candidate(x, objective, max_norm(errors), is_feasible, self.report(x))

    def report(self, x: Vector) -> dict[str, Any]:
        value = self.program.function.exempt_value(x)
        fields = {"x": x.copy(), "fun": value[1:].copy(), "p": None}
        fields["objective"] = self.program.sense * float(value[0])
        return fields if self._names is None else fields | {"names": self._names}
