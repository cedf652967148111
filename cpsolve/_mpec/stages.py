"""The stages of a search, in one set of units.

A stage follows a homotopy until it is plain which side of each pair closes. It then solves that
branch, has the problem judge the point, and asks for a direction of descent. While there is one,
it changes to the branch into which that leads, and solves again. A stage gives up as soon as it
cannot beat a certified point.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from math import inf

import numpy as np

from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Reason, Stall, Status
from cpsolve._mpec.books import SearchBooks
from cpsolve._mpec.branch import (
    FAR_MU,
    NEAR_MU,
    PrimalDual,
    RanOff,
    nearest_branch,
    raise_if_at_pole,
    solve_branch,
)
from cpsolve._mpec.certificate import FLAT, steepest_descent
from cpsolve._mpec.choices import feasible_branch
from cpsolve._mpec.equilibria import follow_equilibria
from cpsolve._mpec.homotopy import BarrierEnd, Schedule, follow
from cpsolve._mpec.incumbent import Found, as_found
from cpsolve._mpec.standard import Standard
from cpsolve._mpec.task import Candidate, Task
from cpsolve._numerics.sets.box import max_norm

# These are empirical.
MOST_STEPS, FEWEST_STEPS = 500, 100  # of a homotopy
RIVAL_STEPS = 2  # times those of the first stage that has succeeded, for one that has to beat it
TELLING_MU = 1e-4  # from here on, a homotopy's objective tells where it will end
BRANCHING_MU, BRANCHING_FALL = 1e-6, 100  # the first try of a branch, and the wait for the next
NEAR_ROWS = 1e-3  # a homotopy that has stalled further from its rows points to no branch
COSTLY_STEPS = 10  # times the usual work, for the smoothed equilibria
REAL_GAIN = 1e-6  # of the objective
MOST_BRANCHES, MOST_DESCENT_STEPS = 50, 400

SMOOTHED = "smoothed equilibria"


class Stages:
    """They keep the best point, and enter themselves in the books."""

    def __init__(self, standard: Standard, task: Task, books: SearchBooks, budget: Budget) -> None:
        self._standard, self._task, self._books, self._budget = standard, task, books, budget
        self._best: Found | None = None
        self._far_point: Vector | None = None

    def best(self) -> Found | None:
        return self._best

    def far_point(self) -> Vector | None:
        """Where a branch has run off to. After that, no more stages run in these units."""
        return self._far_point

    def is_certified(self) -> bool:
        return self._best is not None and self._best.is_certified

    def offer(self, candidate: Candidate, y: Vector | None = None) -> Found | None:
        """Keep a point if it is the best. None unless it is feasible."""
        if (found := as_found(candidate, self._standard, y)) is not None:
            self._keep(found)
        return found

    def relax(self, homotopy: Schedule, x: Vector, effort: float | None) -> bool:
        """True if it has come to the best point again. Without `effort` its work has no limit."""
        rival = self._best if self.is_certified() else None
        start = self._standard.lifted(x)
        levels = self._levels(homotopy, start, effort)
        self._run(homotopy.name, lambda: self._descend(self._end_of(levels, start, rival)))
        return self._has_confirmed

    def follow_equilibria(self, x: Vector, effort: float) -> None:
        self._run(SMOOTHED, lambda: self._descend(self._smoothed_end(x, effort)))

    def descend(self, name: str, x: Vector) -> None:
        """From the best point, or without one from the branch that is nearest to x."""
        start = PrimalDual(self._standard.lifted(x), np.zeros(self._standard.height))
        branch = nearest_branch(self._standard, start.z)
        self._run(name, lambda: self._descend(self._best or self._solve(branch, start, NEAR_MU)))

    def seek_feasible_branch(self, x: Vector) -> None:
        """The homotopies may all end where the violation is least only nearby."""
        standard = self._standard
        if (feasible := feasible_branch(standard, standard.lifted(x), self._budget)) is not None:
            branch, start = feasible[0], PrimalDual(feasible[1], np.zeros(standard.height))
            self._run("feasible branch", lambda: self._descend(self._solve(branch, start, FAR_MU)))

    def _run(self, name: str, stage: Callable[[], None]) -> None:
        self._has_confirmed = False
        if self._far_point is not None:
            return
        self._books.open_attempt(name)
        try:
            stage()
        except Stall as stall:
            self._books.close_attempt(stall)
            self._far_point = stall.x if isinstance(stall, RanOff) else None
        else:
            self._books.close_attempt(None)

    def _keep(self, found: Found) -> None:
        best = self._best
        if best is None or found.candidate is best.candidate or found.rank < best.rank:
            self._best = found

    def _observe(self, z: Vector, length: float) -> None:
        self._books.observe(self._standard.variables(z), length)

    def _levels(
        self, homotopy: Schedule, start: Vector, effort: float | None
    ) -> Iterator[BarrierEnd]:
        steps = MOST_STEPS
        if self.is_certified():
            solved = (each.nit for each in self._books.attempts if each.status is Status.SOLVED)
            steps = min(max(RIVAL_STEPS * next(solved, 0), FEWEST_STEPS), MOST_STEPS)
        levels = follow(homotopy, self._standard, start, steps, self._budget, self._observe)
        return self._rationed(levels, effort)

    def _rationed(self, levels: Iterator[BarrierEnd], effort: float | None) -> Iterator[BarrierEnd]:
        """The limit on work leaves out the branches, which are solved between the levels."""
        self._budget.restart_work()
        while True:
            with nullcontext() if effort is None else self._budget.rationed(effort):
                level = next(levels, None)
            if level is None:
                return
            yield level

    def _end_of(self, levels: Iterator[BarrierEnd], start: Vector, rival: Found | None) -> Found:
        """The first feasible point on a branch to which the levels point."""
        due, tried, stall = BRANCHING_MU, None, Stall(Status.NO_PROGRESS)
        for level in levels:
            if rival is not None and level.mu <= TELLING_MU:
                self._has_confirmed = rival.is_end_of(level, self._standard)
                if self._has_confirmed or level.objective - level.doubt > rival.rank:
                    raise Stall(Status.NO_PROGRESS, "it leads to no better point")
            if level.stall is None and level.mu > due:
                continue
            due, stall = level.mu / BRANCHING_FALL, level.stall or stall
            branch = nearest_branch(self._standard, level.z)
            if tried is not None and (tried == branch).all():
                continue
            tried = branch
            try:
                found = self._from_level(level, branch, start)
            except RanOff:
                raise
            except Stall as failure:
                stall = level.stall or failure
            else:
                self._has_confirmed = rival is not None and rival.ties_with(found)
                return found
        raise stall

    def _smoothed_end(self, x: Vector, effort: float) -> Found:
        """It is an equilibrium already, and a branch is solved only if it is not feasible."""
        standard, start = self._standard, self._standard.lifted(x)
        decisions = self._task.decisions
        levels = follow_equilibria(standard, start, decisions, self._budget, self._observe)
        *_, last = self._rationed(levels, COSTLY_STEPS * effort)
        found = self.offer(self._task.judge(standard.variables(last.z)), last.y)
        return found or self._from_level(last, nearest_branch(standard, last.z), start)

    def _from_level(self, level: BarrierEnd, branch: Mask, start: Vector) -> Found:
        """A relaxation may run off where the MPEC cannot, so then its branch is solved afresh."""
        if level.stall is not None and level.stall.reason is Reason.RUNAWAY:
            return self._solve(branch, PrimalDual(start, np.zeros(level.y.size)), FAR_MU)
        if level.stall is not None and not max_norm(self._standard.values(level.z)[1]) < NEAR_ROWS:
            raise level.stall
        return self._solve(branch, PrimalDual(level.z, level.y), NEAR_MU)

    def _solve(self, branch: Mask, start: PrimalDual, mu: float) -> Found:
        standard = self._standard
        (z, y), has_converged = solve_branch(
            standard, branch, start, mu, self._budget, self._observe
        )
        if (found := self.offer(self._task.judge(standard.variables(z)), y)) is None:
            raise Stall(Status.NO_PROGRESS, "the end of its branch is not feasible")
        return found._replace(has_converged=has_converged)

    def _descend(self, found: Found) -> None:
        """From branch to branch. It raises `Stall` unless that ends at a certified point."""
        last_step = self._budget.nit + MOST_DESCENT_STEPS
        for _ in range(MOST_BRANCHES):
            slope, branch = steepest_descent(self._standard, *found.solution, self._budget)
            if slope <= FLAT:
                raise_if_at_pole(self._standard, found.solution.z)
                better = None if found.has_converged else self._further(found)
                if better is None:
                    return self._keep(found._replace(slope=slope))
            else:
                self._keep(found._replace(slope=slope))
                if branch is None:
                    raise Stall(Status.NOT_CERTIFIED, "the linearized problem was not solved")
                better = self._better(found, branch, 0.0)
            if better is None:
                break
            found = better
            if self._budget.nit > last_step:
                self._keep(found._replace(slope=inf))
                break
        raise Stall(Status.NOT_CERTIFIED, "a direction still descends")

    def _further(self, found: Found) -> Found | None:
        """Along a steep valley the slope looks flat, and only more steps tell."""
        branch = nearest_branch(self._standard, found.solution.z)
        return self._better(found, branch, REAL_GAIN * abs(found.candidate.objective))

    def _better(self, found: Found, branch: Mask, least_gain: float) -> Found | None:
        try:
            other = self._solve(branch, found.solution, NEAR_MU)
        except RanOff:
            raise
        except Stall:
            return None
        return other if other.candidate.objective < found.candidate.objective - least_gain else None
