"""What a solve returns."""

from functools import cached_property
from itertools import product, takewhile
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from cpsolve._base.arrays import Vector
from cpsolve._base.extras import require
from cpsolve._base.labels import is_pandas
from cpsolve._base.status import Reason, Status
from cpsolve._problems.layout import NestedLayout
from cpsolve._problems.problem import LazyNames, html_table

ROWS_SHOWN = 20
OPEN_ROW = 1e-6  # a hundred times the default tolerance
_NONE = np.empty(0)


class _IterationFields(NamedTuple):
    nit: int
    residual: float
    t: float
    kind: str
    nfev: int
    method: str


class Iteration(_IterationFields):
    """One entry of a result's `history`. The first is the start, with `nit` 0.

    It is the named tuple of `nit`, `residual`, `t`, `kind`, `nfev` and `method`.

    Attributes
    ----------
    norm
        That of the method's own H, on which its paper stops. A compiled stage of `auto` works on
        the problem's own rows, and gives the residual.
    details
        A dict of the figures that the strategies have noted for the step that led here.
    """

    @cached_property
    def norm(self) -> float:
        return self.residual

    @cached_property
    def details(self) -> dict[str, Any]:
        return {}


class _AttemptFields(NamedTuple):
    method: str
    status: Status
    nit: int
    detail: str


class Attempt(_AttemptFields):
    """One method that was tried: the named tuple of `method`, `status`, `nit` and `detail`.

    If the method has stalled, the attribute `reason` is the `Reason`. Otherwise it is None.
    """

    reason: Reason | None = None


class Result(OptimizeResult):
    """A `scipy.optimize.OptimizeResult`. Pass it as `x0` to warm-start a related problem.

    Attributes
    ----------
    x, fun
        The solution, or else the best point found, and the user's function there.
    success, status, message
        The verdict: a bool, a `Status`, and words.
    residual
        The max-norm of the problem's own residual at x.
    nit, nfev, njev, pivots
        Counts of iterations, function calls (differences included), Jacobians and pivots.
    method, attempts
        The name of the method, and an `Attempt` for each stage that ran.
    history
        An `Iteration` for the start and for each step.
    multipliers, players
        For a `VI` or a `GNEP`. As a start, a result gives its `x` and `multipliers`, edited or not.
    p, objective, stationarity
        For an `MPEC`: the decision, its objective, and the relative slope of the steepest descent.
    bounds
        Those of a problem that pairs each variable with a row, for `table`.
    diagnosis
        A `Diagnosis`, after a failure.

    Examples
    --------
    >>> import cpsolve
    >>> result = cpsolve.solve(cpsolve.LCP([[2]], [-4]))
    >>> result.success, result.x
    (True, array([2.]))
    """

    def summary(self) -> str:
        """The verdict, the counts, what was tried, and after a failure the full diagnosis.

        Returns
        -------
        str

        Examples
        --------
        >>> from cpsolve import LCP, solve
        >>> print(solve(LCP([[2]], [-4])).summary().splitlines()[0])
        Solved: the residual is 0.0e+00.
        """
        lines = [self.message, *(f"{key}: {value}" for key, value in self._facts())]
        lines += self._open_rows()
        if self.get("attempts"):
            lines.append("Tried:")
        for attempt in self.get("attempts", ()):
            words = attempt.detail or (attempt.reason or "").replace("_", " ")
            detail = f" ({words})" if words else ""
            lines.append(f"  {attempt.method}: {attempt.status.name} after {attempt.nit}{detail}")
        return "\n".join(lines + ([str(self.diagnosis)] if "diagnosis" in self else []))

    def table(self, block: Any = None) -> Any:
        """The variables with their bounds and their rows, as GAMS lists them. It needs pandas.

        Parameters
        ----------
        block
            The name of one block, whose own labels become the index. By default it has all.

        Returns
        -------
        pandas.DataFrame
            With the columns "lower", "level", "upper" and "marginal". The marginal is `fun`.

        Examples
        --------
        >>> from cpsolve import LCP, solve
        >>> solve(LCP([[2, 1], [1, 2]], [-4, 1], names=["corn", "iron"])).table()
              lower  level  upper  marginal
        corn    0.0    2.0    inf       0.0
        iron    0.0    0.0    inf       3.0
        """
        if self.get("bounds") is None:
            raise ValueError("only a problem that pairs each variable with a row has a table")
        pandas, x, names = require("pandas", "pandas"), flat(self.x), self._names()
        lb, ub = (side[: x.size] for side in self.bounds)
        columns = {"lower": lb, "level": x, "upper": ub, "marginal": flat(self.fun)}
        table = pandas.DataFrame(columns, None if names is None else list(names))
        if block is None:
            return table
        if not isinstance(self.x, dict) or block not in self.x:
            raise ValueError(f"x has no block {block!r}")
        first = sum(flat(self.x[key]).size for key in takewhile(lambda k: k != block, self.x))
        table = table.iloc[first : first + flat(part := self.x[block]).size]
        if is_pandas(part):
            table.index = part.index if part.ndim == 1 else _pairs_of_labels(pandas, part)
        return table

    def _open_rows(self) -> list[str]:
        """A fixed variable excuses its row. In an economy that row is Walras's law."""
        if self.get("bounds") is None or self.get("multipliers", _NONE).size:
            return []
        fun, names, (lb, ub) = flat(self.fun), self._names(), self.bounds
        sizes = np.abs(fun) * (lb == ub)[: fun.size]
        rows = np.flatnonzero(sizes > max(OPEN_ROW, 1e3 * self.residual))
        return [
            f"{f'x[{i}]' if names is None else names[i]} is fixed, and its row is {fun[i]:.3g}."
            for i in rows[np.argsort(-sizes[rows])[:3]]
        ] + [f"{rows.size - 3} more fixed variables have rows that are not zero."] * (rows.size > 3)

    def _facts(self) -> list[tuple[str, Any]]:
        facts = [("status", self.status.name), ("residual", f"{self.residual:.3g}")]
        if "objective" in self:
            facts.append(("objective", f"{self.objective:.8g}"))
        return facts + [(key, self[key]) for key in ("method", "nit", "nfev", "njev")]

    def __repr__(self) -> str:
        rows = [("message", self.message), ("success", self.success), *self._facts()]
        for key in ("p", "x", "fun", "multipliers"):
            if self.get(key) is not None:
                shown = np.array2string(flat(self[key]), precision=6, threshold=12, prefix=" " * 13)
                rows.append((key, shown))
        lines = [f"{key:>11}: {value}" for key, value in rows]
        if self.get("x") is not None and self._names() is not None:
            table = [[str(cell) for cell in row] for row in self._rows()]
            width = max(11, *(len(row[0]) for row in table))
            lines += ["", *(f"{name:>{width}}  {x:>12}  {fun:>12}" for name, x, fun in table)]
        return "\n".join(lines + self._open_rows())

    def _names(self) -> Any:
        if self.get("names") is None and isinstance(self.x, dict):
            return LazyNames((layout := NestedLayout(self.x, "x")).size, layout.name_of)
        return self.get("names")

    def _rows(self) -> list[tuple[Any, Any, Any]]:
        """A header, and the first few entries of x and fun beside their names."""
        x, fun, names = flat(self.x), flat(self.fun), self._names()
        if isinstance(self.fun, tuple):  # its entries go with neither the variables nor the names
            fun, names = _NONE, self._names() if self.get("names") is None else None
        rows: list[Any] = [("", "x", "fun")]
        for i in range(min(max(x.size, fun.size), ROWS_SHOWN)):
            cells = (f"{v[i]:.6g}" if i < v.size else "" for v in (x, fun))
            rows.append((names[i] if names is not None and i < len(names) else i, *cells))
        return rows + [("...", "", "")] * (max(x.size, fun.size) > ROWS_SHOWN)

    def _repr_html_(self) -> str:
        table = html_table(self.message, self._facts())
        if self.x is None:
            return table
        return table + html_table(f"{flat(self.x).size} variables", self._rows())


def _pairs_of_labels(pandas: Any, frame: Any) -> Any:
    levels = [*frame.index.names, *frame.columns.names]
    pairs = product(*(pandas.MultiIndex.from_frame(axis.to_frame()) for axis in frame.axes))
    return pandas.MultiIndex.from_tuples([row + column for row, column in pairs], names=levels)


def flat(values: Any) -> Any:
    if isinstance(values, tuple):  # the parts of a `GCP`
        values = {place: part for place, part in enumerate(values) if part is not None}
    return (
        np.concatenate([*map(flat, values.values())])
        if isinstance(values, dict)
        else np.ravel(values)
    )


def solved_message(residual: float, tol: float) -> str:
    excuse = " That is above the tolerance, but it is down to rounding errors."
    return f"Solved: the residual is {residual:.1e}.{excuse if residual > tol else ''}"


def point_of(result: Result) -> Vector:
    """Its x followed by its multipliers, as a model has them."""
    more = result.warm_start.multipliers
    return result.x if more is None else np.concatenate([result.x, more])
