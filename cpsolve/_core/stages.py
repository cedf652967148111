"""The stages of a fallback, run one after another until one succeeds or the budget is spent."""

from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from typing import Any

from cpsolve._base.arrays import Vector
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._core.driver import run_method
from cpsolve._core.fit import require_stages_fit, wants_pairs
from cpsolve._core.ladder import Evidence, Ladder
from cpsolve._core.memory import WarmStart
from cpsolve._core.method import Fallback, Method, Stage
from cpsolve._core.monitor import Monitor
from cpsolve._core.result import Iteration
from cpsolve._core.starts import random_start, shrunken_starts, unprojected
from cpsolve._model.model import Model
from cpsolve._model.presolve.views import presolved
from cpsolve._model.scaling import balanced, scaled_for_start
from cpsolve._model.view import Pair
from cpsolve._verdict.certificate import infeasibility_certificate

# Empirical factor on the effort: where only rounding keeps the residual above the tolerance, a
# further stage can at best round more kindly.
EFFORT_AT_ROUNDING = 0.1
# Empirical. Beyond this many variables, a nonlinear problem's warm start tries the cheaper stages
# again: they failed from afar, which says little about how they do nearby.
FEW_FOR_FAVOURITE = 150
NEARLY_SOLVED = 1e-6  # of the first residual, or of 1: a proof would fail, after a long search
LONGEST_REST = 8  # solves without a tentative stage, so that a hard stretch is soon forgotten


def run_stages(
    plan: Method | Fallback, monitor: Monitor, warm: WarmStart, done: Method | None = None
) -> Ending | None:
    """None means solved; otherwise, how the last stage ended. A kernel has `done` one already."""
    model = monitor.model
    starts = _Starts(monitor, isinstance(plan, Fallback))
    x0, f0 = starts.initial
    effort = getattr(plan, "effort", inf)
    if isinstance(plan, Fallback):
        require_stages_fit(plan, model, x0, f0)

    def suits(stage: Stage) -> bool:
        if stage.tentative and warm.misses and not _is_due(warm.misses):
            return False
        if stage.method is done and stage.start == "initial":
            return False
        return stage.when is None or stage.when(model, x0, f0)

    is_large = x0.size > FEW_FOR_FAVOURITE and not model.is_linear
    ladder = Ladder(plan._stages, suits, None if is_large else warm.winner)
    ending: Stall | None = None
    evidence = Evidence(x0.size, effort, monitor.finisher.tol, monitor.history[0].residual)
    ration = inf  # the effort that a stage may spend. The first has no such limit.
    has_failed = False
    while (stage := ladder.take(evidence.reason)) is not None:
        seen = len(monitor.history)
        for start in starts.points_for(stage):
            ending = _attempt(stage, start, starts, monitor, ration)
            if ending is None:
                return None
        if stage.tentative or ending is None:
            continue
        evidence.note(stage, ending, *_least_residuals(monitor.history, seen))
        if not has_failed:
            _refuse_if_infeasible(monitor)
        has_failed = True
        is_at_rounding = monitor.finisher.is_beyond_reach(*monitor.best)
        ration = effort * (EFFORT_AT_ROUNDING if is_at_rounding else 1)
        if model.budget.is_exhausted(ration) or evidence.is_conclusive():
            break
    return ending or Stall(Status.NO_PROGRESS, "no stage suits the problem and its start")


def _attempt(
    stage: Stage, start: Callable[[], Pair], starts: "_Starts", monitor: Monitor, ration: float
) -> Stall | None:
    """Run a stage and record how it has ended. None means solved, and a `Halt` is raised."""
    monitor.method = stage.method.name
    ending = None
    try:
        if ration == inf:
            starts.run(stage, start)
        else:
            with monitor.model.budget.rationed(ration):
                starts.run(stage, start)
    except (Stall, Halt) as failure:
        ending = None if monitor.has_solution else failure  # a limit may cut short a further step
    monitor.close_attempt(ending)
    if isinstance(ending, Halt):
        raise ending
    return ending


def _refuse_if_infeasible(monitor: Monitor) -> None:
    """Halt if a Farkas certificate proves that there is no solution."""
    model = monitor.model
    first = monitor.history[0].residual
    if model.residual(*monitor.best) <= NEARLY_SOLVED * min(first, 1):
        return
    if infeasibility_certificate(model) is not None:
        unmet = "gives fun(x) the signs it needs" if model.affine else "meets the constraints"
        raise Halt(Status.INFEASIBLE, f"no x within the bounds {unmet}")


def _is_due(misses: int) -> bool:
    """Whether a tentative stage is tried, after so many solves in a row that none has won."""
    return misses.bit_count() <= 1 or misses % LONGEST_REST == 0


def misses_after(plan: Method | Fallback, winner: str, warm: WarmStart) -> int:
    """The count of solves in a row that no tentative stage has won, after one more solve."""
    stages = plan.stages if isinstance(plan, Fallback) else ()
    if any(stage.tentative and stage.method.name == winner for stage in stages):
        return 0
    return warm.misses + 1 if winner else warm.misses


def _least_residuals(history: list[Iteration], seen: int) -> tuple[float, float]:
    """The least residual of the first `seen` iterates, and that of the others."""
    residuals = [step.residual for step in history]
    return min(residuals[:seen], default=inf), min(residuals[seen:], default=inf)


def _paired(model: Model, x: Vector, f: Vector) -> Model:
    return model.paired_view()


class _Starts:
    """Where each stage begins, and in which units."""

    def __init__(self, monitor: Monitor, adaptive: bool) -> None:
        self._adaptive = adaptive and not monitor.model.function.exact
        self._monitor = monitor
        self.initial = monitor.start
        self._draws = 0
        self._views: dict[Any, Model] = {}

    def run(self, stage: Stage, start: Callable[[], Pair]) -> None:
        """Run a stage. If its differences turn out to have been spoilt, it runs once more."""
        original = self._monitor.model
        x, f = start()
        model = self.model_for(stage.method, x, f, fresh=stage.start in ("random", "shrunken"))
        try:
            run_method(stage.method, self._monitor, model, *model.adopt(x, f))
        except Stall:
            if not (self._adaptive and original.mend_jacobians(*self._monitor.best)):
                raise
            self._views.clear()
            self.run(stage, start)

    def model_for(self, method: Method, x: Vector, f: Vector, fresh: bool = False) -> Model:
        """The view at the user's start serves every stage that has no `fresh` start of its own."""
        base = self._monitor.model
        if wants_pairs(method, base):
            base = self._view(_paired, base)
        if method.scale is True and not method.presolve:
            return scaled_for_start(base, *base.adopt(x, f))
        if not (method.scale or method.presolve):
            return base
        make = presolved if method.presolve else balanced
        return make(base, *base.adopt(x, f)) if fresh else self._view(make, base)

    def _view(self, make: Callable[[Model, Vector, Vector], Model], base: Model) -> Model:
        """``make(base)`` at the user's start, which is built once for all stages."""
        key = make, base
        if key not in self._views:
            try:
                self._views[key] = make(base, *base.adopt(*self.initial))
            except Stall:  # with no Jacobian at the start, there is nothing to go by
                self._views[key] = base
        return self._views[key]

    def points_for(self, stage: Stage) -> Iterator[Callable[[], Pair]]:
        """For each run of the stage, what gives its start. That may stall, as a run may."""
        if stage.start == "shrunken":
            given = unprojected(self._monitor.x0, self.initial[0])
            for pair in shrunken_starts(self._monitor.model, given):
                yield lambda pair=pair: pair  # type: ignore[misc]
        elif stage.start == "random":
            yield partial(self._random_point, stage.method)
        elif stage.start == "best":
            yield self._monitor.final_point
        else:
            yield lambda: self.initial

    def _random_point(self, method: Method) -> Pair:
        """Two of three random starts are drawn in balanced units, and one in the user's own."""
        self._draws += 1
        is_balanced = method.scale and self._draws % 3 != 0
        model = self._view(balanced, self._monitor.model) if is_balanced else self._monitor.model
        return model.restore(*random_start(model, model.adopt(*self.initial)[0], self._draws))
