"""How a solve ends."""

from enum import IntEnum, StrEnum, auto


class Status(IntEnum):
    """Why a solve ended. As in MINPACK, 1 is success and 2 is the evaluation limit.

    Examples
    --------
    >>> import cpsolve
    >>> cpsolve.solve(cpsolve.LCP([[0]], [-1])).status is cpsolve.Status.INFEASIBLE
    True
    """

    SOLVED = 1
    EVALUATION_LIMIT = 2
    STEP_TOO_SMALL = 3
    STATIONARY_POINT = 4
    NO_PROGRESS = 5
    ITERATION_LIMIT = 6
    TIME_LIMIT = 7
    INFEASIBLE = 8
    SUBPROBLEM_FAILED = 9
    UNDEFINED = 10
    STOPPED = 11
    RAISED = 12
    NOT_CERTIFIED = 13
    UNBOUNDED = 14

    @property
    def description(self) -> str:
        """The status in words."""
        return _DESCRIPTIONS[self]


_DESCRIPTIONS = {
    Status.SOLVED: "Solved",
    Status.EVALUATION_LIMIT: "The limit on function evaluations was reached",
    Status.STEP_TOO_SMALL: "No progress: the search found no acceptable step",
    Status.STATIONARY_POINT: "Stopped at a stationary point that is no solution",
    Status.NO_PROGRESS: "No progress",
    Status.ITERATION_LIMIT: "The iteration limit was reached",
    Status.TIME_LIMIT: "The time limit was reached",
    Status.INFEASIBLE: "The problem is infeasible",
    Status.SUBPROBLEM_FAILED: "The subproblem could not be solved",
    Status.UNDEFINED: "The function or its Jacobian is not finite",
    Status.STOPPED: "Stopped by the callback",
    Status.RAISED: "The solve raised an exception",
    Status.NOT_CERTIFIED: "The point is feasible, but was not shown to be stationary",
    Status.UNBOUNDED: "The problem is unbounded",
}


class Reason(StrEnum):
    """Why a `Fallback` needs a stage: it has only begun, or the last stage has stalled in this way.

    Attributes
    ----------
    START
        No stage has stalled yet.
    SINGULAR
        A step's linear system, LP or LCP had no solution.
    DIVERGING
        The steps led away, to larger residuals.
    OUTSIDE_DOMAIN
        The function or its Jacobian was not finite where the steps led.
    JAMMED
        The steps were cut to almost nothing, by the bounds or by the line search.
    LOCAL_MINIMUM
        No small move lowers the residual.
    SLOW
        The residual fell too slowly.
    FADING
        The residual is within the tolerance, but the steps do not end.
    RUNAWAY
        The function has settled away from zero while x runs off, as if there were no solution.
    ROUNDING
        The residual is down to the rounding errors of the rows.

    Examples
    --------
    >>> import cpsolve
    >>> cpsolve.solve(cpsolve.Equation(lambda x: 0 * x + 1), [0], "newton").attempts[0].reason
    <Reason.SINGULAR: 'singular'>
    """

    START = auto()
    SINGULAR = auto()
    DIVERGING = auto()
    OUTSIDE_DOMAIN = auto()
    JAMMED = auto()
    LOCAL_MINIMUM = auto()
    SLOW = auto()
    FADING = auto()
    RUNAWAY = auto()
    ROUNDING = auto()


_USUAL_REASONS = {
    Status.SUBPROBLEM_FAILED: Reason.SINGULAR,
    Status.UNDEFINED: Reason.OUTSIDE_DOMAIN,
    Status.STEP_TOO_SMALL: Reason.JAMMED,
    Status.STATIONARY_POINT: Reason.LOCAL_MINIMUM,
}


class Ending(Exception):
    """A numerical outcome on its way to the driver, which turns it into a status."""

    def __init__(self, status: Status, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail


class Stall(Ending):
    """Raised by a strategy that cannot go on. Another piece or method may still be tried.

    Parameters
    ----------
    status, detail
        A `Status`, and a few words for the result's message.
    reason
        The `Reason` by which a `Fallback` picks its next stage. By default it is `SINGULAR` for
        `SUBPROBLEM_FAILED`, `OUTSIDE_DOMAIN` for `UNDEFINED`, `JAMMED` for `STEP_TOO_SMALL`,
        `LOCAL_MINIMUM` for `STATIONARY_POINT`, and otherwise `SLOW`.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> class Refusal:
    ...     def start(self, system):
    ...         raise Stall(Status.SUBPROBLEM_FAILED, "this is an example")
    >>> solve(Equation(lambda x: x - 1), [0], Method(Refusal())).attempts[0].detail
    'this is an example'
    """

    def __init__(self, status: Status, detail: str = "", reason: Reason | None = None) -> None:
        super().__init__(status, detail)
        self.reason = Reason(reason or _USUAL_REASONS.get(status, Reason.SLOW))


class Halt(Ending):
    """Ends the whole solve: a limit is reached, or there is nothing left to find.

    Parameters
    ----------
    status, detail
        A `Status`, and a few words for the result's message.

    Examples
    --------
    >>> from cpsolve import Equation, Fallback, Method, solve
    >>> class Brake:
    ...     def start(self, system):
    ...         raise Halt(Status.STOPPED)
    >>> solve(Equation(lambda x: x - 1), [0], Fallback([Method(Brake()), "auto"])).status.name
    'STOPPED'
    """
