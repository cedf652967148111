"""The record of one solve: the best point, the history, the log and the callback."""

from contextlib import suppress
from enum import Enum
from math import inf
from typing import Any

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.finish import Backoff, Finisher
from cpsolve._core.kernels.trail import Trail
from cpsolve._core.log import Callback, intermediate, log_start, log_step
from cpsolve._core.memory import Memory
from cpsolve._core.options import Settings
from cpsolve._core.result import Attempt, Iteration
from cpsolve._model.model import Model
from cpsolve._numerics.sets.box import norm
from cpsolve._problems.problem import Problem


class Standing(Enum):
    """How an iterate stands. A rejected one meets the tolerance, and yet is no solution.

    A rough one is a solution that another step is likely to improve.
    """

    UNSOLVED, REJECTED, ROUGH, SOLVED = range(4)


UNSOLVED, REJECTED, ROUGH, SOLVED = Standing


class Monitor:
    """Sees every iterate, in the units of the original model."""

    def __init__(
        self,
        problem: Problem,
        model: Model,
        finisher: Finisher,
        settings: Settings,
        callback: Callback,
        x0: Any = None,
    ) -> None:
        self.x0 = x0  # as the caller gave it
        self.problem, self.model, self.settings, self._callback = problem, model, settings, callback
        self.history: list[Iteration] = []
        self.attempts: list[Attempt] = []
        self.method = ""
        self.finisher = finisher
        self.has_solution = False
        self._budget = model.budget
        self._closed = model.budget.nit  # the iterations that belong to closed attempts
        self._stops_on_system = settings.stop == "system"
        self._to_beat = inf  # the residual that a step from a rough solution must get below
        self._least = inf  # the rank of `best`
        self._early = Backoff()
        self._last: tuple[Vector, Vector]
        self.best: tuple[Vector, Vector]
        self.best_inside: tuple[Vector, Vector]
        self._least_inside = inf  # the rank of `best_inside`, the best point within the bounds
        self._jacobians = self._budget.njev  # the count at the last iterate

    def begin(self, x: Vector, f: Vector, memory: Memory | None = None) -> bool:
        """Record the start. True if it is a solution that may stay as it is."""
        self._set_start(x, f)
        log_start(self.settings, x, f)
        residual = self._record(x, f, 0.0, "start")
        is_settled = memory is None or memory.is_settled(residual, self.finisher.tol)
        if not (is_settled or self._budget.has_run_out()):
            return False
        return self._standing(x, f, residual) is SOLVED

    def take_over(self, x: Vector, f: Vector, trail: Trail, stage: str, ending: Ending) -> None:
        """In place of `begin` after a kernel, which has recorded the start and its own steps."""
        self._set_start(x, f)
        self.history, self.method = trail.history, stage
        self.best = self.best_inside = trail.x, trail.f
        self._least = self._least_inside = self.model.residual(*self.best)
        self._closed -= len(trail.history) - 1
        if len(trail.history) > 1 or isinstance(ending, Halt):
            self.close_attempt(ending)

    def settle_start(self) -> bool:
        """True if the start is a solution, which a kernel may have left to the whole verdict."""
        x, f = self.start
        is_small = self.model.residual(x, f) <= self.finisher.tol
        return is_small and self._accepts(self.finisher.confirm(x, f))

    def _set_start(self, x: Vector, f: Vector) -> None:
        self.start = self.best = self.best_inside = self._last = x, f
        self._overdetermined = self.model.rows(f).size > x.size

    def observe_start(self, norm_of_h: float) -> bool:
        """Record the first norm of H. True if the run stops on it at once, at a solution."""
        if len(self.history) > 1:
            return False
        self.history[0].norm = norm_of_h
        return self._stops_on_system and self._by_system(*self.start, norm_of_h) is SOLVED

    def observe(
        self, x: Vector, f: Vector, t: float, kind: str, own: Any, norm_of_h: float, details: Any
    ) -> Standing:
        """Record a step. If it has reached a solution, that is `best`."""
        self._budget.nit += 1
        self.finisher.note(x, own)
        residual = self._record(x, f, t, kind)
        self.history[-1].__dict__ = {"norm": norm_of_h, "details": details}
        standing = UNSOLVED if self._stops_on_system else self._standing(x, f, residual)
        if self._callback is not None:
            fields = self.problem._report(self.model.answer(x.copy(), f.copy()))
            try:
                self._callback(intermediate(fields, self.history[-1], self._budget.nfev))
            except StopIteration:
                if standing is not SOLVED:
                    raise Halt(Status.STOPPED) from None
        return self._by_system(x, f, norm_of_h) if self._stops_on_system else standing

    def _by_system(self, x: Vector, f: Vector, norm_of_h: float) -> Standing:
        """A run ends on its own norm, and the verdict only tells what it has reached."""
        if not norm_of_h <= self.finisher.tol:
            return UNSOLVED
        if not self.model.box.contains(x):
            x = self.model.box.clip(x)
            f = self.model.fun(x)
        self.best = self.best_inside = x, f
        self._least = self._least_inside = 0.0
        if not self.finisher.accepts(x, f):
            raise Halt(Status.NO_PROGRESS, "the norm of H is within tol, but x is no solution")
        self.has_solution = True
        return SOLVED

    def _record(self, x: Vector, f: Vector, t: float, kind: str) -> float:
        model, budget = self.model, self._budget
        residual = model.residual(x, f)
        step = Iteration(budget.nit, residual, t, kind, budget.nfev, self.method)
        self.history.append(step)
        log_step(self.settings, step, budget.pivots)
        rank = self._rank(f, residual) if self._overdetermined else residual
        if rank < self._least:
            self.best, self._least = (x, f), rank
        if rank < self._least_inside and model.box.contains(x):
            self.best_inside, self._least_inside = (x, f), rank
        return residual

    def _standing(self, x: Vector, f: Vector, residual: float) -> Standing:
        """A solution that is rough gets further steps, and stands if they do not help."""
        before = self._last
        self._last = x, f
        if self.has_solution and not residual < self._to_beat:
            return SOLVED
        is_cheap = self._budget.njev == self._jacobians  # the step took no new Jacobian
        self._jacobians = self._budget.njev
        if not residual <= self.finisher.tol:
            return UNSOLVED
        if is_cheap and self._is_on_its_way(residual) and self.finisher.is_premature(x, f):
            return REJECTED
        if self._accepts(self.finisher.confirm(x, f)):
            self._to_beat = residual / 2
            return ROUGH if self.finisher.is_rough(before, self.best) else SOLVED
        return SOLVED if self.has_solution else REJECTED

    def _is_on_its_way(self, residual: float) -> bool:
        """Whether the last step has halved the residual, and the limits leave room for another."""
        has_halved = len(self.history) > 1 and residual < self.history[-2].residual / 2
        return has_halved and not self._budget.has_run_out()

    def _rank(self, f: Vector, residual: float) -> float:
        """With more equations than variables, the best point is that of least squares."""
        return max(residual, norm(self.model.rows(f))) if self._overdetermined else residual

    def settle(self, x: Vector, f: Vector) -> bool:
        """After a stall at x: True if the verdict finds a solution there, which is then `best`."""
        return self.has_solution or self._accepts(self.finisher.settle(x, f))

    def settle_early(self, x: Vector, f: Vector) -> bool:
        """As `settle`, after a step that did not help. That may happen often, so it backs off."""
        return self._early.is_due() and self.settle(x, f)

    def _accepts(self, solution: tuple[Vector, Vector] | None) -> bool:
        if solution is not None:
            self.best = self.best_inside = solution
            self._least = self._least_inside = 0.0
            self.has_solution = True
        return solution is not None

    def close_attempt(self, ending: Ending | None) -> None:
        """Record how the running stage has ended. None means that it has found a solution."""
        nit = self._budget.nit - self._closed
        self._closed = self._budget.nit
        status, detail = (Status.SOLVED, "") if ending is None else (ending.status, ending.detail)
        attempt = Attempt(self.method, status, nit, detail)
        self.attempts.append(attempt)
        if isinstance(ending, Stall):
            attempt.reason = ending.reason
        if ending is not None and self.settings.disp and not self.settings.silent:
            remark = f" ({detail})" if detail else ""
            print(f"{self.method}: {status.description.lower()}{remark}")

    def final_point(self) -> tuple[Vector, Vector]:
        """The best point within the bounds. Some methods wander outside them."""
        if self._least < self._least_inside:
            x = self.model.box.clip(self.best[0])
            with suppress(Halt):
                f = self.model.fun(x)
                rank = self._rank(f, self.model.residual(x, f))
                if rank < self._least_inside:
                    self.best_inside, self._least_inside = (x, f), rank
            self.best, self._least = self.best_inside, self._least_inside
        return self.best_inside
