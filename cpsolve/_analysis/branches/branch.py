"""What `follow` returns."""

from typing import Any, NamedTuple

from attrs import frozen

from cpsolve._analysis.branches.nodes import Junction
from cpsolve._base.arrays import Vector
from cpsolve._problems.problem import html_table

EVENTS_SHOWN = 20


class Event(NamedTuple):
    """Something that happens along a branch.

    Attributes
    ----------
    kind
        "fold" where t turns back, "bound" where a variable reaches or leaves a bound, and
        "crossing" where another branch meets this one. `follow` can start along that other one.
    t, x
        Where it happens.
    index, name
        For a bound, the variable's index and name. The constraints of a `VI` or a `GNEP` count on
        from the last variable.
    binds
        For a bound, whether it binds from here on.

    Examples
    --------
    >>> import cpsolve
    >>> branch = cpsolve.follow(lambda t: cpsolve.NCP(lambda x: x - t), [0], (-1, 1), at=[0.5])
    >>> branch.events[0].name, branch.events[0].binds
    ('x[0]', False)
    """

    kind: str
    t: float
    x: Any
    index: int | None = None  # type: ignore[assignment]  # it hides the tuple's method
    name: str | None = None
    binds: bool | None = None

    def __str__(self) -> str:
        what = self.kind
        if self.kind == "bound":
            what = f"{self.name} {'binds' if self.binds else 'comes free'}"
        return f"t = {self.t:.10g}: {what}"


class Crossing(Event):
    """An event that also knows the directions of both curves, which its fields do not show."""

    junction: Junction


@frozen(eq=False, repr=False)
class Branch:
    """A curve of solutions, in the order in which they were met. Each has passed the verdict.

    Attributes
    ----------
    t, x
        m values of the parameter, and m rows. With named blocks, x is a dict of such arrays.
    success, message
        Whether the branch was followed until it left the span, and how it ended.
    events
        An `Event` for each fold, corner and crossing. Each is also one of the points.
    nfev, njev
        The counts of function calls and Jacobians.

    Examples
    --------
    >>> import cpsolve
    >>> branch = cpsolve.follow(lambda t: cpsolve.NCP(lambda x: x - t), [0], (-1, 1), at=[0.5])
    >>> branch.x[branch.t == 0.5].round(6)
    array([[0.5]])
    """

    t: Vector
    x: Any
    success: bool
    message: str
    events: list[Event]
    nfev: int
    njev: int

    def _lines(self) -> list[str]:
        more = len(self.events) - EVENTS_SHOWN
        return [*map(str, self.events[:EVENTS_SHOWN])] + [f"and {more} more"] * (more > 0)

    def __repr__(self) -> str:
        return "\n  ".join([f"{self.message} It has {self.t.size} points.", *self._lines()])

    def _repr_html_(self) -> str:
        return html_table(
            f"{self.message} It has {self.t.size} points.", [[line] for line in self._lines()]
        )
