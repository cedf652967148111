"""The points and the events of a branch in the user's terms, and the words for its ending."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._analysis.branches.branch import Branch, Crossing, Event
from cpsolve._analysis.branches.corners import BoundReached
from cpsolve._analysis.branches.route import Mark
from cpsolve._base.arrays import Vector
from cpsolve._base.budget import Budget
from cpsolve._base.status import Ending, Halt, Stall, Status
from cpsolve._model.build import name_row
from cpsolve._model.model import Model
from cpsolve._problems.named import Flattened
from cpsolve._problems.problem import Problem

# These are empirical.
SAME_POINT, CLOSED = 1e-5, 1e-3  # of the ranges of x, and squared for t
STANDSTILL = 1e-3  # of the range of t
RUNS_OFF, HAS_RUN_OFF = 1e2, 1e12  # the growth of a variable while t stands still
HALTED, LONGEST_HALT = 1e-14, 64  # of the range of t, and for how many points
RUN_OFF_INTERVAL = 32  # points
UNSEEN_T = 1e-5  # of its range: below this, a turn of t may show only later
UNDERFLOW = 1e-250

STANDS_STILL = "t stands still, while x goes on and may run off"


class Books:
    """`problem` is the first of the family. Entering a mark may raise `Halt`."""

    def __init__(
        self,
        problem: Problem,
        named: Flattened | None,
        budget: Budget,
        callback: Callable[[OptimizeResult], Any] | None,
    ) -> None:
        self._problem, self._named, self._budget, self._callback = problem, named, budget, callback
        self._points: list[Vector] = []  # each with its t last
        self._folds: list[Vector] = []
        self._places: list[Vector] = []  # of the events
        self._events: list[Event] = []
        self._size, self._last = 0, np.empty(0)

    def open(self, size: int) -> None:
        """With the number of the user's own variables, which multipliers may follow."""
        self._size = size

    def enter(self, mark: Mark) -> None:
        model, x, t, _, _ = mark.point.site
        if 0 < abs(t) < UNDERFLOW and self._points:
            raise Stall(Status.NO_PROGRESS, STANDS_STILL)
        whole, point = np.append(x, t), np.append(x[: self._size], t)
        if is_new := not np.array_equal(whole, self._last):
            self._points.append(point)
            self._last = whole
        if mark.held or mark.freed or mark.is_fold or mark.junction:
            self._add_events(mark, model, t, self._dressed(point[:-1]))
            self._places += [point] * (len(self._events) - len(self._places))
        if is_new and self._callback is not None:
            try:
                self._callback(OptimizeResult(t=t, x=self._dressed(point[:-1])))
            except StopIteration:
                raise Halt(Status.STOPPED) from None
        if len(self._points) % RUN_OFF_INTERVAL == 0:
            self._require_progress()

    def _ts(self) -> Vector:
        return np.array([point[-1] for point in self._points])

    def _require_progress(self) -> None:
        if self._runaway(HAS_RUN_OFF) is not None:
            raise Stall(Status.NO_PROGRESS)
        ts = self._ts()
        has_events = bool(self._events) and self._events[-1].t in ts[-LONGEST_HALT:]
        if (
            ts.size > LONGEST_HALT
            and not has_events
            and np.ptp(ts[-LONGEST_HALT:]) <= HALTED * np.ptp(ts)
        ):
            raise Stall(Status.NO_PROGRESS, STANDS_STILL)

    def _add_events(self, mark: Mark, model: Model, t: float, x: Any) -> None:
        held = set(mark.held)
        for index in sorted(mark.held + mark.freed):
            # A constraint binds while its multiplier is free.
            binds = (index in held) == (index < self._size)
            self._events.append(Event("bound", t, x, index, self._name(index, model), binds))
        if mark.is_fold:
            if any(self._is_same(self._last, fold) for fold in self._folds[:-1]):
                raise Halt(Status.NO_PROGRESS, "it has come back to an earlier fold, in a loop")
            self._folds.append(self._last)
            turn = self._turning_point()
            self._events.append(Event("fold", float(turn[-1]), self._dressed(turn[:-1])))
        if mark.junction is not None:
            self._events.append(crossing := Crossing("crossing", t, x))
            crossing.junction = mark.junction

    def _turning_point(self) -> Vector:
        """The last point, unless t had turned earlier, while it was too small for the tangent."""
        ts = self._ts()
        if not 0 < abs(ts[-1]) < UNSEEN_T * np.ptp(ts):
            return self._points[-1]
        ratios, turn = ts / ts[-1], ts.size - 1
        while turn and 0 < ratios[turn - 1] < ratios[turn]:
            turn -= 1
        is_valley = turn and ratios[turn - 1] > ratios[turn] < 1 - CLOSED
        return self._points[turn if is_valley else -1]

    def _name(self, index: int, model: Model | None = None) -> str:
        names = self._problem.names
        if model is not None and (index >= self._size or names is not None):
            return name_row(self._problem, model, index)
        if names is not None and len(names) == self._size:
            return str(names[index])
        return self._problem._column_name(index)

    def _is_same(self, one: Vector, other: Vector, share: float = SAME_POINT) -> bool:
        if abs(one[-1] - other[-1]) > share**2 * np.ptp(self._ts()):
            return False
        ranges = np.ptp(self._points, axis=0)[:-1]
        gaps = np.abs(one - other)[: self._size]
        return bool((gaps <= share * (ranges + share * ranges.max())).all())

    def has_left(self, span: Vector) -> bool:
        """Whether the last point is at the far end of the span, or is back at its start."""
        t = self._points[-1][-1]
        if t != span[0]:
            return bool(t == span[1]) or self._has_closed()
        least = 0 if self._folds else SAME_POINT**2 * abs(span[1] - span[0])
        return any(abs(point[-1] - t) > least for point in self._points)

    def _has_closed(self) -> bool:
        """A loop from a fold or a crossing may turn there again without leaving the span."""
        is_event = bool(self._events) and self._events[-1].t == self._points[-1][-1]
        return is_event and self._is_same(self._points[0], self._points[-1], CLOSED)

    def require_room(self, most: int) -> None:
        if len(self._points) >= most:
            raise Halt(Status.ITERATION_LIMIT, f"it has {most} points")

    def _runaway(self, growth: float) -> int | None:
        """A variable that has grown by this factor since t has last moved, or None."""
        ts = self._ts()
        moved = np.flatnonzero(np.abs(ts - ts[-1]) > STANDSTILL * np.ptp(ts))
        since = moved[-1] + 1 if moved.size else 1
        if since >= ts.size - 2:
            return None
        before = np.abs([self._points[0], *self._points[max(since - 1, 0) : since + 2]]).max(axis=0)
        after = np.abs(self._points[-1])
        if not after[:-1].max() > growth * before[:-1].max():
            return None
        return int(after[:-1].argmax())

    def _dressed(self, x: Vector) -> Any:
        return self._named.layout.split(x.copy()) if self._named else x.copy()

    def _message(self, ending: Ending | None) -> str:
        if ending is None:
            first, last = self._points[0], self._points[-1]
            closes = "closes a loop" if self._is_same(first, last, CLOSED) else "leaves the span"
            return f"The branch {closes} at t = {last[-1]:g}."
        detail = ending.detail or ending.status.description.lower()
        if not self._points:
            return f"The branch ends: {detail}."
        if isinstance(ending, BoundReached):
            detail = f"{self._name(ending.index)} has reached a bound"
        elif ending.status is not Status.STOPPED and (index := self._runaway(RUNS_OFF)) is not None:
            runs_off = f"{self._name(index)} runs off to infinity"
            detail = runs_off if isinstance(ending, Stall) else f"{detail}, while {runs_off}"
        return f"The branch ends at t = {self._points[-1][-1]:.10g}: {detail}."

    def _settled_events(self) -> list[Event]:
        """Beside a crossing, tangents have few digits. Only the net turn there is a fold."""
        events, gone = list(self._events), set[int]()
        for at, crossing in enumerate(self._events):
            if crossing.kind == "crossing":
                beside = [*self._folds_beside(at, -1), *self._folds_beside(at, 1)]
                gone.update(beside[len(beside) % 2 :])
                for kept in beside[: len(beside) % 2]:
                    events[kept] = Event("fold", crossing.t, crossing.x)
        return [event for index, event in enumerate(events) if index not in gone]

    def _folds_beside(self, at: int, way: int) -> Iterator[int]:
        index = at + way
        while 0 <= index < len(self._events) and self._events[index].kind == "fold":
            if not self._is_same(self._places[index], self._places[at], CLOSED):
                return
            yield index
            index += way

    def branch(self, ending: Ending | None = None) -> Branch:
        """The whole of it. With no `ending`, it has left the span."""
        points = np.array(self._points).reshape(-1, self._size + 1)
        x: Any = points[:, :-1].copy()
        if self._named:
            x = self._named.layout.split_rows(x)
        counts = self._budget.nfev, self._budget.njev
        message = self._message(ending)
        return Branch(
            points[:, -1].copy(), x, ending is None, message, self._settled_events(), *counts
        )
