"""The one loop that runs every method.

A step asks the selector for a linear model, the direction for a path, and the globalizer for a
point on it. The monitor then records that point and has it judged. The loop also ends a run that
has stopped making progress, by the empirical thresholds below.
"""

from collections.abc import Iterable, Iterator
from math import inf, log10

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Halt, Reason, Stall, Status
from cpsolve._core.fit import require_fit, wants_pairs
from cpsolve._core.method import Method
from cpsolve._core.monitor import REJECTED, SOLVED, UNSOLVED, Monitor
from cpsolve._model.model import Model
from cpsolve._model.scaling import scaled_near_solution
from cpsolve._numerics.sets.box import max_norm, norm
from cpsolve.strategy import DeadEnd, Linearization, Path, Point, Step
from cpsolve.strategy.equations import build_system

PROGRESS = 0.9  # a step counts as progress if it brings the norm of H below this fraction
STEP_WORK, VARIABLE_WORK = 2e5, 200.0  # the work of a step, and of each variable in it
MOST_RESCALINGS = 8
NEAR_SOLUTION = 1e-10  # empirical: a run whose norm fell by this factor may only have bad units
RESCALING_GAIN = 1e-2  # empirical: the factor by which one rescaling must help to earn another
DIVERGED = 2.0  # empirical: idle steps that end at this multiple of the least norm have led away
LOST_DECADE = 0.5  # empirical: what an idle step costs in further patience, per decade lost
FADED = 1e-150  # no strategy is asked for a step from a norm whose square is zero
AT_ROUNDING = 5  # idle steps, after which it is asked whether any could do better
SLOW, SLOW_STEPS = 0.5, 4  # a rate, and the steps at it after which noise may be the cause
LONGEST_TAIL = 40  # steps that do not shrink, although the residual is within the tolerance
SHRINKING = 0.95  # a step shrinks if it is no longer than this fraction of the last
TIGHTENING = 100  # a tolerance that was not enough becomes the residual over this


def run_method(method: Method, monitor: Monitor, model: Model, x: Vector, f: Vector) -> None:
    """Iterate from a point of `model` until a solution is found. Any other ending is raised.

    A run that stalls close to a solution goes on in the units that the problem has there.
    """
    budget = model.budget
    tol = monitor.finisher.tol
    last = budget.nit + method.maxiter
    for rescalings in range(MOST_RESCALINGS + 1):
        run = _Run(method, monitor, model.for_run(), x, f)
        try:
            return run.iterate(last - budget.nit)
        except Stall as stall:
            ending = stall
        x, f = model.restore(run.best.x, run.best.f)
        if monitor.settle(x, f):
            return None
        needed = _reduction_needed(monitor.model.residual(x, f) <= tol, rescalings)
        hopeful = run.best.norm <= needed * (run.first_norm or 1)
        hopeful &= monitor.settings.stop != "system"
        hopeful &= ending.reason not in (Reason.FADING, Reason.ROUNDING)
        hopeful &= monitor.model.known_terms(x) is None  # or its rows are in the right units
        if not (hopeful and monitor.finisher.is_relative and budget.nit < last):
            break
        base = monitor.model
        if wants_pairs(method, base):
            base = base.paired_view()
        model = scaled_near_solution(base, *base.adopt(x, f))
        x, f = model.adopt(x, f)
    raise ending


def _reduction_needed(meets_tol: bool, rescalings: int) -> float:
    """The fraction of its first norm that a stalled run must have reached to be rescaled."""
    if not meets_tol:
        return NEAR_SOLUTION
    return RESCALING_GAIN if rescalings else inf


class _Run:
    """One method on one model. `best` is the point at which the norm of H was least."""

    def __init__(
        self, method: Method, monitor: Monitor, model: Model, x: Vector, f: Vector
    ) -> None:
        self._method, self._monitor, self._model = method, monitor, model
        self._is_view = model.function is not monitor.model.function
        system = build_system(method.formulation, model, f)
        system.linear_solver = method.linear_solver
        require_fit(method, system, x, f)
        self._select = method.selector.start(system)
        self._offer = method.direction.start(system)
        self._accepted = getattr(self._offer, "accepted", None)
        self._search = method.globalizer.start(system)
        self._retreats = getattr(method.globalizer, "retreats", False)
        self._rows = system.stopping_rows
        self._uses_max_norm = getattr(method.direction, "uses_max_norm", False)
        self.best = system.lift(x, f)
        self._step_work = STEP_WORK + VARIABLE_WORK * x.size
        self.first_norm = self.best.norm
        self._step_length = inf
        self._tail_steps = 0

    def iterate(self, limit: int) -> None:
        """Take up to `limit` steps. It returns at a solution, and raises any other ending."""
        monitor, model = self._monitor, self._model
        budget = model.budget
        point = self.best
        goal = inf  # a norm below this counts as progress
        idle = 0  # steps since the last progress
        lost = 0.0  # the decades by which those steps were above the first norm, summed
        slow = 0  # slow steps in a row
        if monitor.observe_start(self._norm_at(point)):
            return
        if monitor.model.residual(*model.restore(point.x, point.f)) <= monitor.finisher.tol:
            self._tighten(point)
        for _ in range(limit):
            if budget.nit >= budget.maxiter:
                raise Halt(Status.ITERATION_LIMIT)
            if point.norm < FADED:
                raise Stall(Status.NO_PROGRESS, "the method's own system holds exactly")
            budget.spend_work(self._step_work)
            before = point
            (point, t, kind), linear = self._step(self._select(point))
            # The Jacobian of a view is in other units than the judge's.
            own = None if self._is_view else (linear.point.x, linear._derivative)
            reached = model.restore(point.x, point.f)
            standing = monitor.observe(*reached, t, kind, own, self._norm_at(point), linear.details)
            if standing is SOLVED:
                return
            if point.norm <= self.best.norm:
                self.best = point
            if standing is not UNSOLVED:
                self._tighten(point)
                self._watch_tail(norm(point.x - before.x))
            slow = slow + 1 if point.norm > SLOW * before.norm else 0
            if slow == SLOW_STEPS:
                monitor.finisher.suspect_noise(*reached)
            if point.norm < goal:
                goal = PROGRESS * point.norm
                idle, lost = 0, 0.0
                budget.note_progress()
                continue
            idle += 1
            if point.norm > self.first_norm > 0:
                lost += log10(point.norm) - log10(self.first_norm)
            if idle == 1 and standing is REJECTED and monitor.settle_early(*reached):
                return
            if idle in (1, AT_ROUNDING) and self._ends_at_rounding(idle):
                return
            if idle + LOST_DECADE * lost >= (self._method.patience or inf):
                has_risen = point.norm > DIVERGED * self.best.norm
                raise Stall(Status.NO_PROGRESS, reason=Reason.DIVERGING if has_risen else None)
        raise Stall(Status.ITERATION_LIMIT)

    def _norm_at(self, point: Point) -> float:
        """The norm of H as the method's paper measures it."""
        rows = self._rows(point)
        if self._uses_max_norm:
            return max_norm(rows)
        return point.norm if rows is point.h else norm(rows)

    def _ends_at_rounding(self, idle: int) -> bool:
        """Whether the best point is a solution to rounding. Raises if it can never become one."""
        finisher = self._monitor.finisher
        if idle == 1 and not finisher.allows_rounding:
            return False
        best = self._model.restore(self.best.x, self.best.f)
        if not finisher.is_beyond_reach(*best):
            return False
        if idle == 1:
            return self._monitor.settle(*best)
        raise Stall(Status.NO_PROGRESS, "the residual is down to rounding errors", Reason.ROUNDING)

    def _tighten(self, point: Point) -> None:
        """Strategies aim at the model's tolerance, so one that was not enough is lowered."""
        self._model.tighten(self._model.residual(point.x, point.f) / TIGHTENING)

    def _watch_tail(self, step_length: float) -> None:
        """Stall if the steps do not shrink at a small residual, as on the tail of ``exp(-x)``."""
        if step_length > SHRINKING * self._step_length:
            self._tail_steps += 1
        self._step_length = step_length
        if self._tail_steps > LONGEST_TAIL:
            raise Stall(
                Status.NO_PROGRESS, "the residual is small, but the steps are not", Reason.FADING
            )

    def _step(self, choices: Iterable[Linearization]) -> tuple[Step, Linearization]:
        """One step, from the first of the selector's choices that leads anywhere."""
        failure = None
        for path, linear in self._paths(choices):
            try:
                step = self._search(path)
            except Stall as stall:
                failure = failure or stall
            else:
                if self._accepted is not None:
                    self._accepted(path, step)
                return step, linear
        raise failure or Stall(Status.NO_PROGRESS)

    def _paths(self, choices: Iterable[Linearization]) -> Iterator[tuple[Path, Linearization]]:
        """The path for each choice. A failure of the direction becomes a `DeadEnd`.

        A globalizer that retreats finds a step even from that, so it gets one only at the end.
        """
        last_resort = None
        for linear in choices:
            try:
                path = self._offer(linear)
            except Stall as stall:
                path = DeadEnd(linear, stall)
                if self._retreats:
                    last_resort = last_resort or (path, linear)
                    continue
            yield path, linear
        if last_resort is not None:
            yield last_resort
