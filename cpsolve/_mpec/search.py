"""Which stages an MPEC gets, from its start to its result.

Homotopies differ in the local minima that they find, so two always run, and a third if those end
apart. The others are mostly spares, for as long as no point is certified.

The units come from the start, which may mislead: a descent can be too small to be seen in them. So
they are fitted again at the end. If they come out very different, the point must pass in those
too, and if it does not, the stages run again. They also do so in the units of a point to which a
branch has run off. A problem that outgrows its units time after time is unbounded.

Restarts come last.
"""

from math import ceil, isnan, nan

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Ending, Halt, Reason, Stall, Status
from cpsolve._core.result import Result
from cpsolve._mpec.books import SearchBooks
from cpsolve._mpec.branch import endless
from cpsolve._mpec.homotopy import Schedule
from cpsolve._mpec.incumbent import Found
from cpsolve._mpec.lifting import Lifting, lift
from cpsolve._mpec.relaxations import Penalty, Scholtes
from cpsolve._mpec.stages import SMOOTHED, Stages
from cpsolve._mpec.standard import Standard
from cpsolve._mpec.task import Candidate, Task
from cpsolve._mpec.units import is_almost_zero, standard_form

# These are empirical, from MPECLib and from generated problems.
LOOSE = Schedule("loose relaxation", Scholtes, mu=1.0, t=10.0, steepness=10.0)
SOFT = Schedule("soft penalty", Penalty, mu=1.0, t=1.0, steepness=10.0)
TIGHT = Schedule("tight relaxation", Scholtes, mu=1e-3, t=1e-2, steepness=1.0)
MEDIUM = Schedule("medium relaxation", Scholtes, mu=0.1, t=1.0, steepness=1.0)
STIFF = Schedule("stiff penalty", Penalty, mu=0.1, t=0.01, steepness=1.0)
RESTART = TIGHT._replace(name="restart")  # it keeps nearest to its start
OTHER_UNITS, MOST_REFITS = 100, 3  # the ratio from which units count as very different
NARROW, SPARSE = 300, 50  # variables for each decision, and entries for each variable
MOST_RESTARTS = 1000

IN_NEW_UNITS = "descent in new units"
Refit = tuple[Standard, Stages] | None


class MPECSearch:
    """One solve. `effort` scales the work of later stages, and each unit above 1 is a restart."""

    def __init__(self, task: Task, books: SearchBooks, budget: Budget, effort: float) -> None:
        self._task, self._books, self._budget, self._effort = task, books, budget, effort
        self._stages: Stages | None = None
        self._has_refitted = False

    def run(self, is_warm: bool) -> Result:
        first = self._task.first()
        self._books.begin(first)
        try:
            self._search(first, is_warm)
        except Halt as halt:
            self._books.close_attempt(halt)
            return self._halted(first, halt)
        if (best := self._best()) is None:
            return self._books.result(None, nan, self._without_a_point())
        detail = "" if isnan(best.slope) else "a direction still descends"
        ending = None if best.is_certified else Stall(Status.NOT_CERTIFIED, detail)
        return self._books.result(best.candidate, best.slope, ending)

    def _best(self) -> Found | None:
        return None if self._stages is None else self._stages.best()

    def _halted(self, first: Candidate, halt: Halt) -> Result:
        if (best := self._best()) is None:
            is_usable = first.is_feasible and halt.status is not Status.INFEASIBLE
            return self._books.result(first if is_usable else None, nan, halt)
        is_success = best.is_certified and halt.status is not Status.UNBOUNDED
        return self._books.result(best.candidate, best.slope, None if is_success else halt)

    def _without_a_point(self) -> Ending:
        attempts = self._books.attempts
        relaxed = [each for each in attempts if each.method != SMOOTHED]  # it needs a regular start
        if all(each.status is Status.UNDEFINED for each in relaxed):
            return Stall(Status.UNDEFINED)
        if 2 * sum(each.reason is Reason.LOCAL_MINIMUM for each in relaxed) > len(relaxed):
            return Stall(Status.INFEASIBLE, "at least nearby: no small move lowers the violation")
        return Stall(Status.NO_PROGRESS, f"{len(attempts)} stages were tried")

    def _search(self, first: Candidate, is_warm: bool) -> None:
        program, x = self._task.program, first.x
        lifting = lift(program, x, program.function.value(x), program.function.jacobian(x))
        # An equilibrium's sizes are real, unless they follow from a decision that stands for zero.
        is_guess = not first.is_feasible or is_almost_zero(x[self._task.decisions]).any()
        standard = standard_form(program.function, lifting, x, bool(is_guess))
        self._stages = stages = Stages(standard, self._task, self._books, self._budget)
        stages.offer(first)
        if is_warm:
            stages.descend("warm start", x)
        if not (is_warm and stages.is_certified()):
            self._run_stages(stages, standard, x)
        for _ in range(MOST_REFITS):
            refit = (
                self._at_the_best_point if stages.far_point() is None else self._at_the_far_point
            )
            if (refitted := refit(standard, stages, lifting)) is None:
                break
            standard, stages = refitted
        else:
            if stages.far_point() is not None:
                raise endless()
        self._restart(stages)

    def _run_stages(self, stages: Stages, standard: Standard, x: Vector) -> None:
        if is_narrow := self._is_narrow(x):
            stages.follow_equilibria(x, self._effort or 1.0)
        stages.relax(LOOSE, x, self._effort if stages.is_certified() else None)
        if effort := self._effort:
            if not (is_narrow or stages.is_certified()):
                stages.follow_equilibria(x, effort)
            if standard.pairs.variables.size and not stages.relax(SOFT, x, effort):
                stages.relax(TIGHT, x, effort)
            for spare in (MEDIUM, STIFF):
                if not stages.is_certified():
                    stages.relax(spare, x, effort)
            if stages.best() is None:
                stages.seek_feasible_branch(self._books.closest())
        self._examine_best(stages)

    def _is_narrow(self, x: Vector) -> bool:
        """With few decisions in a large sparse model, the smoothed equilibria cost the least."""
        if not 0 < NARROW * self._task.decisions.size <= x.size:
            return False
        return self._task.program.function.jacobian(x).values.size <= SPARSE * x.size

    def _examine_best(self, stages: Stages) -> None:
        """It may be a start, which no stage has beaten."""
        if (best := stages.best()) is not None and isnan(best.slope):
            stages.descend("descent", best.candidate.x)

    def _fitted_at(self, x: Vector, lifting: Lifting) -> tuple[Standard, Stages]:
        standard = standard_form(self._task.program.function, lifting, x, is_guess=True)
        return standard, Stages(standard, self._task, self._books, self._budget)

    def _at_the_best_point(self, old: Standard, earlier: Stages, lifting: Lifting) -> Refit:
        """Search again in its units. None if they tell nothing new."""
        best = earlier.best()
        x = self._books.closest() if best is None else best.candidate.x
        standard, stages = self._fitted_at(x, lifting)
        is_different = standard.unit_ratio(old) >= OTHER_UNITS
        if not is_different and (best is None or best.is_certified):
            return None
        if best is None and self._has_refitted:
            return None
        self._has_refitted = True
        if best is not None:
            if (before := stages.offer(best.candidate)) is None:
                return None
            stages.descend(IN_NEW_UNITS, x)
            after = stages.best() or before
            is_same = after.ties_with(before) and stages.far_point() is None
            if is_same and (best.is_certified or not (is_different or after.is_certified)):
                return None
            x = after.candidate.x
        self._stages = stages
        if is_different:
            self._run_stages(stages, standard, x)
        return standard, stages

    def _at_the_far_point(self, old: Standard, earlier: Stages, lifting: Lifting) -> Refit:
        """Go on along the branch that has run off. None if that leads to nothing better."""
        x = earlier.far_point()
        assert x is not None
        standard, stages = self._fitted_at(x, lifting)
        stages.descend(IN_NEW_UNITS, x)
        best, found = self._best(), stages.best()
        if found and (best is None or found.candidate.objective < best.candidate.objective):
            self._stages = stages
        elif stages.far_point() is None:
            return None
        return standard, stages

    def _restart(self, stages: Stages) -> None:
        """Where only the smoothed equilibria have led to a point, restarts follow them too."""
        solved = {each.method for each in self._books.attempts if each.status is Status.SOLVED}
        draws = np.random.default_rng(0)
        for _ in range(ceil(min(self._effort, MOST_RESTARTS)) - 1):
            stages.offer(start := self._task.other(draws))
            if SMOOTHED in solved:
                stages.follow_equilibria(start.x, self._effort)
            else:
                stages.relax(RESTART, start.x, self._effort)
            self._examine_best(stages)
