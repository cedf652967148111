"""Which stage of a fallback runs next, and what the stages that have failed say of the problem."""

from collections.abc import Callable, Iterator, Sequence

from attrs import evolve

from cpsolve._base.status import Reason, Stall
from cpsolve._core.method import Stage

# These are empirical.
SAME_LEVEL = 1.05  # the factor within which two residuals count as the same
CONFIRMATIONS = 2  # later stages that end at a level, before it counts as a local minimum
REFUTING = 2.0  # a flow that settles so far above a known residual has only gone the wrong way
FEWEST_RETURNS, MOST_RETURNS = 1, 12
MANY_VARIABLES, RETURNS_OF_MANY = 60, 3

STUCK = frozenset(Reason) - {Reason.START, Reason.RUNAWAY}


class Evidence:
    """What is known from the stages that have failed.

    The `reason` is that of the last one from the user's own start. But once several have come down
    to the same residual, it is a local minimum, until a stage gets below that.

    Restarts that end there too are evidence that there is nothing better. With more variables there
    are more places to look, so more such returns are waited for. With very many, a random start is
    so poor that each one counts which gains nothing.
    """

    def __init__(self, size: int, effort: float, tol: float, first_residual: float) -> None:
        self.reason = Reason.START
        self._tol, self._first = tol, first_residual
        self._confirmations = 0  # stages that have ended at the best residual
        self._returns = 0  # restarts that have
        self._is_large = size > MANY_VARIABLES
        usual = RETURNS_OF_MANY if self._is_large else min(FEWEST_RETURNS + size, MOST_RETURNS)
        self._most_returns = effort * usual

    def note(self, stage: Stage, stall: Stall, best: float, reached: float) -> None:
        """`best` is the least residual before this stage, and `reached` its own."""
        # On a fading tail, all levels are alike.
        has_gained = SAME_LEVEL * reached < best or min(best, reached) <= self._tol
        is_same = not has_gained and reached <= SAME_LEVEL * best
        if stage.start == "random":
            if is_same or (self._is_large and not has_gained):
                self._returns += 1
        elif has_gained:
            self._confirmations = 0
        elif is_same and SAME_LEVEL * best < self._first:
            self._confirmations += 1
        if stage.start in ("initial", "best") or self.reason is Reason.START:
            self.reason = stall.reason
            if stall.reason is Reason.RUNAWAY and reached > REFUTING * best:
                self.reason = Reason.SLOW
        if self._confirmations >= CONFIRMATIONS and self.reason is not Reason.RUNAWAY:
            self.reason = Reason.LOCAL_MINIMUM

    def is_conclusive(self) -> bool:
        """Whether further restarts are not worth their cost."""
        return self._returns > self._most_returns


class Ladder:
    """The stages that have not run, followed by their restarts.

    Parameters
    ----------
    suits
        Whether a stage suits the problem. It is asked as late as can be, since it may be costly.
    favourite
        The name of the method that has won a related solve. Only tentative stages go before it.
    """

    def __init__(
        self, stages: Sequence[Stage], suits: Callable[[Stage], bool], favourite: str | None
    ) -> None:
        self._stages, self._suits, self._favourite = stages, suits, favourite
        self._left = list(stages)
        if favourite is not None:
            self._left.sort(key=lambda stage: (not stage.tentative, not self._is_favourite(stage)))
        self._restarts: list[Stage] | None = None

    def take(self, reason: Reason) -> Stage | None:
        """The first stage that is left, suits the problem and answers this reason."""
        if (stage := self._take_from(self._left, reason)) is not None:
            return stage
        if self._restarts is None:
            self._restarts = list(self._in_turns())
        return self._take_from(self._restarts, reason)

    def _take_from(self, stages: list[Stage], reason: Reason) -> Stage | None:
        """The same from this list. Stages that prove not to suit are removed from it too."""
        is_opening = self._favourite is not None and reason is Reason.START
        place = 0
        while place < len(stages):
            stage = stages[place]
            is_called_for = stage.answers is None or reason in stage.answers
            if not (is_called_for or (is_opening and self._is_favourite(stage))):
                place += 1
            elif self._suits(stages.pop(place)):
                return stage
        return None

    def _is_favourite(self, stage: Stage) -> bool:
        return stage.method.name == self._favourite and stage.start in ("initial", "best")

    def _in_turns(self) -> Iterator[Stage]:
        """The restarts, one of each stage in turn. They answer any ordinary stall."""
        restarts = [
            evolve(
                stage,
                start="random",
                answers=stage.answers and stage.answers | STUCK,
            )
            for stage in self._stages
            if stage.restarts
        ]
        for turn in range(max(stage.restarts for stage in self._stages)):
            yield from (stage for stage in restarts if turn < stage.restarts)
