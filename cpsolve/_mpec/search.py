"""The method for an MPEC, from its start to its result.

A stage follows a homotopy until it is plain which side of each pair closes. It then solves that
branch, has the problem judge the point, and asks for a direction of descent. While there is one,
it changes to the branch into which that leads, and solves again.

Homotopies differ in the local minima that they find, so two always run: see `_stages`. A later one
gives up as soon as it cannot beat a certified point. Restarts come last, and follow the homotopy
that keeps nearest to its start. If none finds a feasible point, a MILP is asked for a branch.
"""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from math import ceil, isnan, nan

import numpy as np

from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Ending, Halt, Reason, Stall, Status
from cpsolve._core.result import Result
from cpsolve._mpec.books import SearchBooks
from cpsolve._mpec.branch import FAR_MU, NEAR_MU, PrimalDual, nearest_branch, solve_branch
from cpsolve._mpec.certificate import steepest_descent
from cpsolve._mpec.choices import feasible_branch
from cpsolve._mpec.homotopy import BarrierEnd, Schedule, follow
from cpsolve._mpec.incumbent import Found, as_found
from cpsolve._mpec.lifting import Lifting, lift
from cpsolve._mpec.relaxations import Penalty, Scholtes
from cpsolve._mpec.standard import Standard
from cpsolve._mpec.task import Candidate, Task
from cpsolve._mpec.units import standard_form
from cpsolve._numerics.sets.box import max_norm

# These are empirical, from MPECLib and from generated problems.
LOOSE = Schedule("loose relaxation", Scholtes, mu=1.0, t=10.0, steepness=10.0)
SOFT = Schedule("soft penalty", Penalty, mu=1.0, t=1.0, steepness=10.0)
TIGHT = Schedule("tight relaxation", Scholtes, mu=1e-3, t=1e-2, steepness=1.0)
MEDIUM = Schedule("medium relaxation", Scholtes, mu=0.1, t=1.0, steepness=1.0)
STIFF = Schedule("stiff penalty", Penalty, mu=0.1, t=0.01, steepness=1.0)
RESTART = TIGHT._replace(name="restart")

MOST_STEPS, FEWEST_STEPS = 500, 100  # of a homotopy
RIVAL_STEPS = 2  # times those of the first stage, for one that has a certified point to beat
TELLING_MU = 1e-4  # from here on, a homotopy's objective tells where it will end
BRANCHING_MU, BRANCHING_FALL = 1e-6, 100  # the first try of a branch, and the wait for the next
NEAR_ROWS = 1e-3  # a homotopy that has stalled further from its rows points to no branch
OTHER_UNITS = 100  # the ratio from which a second look in the units of the end pays
MOST_BRANCHES, MOST_RESTARTS = 50, 1000


class MPECSearch:
    """One solve. `effort` scales the work of later stages, and each unit above 1 is a restart."""

    def __init__(self, task: Task, books: SearchBooks, budget: Budget, effort: float) -> None:
        self._task, self._books, self._budget, self._effort = task, books, budget, effort
        self._best: Found | None = None
        self._has_confirmed = False  # whether the last stage came to the best point again
        self._standard: Standard

    def run(self, is_warm: bool) -> Result:
        first = self._task.first()
        self._books.begin(first)
        try:
            self._search(first, is_warm)
            ending = self._ending()
        except Halt as halt:
            self._books.close_attempt(halt)
            is_final = halt.status is Status.UNBOUNDED or not self._is_certified()
            ending = halt if is_final else None
            if self._best is None and first.is_feasible and halt.status is not Status.INFEASIBLE:
                return self._books.result(first, nan, ending)
        if self._best is None:
            return self._books.result(None, nan, ending)
        return self._books.result(self._best.candidate, self._best.slope, ending)

    def _search(self, first: Candidate, is_warm: bool) -> None:
        program, x = self._task.program, first.x
        lifting = lift(program, x, program.function.value(x), program.function.jacobian(x))
        self._standard = standard_form(program.function, lifting, x, not first.is_feasible)
        self._offer(as_found(first, self._standard))
        if is_warm:
            self._without_homotopy("warm start", x)
        if not (is_warm and self._is_certified()):
            self._run_stages(self._stages(x))
        self._in_units_of_the_end(lifting)
        self._run_stages(self._restarts())

    def _run_stages(self, stages: Iterable[tuple[Schedule, Vector]]) -> None:
        for homotopy, start in stages:
            self._books.open_attempt(homotopy.name)
            self._books.close_attempt(self._attempt(homotopy, self._standard.lifted(start)))
        if self._best is not None and isnan(self._best.slope):
            self._without_homotopy("descent", self._best.candidate.x)

    def _in_units_of_the_end(self, lifting: Lifting) -> None:
        """The start may have told wrong units, in which a descent is too small to be seen."""
        earlier, standard = self._best, self._standard
        x = self._books.closest() if earlier is None else earlier.candidate.x
        refitted = standard_form(self._task.program.function, lifting, x, is_guess=True)
        if refitted.unit_ratio(standard) < OTHER_UNITS:
            return
        if earlier is None:
            self._standard = refitted
        elif (again := as_found(earlier.candidate, refitted)) is not None:
            self._standard, self._best = refitted, again
            self._without_homotopy("descent in new units", x)
            if not self._best.rank < earlier.rank - earlier.margin - self._best.margin:
                is_news = self._best.is_certified and not earlier.is_certified
                self._standard, self._best = (
                    (refitted, self._best) if is_news else (standard, earlier)
                )
                return
        else:
            return
        if self._effort:
            self._run_stages(self._stages(x if self._best is None else self._best.candidate.x))

    def _stages(self, x: Vector) -> Iterator[tuple[Schedule, Vector]]:
        """Each with its start. Two that end apart show that there are several minima."""
        yield LOOSE, x
        if self._effort and self._standard.pairs.variables.size:
            yield SOFT, x
            if not self._has_confirmed:
                yield TIGHT, x
        for spare in (MEDIUM, STIFF):
            if self._effort and not self._is_certified():
                yield spare, x
        if self._effort and self._best is None:
            self._from_any_branch(self._books.closest())

    def _restarts(self) -> Iterator[tuple[Schedule, Vector]]:
        draws = np.random.default_rng(0)
        for _ in range(ceil(min(self._effort, MOST_RESTARTS)) - 1):
            start = self._task.other(draws)
            self._offer(as_found(start, self._standard))
            yield RESTART, start.x

    def _ending(self) -> Ending | None:
        attempts = self._books.attempts
        if self._best is not None:
            detail = "" if isnan(self._best.slope) else "a direction still descends"
            return None if self._best.is_certified else Stall(Status.NOT_CERTIFIED, detail)
        if 2 * sum(each.reason is Reason.LOCAL_MINIMUM for each in attempts) > len(attempts):
            return Stall(Status.INFEASIBLE, "at least nearby: no small move lowers the violation")
        if all(each.status is Status.UNDEFINED for each in attempts):
            return Stall(Status.UNDEFINED)
        return Stall(Status.NO_PROGRESS, f"{len(attempts)} stages were tried")

    def _is_certified(self) -> bool:
        return self._best is not None and self._best.is_certified

    def _offer(self, found: Found | None) -> None:
        best = self._best
        if found and (best is None or found.candidate is best.candidate or found.rank < best.rank):
            self._best = found

    def _observe(self, z: Vector, length: float) -> None:
        self._books.observe(self._standard.variables(z), length)

    def _attempt(self, homotopy: Schedule, start: Vector) -> Stall | None:
        """Run one stage. None if it has reached a certified point."""
        rival = self._best if self._is_certified() else None
        due, tried, stall = BRANCHING_MU, None, Stall(Status.NO_PROGRESS)
        self._has_confirmed = False
        for level in self._levels(homotopy, start):
            if rival is not None and level.mu <= TELLING_MU:
                self._has_confirmed = rival.is_end_of(level, self._standard)
                if self._has_confirmed or level.objective - level.doubt > rival.rank:
                    return Stall(Status.NO_PROGRESS, "it leads to no better point")
            if level.stall is None and level.mu > due:
                continue
            due, stall = level.mu / BRANCHING_FALL, level.stall or stall
            branch = nearest_branch(self._standard, level.z)
            if tried is not None and (tried == branch).all():
                continue
            tried = branch
            try:
                found = self._from_level(level, branch, start)
            except Stall as failure:
                stall = level.stall or failure
            else:
                self._has_confirmed = rival is not None and rival.ties_with(found)
                return self._descend(found)
        return stall

    def _levels(self, homotopy: Schedule, start: Vector) -> Iterator[BarrierEnd]:
        """Only the first stage has no limit on its work. That limit leaves out the branches."""
        attempts, steps = self._books.attempts, MOST_STEPS
        if self._is_certified():
            steps = min(max(RIVAL_STEPS * attempts[0].nit, FEWEST_STEPS), MOST_STEPS)
        levels = follow(homotopy, self._standard, start, steps, self._budget, self._observe)
        self._budget.restart_work()
        while True:
            with nullcontext() if homotopy is LOOSE else self._budget.rationed(self._effort):
                level = next(levels, None)
            if level is None:
                return
            yield level

    def _from_level(self, level: BarrierEnd, branch: Mask, start: Vector) -> Found:
        """A relaxation may run off where the MPEC cannot, so then its branch is solved afresh."""
        if level.stall is not None and level.stall.reason is Reason.RUNAWAY:
            return self._on_branch(branch, PrimalDual(start, np.zeros(level.y.size)), FAR_MU)
        if level.stall is not None and not max_norm(self._standard.values(level.z)[1]) < NEAR_ROWS:
            raise level.stall
        return self._on_branch(branch, PrimalDual(level.z, level.y), NEAR_MU)

    def _on_branch(self, branch: Mask, start: PrimalDual, mu: float) -> Found:
        standard = self._standard
        z, y = solve_branch(standard, branch, start, mu, self._budget, self._observe)
        if (found := as_found(self._task.judge(standard.variables(z)), standard, y)) is None:
            raise Stall(Status.NO_PROGRESS, "the end of its branch is not feasible")
        self._offer(found)
        return found

    def _without_homotopy(self, name: str, x: Vector) -> None:
        """A stage from the best point, or without one from the branch that is nearest to x."""
        self._books.open_attempt(name)
        start = PrimalDual(self._standard.lifted(x), np.zeros(self._standard.height))
        try:
            branch = nearest_branch(self._standard, start.z)
            ending = self._descend(self._best or self._on_branch(branch, start, NEAR_MU))
        except Stall as stall:
            ending = stall
        self._books.close_attempt(ending)

    def _from_any_branch(self, x: Vector) -> None:
        """The homotopies may all end where the violation is least only nearby."""
        standard = self._standard
        if (feasible := feasible_branch(standard, standard.lifted(x), self._budget)) is None:
            return
        self._books.open_attempt("feasible branch")
        branch, start = feasible[0], PrimalDual(feasible[1], np.zeros(standard.height))
        try:
            ending = self._descend(self._on_branch(branch, start, FAR_MU))
        except Stall as stall:
            ending = stall
        self._books.close_attempt(ending)

    def _descend(self, found: Found) -> Stall | None:
        """From branch to branch. None if that ends at a certified point."""
        for _ in range(MOST_BRANCHES):
            descent = steepest_descent(self._standard, *found.solution, self._budget)
            found = found._replace(slope=descent.slope)
            self._offer(found)
            if found.is_certified:
                return None
            if descent.branch is None:
                return Stall(Status.NOT_CERTIFIED, "the linearized problem was not solved")
            try:
                better = self._on_branch(descent.branch, found.solution, NEAR_MU)
            except Stall:
                break
            if not better.candidate.objective < found.candidate.objective:
                break
            found = better
        return Stall(Status.NOT_CERTIFIED, "a direction still descends")
