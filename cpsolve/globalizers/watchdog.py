"""Nonmonotone stabilization with a watchdog.

This is Algorithm PATH of Dirkse and Ferris (1993), section 2.4, and Algorithm NMS of Ferris and
Lucidi (1991), section 2. Short steps (d-steps) are taken untested. Other steps (m-steps) must
beat a reference value. When one fails, the search returns to the last check point.
"""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import ClassVar

from attrs import field, frozen
from attrs.validators import lt

from cpsolve.globalizers.full_step import take_all
from cpsolve.strategy import (
    Path,
    Step,
    System,
    backtrack,
    boolean,
    in_unit_interval,
    nonnegative,
    nonnegative_integer,
    one_of,
    positive,
    positive_integer,
)


@frozen
class Watchdog:
    """Take short steps on trust, and return to a check point when the merit does not follow.

    Table 1 of PATH says that the reference value is "no less than" `reference_minimum`. We read
    that as a rule for the first reference value: a lasting floor would contradict Theorem 8.
    That first value also takes the first merit's place in the memory (13). With the merit there, it
    would last for one check only, and two runs that the paper solves would fail.
    The paper gives no values for the first five parameters: ours were fitted to its tables.

    A step's `details` are the `reference` value and the `radius` Delta that it leaves behind.

    Parameters
    ----------
    sufficient_decrease, contraction
        sigma in (NmD), and the factor on t in the backtrace.
    memory
        m-bar: how many earlier check points enter the reference value.
    check_interval
        n-bar: the most d-steps in a row.
    radius_contraction
        beta: the factor on the radius Delta after a d-step.
    reference_rule
        "max", "mean" or "halving": (15), (16), (17) of PATH; (6), (7), (8) of Ferris and Lucidi.
    reference_factor, reference_minimum
        The first reference value is this factor times the first merit, and at least the minimum.
    radius_factor, radius_minimum
        The first Delta is this factor times the length of the first step, and at least the minimum.
    smallest_step
        The share of the path at which a backtrace gives up. Neither paper has one. With 0 it goes
        on for as long as t is a positive float, as `gauss-newton` does.
    lazy_checks
        False is PATH: every point that beats the reference value becomes a check point, an
        m-step is tried from any point, and a retreat restores the check point's Delta. True is NMS:
        a point is looked at only when a check is due or its step is long, a bad one is abandoned at
        once, and Delta never grows again.
    stabilize
        If False, every step is taken in full.
    log_backtrace, log_watchdog
        Print each trial of a backtrace, and each decision of the scheme.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> problem = Equation(lambda x: [x[0] ** 2 + x[1] ** 2 - 25, x[0] - x[1] - 1])
    >>> solve(problem, [5, 1], Method("newton", Watchdog())).x.round(6)
    array([4., 3.])
    """

    retreats: ClassVar = True

    sufficient_decrease: float = field(default=0.01, validator=in_unit_interval)
    contraction: float = field(default=0.75, validator=in_unit_interval)
    memory: int = field(default=3, validator=nonnegative_integer)
    check_interval: int = field(default=5, validator=positive_integer)
    radius_contraction: float = field(default=0.5, validator=in_unit_interval)
    reference_rule: str = field(default="max", validator=one_of("max", "mean", "halving"))
    reference_factor: float = field(default=5.0, validator=positive)
    reference_minimum: float = field(default=20.0, validator=nonnegative)
    radius_factor: float = field(default=20.0, validator=nonnegative)
    radius_minimum: float = field(default=20.0, validator=nonnegative)
    smallest_step: float = field(default=1e-13, validator=[nonnegative, lt(1)])
    lazy_checks: bool = field(default=False, validator=boolean)
    stabilize: bool = field(default=True, validator=boolean)
    log_backtrace: bool = field(default=False, validator=boolean)
    log_watchdog: bool = field(default=False, validator=boolean)

    def start(self, system: System) -> Callable[[Path], Step]:
        return _Watch(self) if self.stabilize else take_all


class _Watch:
    def __init__(self, parameters: Watchdog) -> None:
        self._given = parameters
        self._merits: deque[float] = deque(maxlen=parameters.memory + 1)
        self._reference = self._radius = self._saved_radius = inf
        self._check_path: Path | None = None
        self._next_trial = 0.0  # where a backtrace along the check point's path goes on
        self._unchecked = 0  # d-steps since the last check point

    def __call__(self, path: Path) -> Step:
        step = self._retreat(path) if path.length == 0 else self._advance(path)
        path.details.update(reference=self._reference, radius=self._radius)
        if self._given.log_watchdog:
            print(
                f"    {step.kind}: reference = {self._reference:.6g}, radius = {self._radius:.6g}"
            )
        return step

    def _advance(self, path: Path) -> Step:
        given, merit, distance = self._given, path.merit(path.origin), path.distance()
        if self._check_path is None:
            self._reference = max(given.reference_factor * merit, given.reference_minimum, merit)
            self._merits.append(self._reference)
            self._radius = max(given.radius_factor * distance, given.radius_minimum)
        short = distance < self._radius
        due = self._unchecked >= given.check_interval
        if self._unchecked and (due or not short or not given.lazy_checks):
            if merit < self._reference:
                self._remember(merit)
            elif given.lazy_checks:
                return self._retreat(path)
        if not self._unchecked:
            self._check_path, self._next_trial, self._saved_radius = path, path.length, self._radius
        if short and self._unchecked < given.check_interval:
            return self._d_step(path)
        if self._unchecked:
            step = backtrack(path, self._reference, given.sufficient_decrease, smallest_step=1.0)
            if step is not None:
                self._remember(path.merit(step.point))
                return step._replace(kind="m-step")
        return self._retreat(path)

    def _d_step(self, path: Path) -> Step:
        point = path.at(path.length)
        if point.norm == inf:
            return self._retreat(path)
        self._radius *= self._given.radius_contraction
        self._unchecked += 1
        return Step(point, path.length, "d-step")

    def _retreat(self, current: Path) -> Step:
        """Search the path from the last check point, which may be the current point."""
        given, path = self._given, self._check_path
        if path is None:
            raise current.failure()
        rule = given.sufficient_decrease, given.contraction, given.smallest_step
        first = self._next_trial
        if path is not current and first == path.length and not current.length:
            first *= given.contraction  # the end may be the very point that led nowhere
        step = backtrack(path, self._reference, *rule, first, given.log_backtrace)
        if step is None:
            self._next_trial = 0.0
            raise current.failure()
        self._next_trial = step.t * given.contraction
        if not given.lazy_checks:
            self._radius = self._saved_radius
        self._remember(path.merit(step.point))
        passed = path is current and step.t == path.length
        return step._replace(kind="m-step" if passed else "watchdog")

    def _remember(self, merit: float) -> None:
        """Make a check point of a point with this merit, and update the reference value."""
        self._unchecked = 0
        self._merits.append(merit)
        rule, largest = self._given.reference_rule, max(self._merits)
        if rule == "max":
            self._reference = largest
        elif rule == "mean":
            self._reference = max(merit, sum(self._merits) / len(self._merits))
        else:
            self._reference = min(largest, (self._reference + merit) / 2)
