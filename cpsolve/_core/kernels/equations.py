"""The way from a small square system to `quick_newton`, and from there to the whole verdict."""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.accuracy import accurate_solution
from cpsolve._core.kernels.counted import Unusual
from cpsolve._core.kernels.quick_newton import MOST_VARIABLES, QuickNewton
from cpsolve._core.kernels.trail import Call, Kernel, Trail
from cpsolve._derivatives.differences import RELATIVE_STEPS
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.definition import Definition
from cpsolve._problems.statements import Equations
from cpsolve._verdict.rule import Judge

USUAL_STEP = RELATIVE_STEPS["2-point"]
UserCallables = tuple[Callable[..., Any], Any, tuple[Any, ...]]  # the user's fun, jac and args


def solve_equations(statement: Equations, call: Call) -> Trail | None:
    box, x, given, labels, rows, polyhedron, pieces, outer = statement
    if not (labels is polyhedron is pieces is outer is given.colouring is None):  # all are None
        return None
    if rows not in (None, x.size) or not (given.jac in (True, "2-point") or callable(given.jac)):
        return None
    function = given.fun, None if given.jac == "2-point" else given.jac, given.args
    return solve_square(function, x, box if box.bounded else None, call, given.relative_step)


def solve_square(
    function: UserCallables,
    x: Vector,
    box: Box | None,
    call: Call,
    relative_step: float | None = None,
) -> Trail | None:
    """From a start within the box."""
    if not 0 < x.size <= MOST_VARIABLES or call.tolerance.rtol is None:
        return None
    memory, old_matrix = call.memory, None
    if memory is not None and call.is_warm:
        kept = memory.jacobian(x.size)
        old_matrix = None if kept is None else kept.matrix
        relative_step = memory.relative_step or relative_step
    judge = _LazyJudge(function, x, box, call)
    newton = QuickNewton(*function, x, box, call, judge, old_matrix, relative_step)
    ending: Ending | None = None
    try:
        with np.errstate(all="ignore"):
            if not (newton.solve() and (newton.is_accurate() or judge.refine(newton))):
                ending = Stall(Status.NO_PROGRESS, "in its compiled form")
    except Unusual:
        ending = Stall(Status.NO_PROGRESS, "the function is not for its compiled form")
    except Halt as halt:
        ending = halt
    newton.report()
    if ending is not None:
        return Trail(newton.history, *newton.best(), ending, newton.first_value)
    x, f, matrix = newton.answer()
    if memory is not None and matrix is not None:
        memory.kept = {}
        memory.relative_step = newton.relative_step if newton.relative_step > USUAL_STEP else None
        has_own_jac = function[1]
        memory.note_jacobian(matrix, 0 if has_own_jac else x.size)
    return Trail(newton.history, x, f, None, None, matrix)


class _LazyJudge:
    """The general solve's judge, which is built only if the kernel's own test cannot decide."""

    def __init__(self, function: UserCallables, start: Vector, box: Box | None, call: Call) -> None:
        self._function, self._start, self._box, self._call = function, start, box, call
        self._first: Any = None

    @cached_property
    def _judge(self) -> Judge:
        start, call = self._start, self._call
        box = self._box or Box(np.full(start.size, -inf), np.full(start.size, inf))
        statement = Equations(box, start, Definition(*self._function, None))
        model, _ = build_model(statement, BuildOptions(call.budget, call.tolerance.residual))
        model.function.adopt_value(self._first)  # from now on, a domain error is only a NaN
        return Judge(model, start, call.tolerance)

    def __call__(self, newton: QuickNewton) -> bool:
        self._first = newton.first_value
        with newton:
            return self._judge.accepts(*newton.answer()[:2])

    def refine(self, newton: QuickNewton) -> bool:
        """Make the kernel's point more accurate. False if that shows it to be no solution."""
        self._first = newton.first_value
        scales = self._start, newton.largest_magnitudes()
        try:
            with newton:
                rtol = self._call.tolerance.rtol or 0
                found = accurate_solution(self._judge, *newton.answer(), scales, rtol)
        except Halt:  # it is a solution, if not the most accurate one
            return True
        if found:
            newton.adopt(*found)
        return found is not None


_TRAITS = "equations square determined complementarity nonlinear entries few"
SMALL_EQUATIONS = Kernel(solve_equations, Equations, frozenset(_TRAITS.split()))
