"""The user's problems as one function of x and t."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import DENSE_LIMIT, EPS, Mask, Matrix, Vector
from cpsolve._base.domain import is_domain_error
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall, Status
from cpsolve._core.run import open_model
from cpsolve._derivatives.fitted import Central
from cpsolve._model.build import BuildOptions
from cpsolve._model.model import Model
from cpsolve._numerics.linalg.sizes import is_finite, row_terms
from cpsolve._problems.problem import Problem

# These are empirical.
T_STEP = EPS ** (1 / 3)  # of the span, for a difference in t
ROUGH = 1e-2  # a second difference over the first, from which the step was too wide
NARROWING, MOST_NARROWINGS = 100.0, 10
NARROWEST = 1e-10  # of t
AT_POLE = 1e-5  # of the largest terms. Beside a pole, a rough row has at least ROUGH**2 / 2
AT_ROUNDING = 1e-12  # of the largest row's terms
TRACE = 1e-10  # a variable that has never been larger may be nothing but rounding


class FamilyPoint(NamedTuple):
    """The model at one t, with its function and its rows at one x within its bounds."""

    model: Model
    x: Vector
    t: float
    f: Vector
    rows: Vector


class Slopes(NamedTuple):
    """The Jacobian of the rows in x, and the rates in t of the rows and of the two bounds."""

    matrix: Matrix
    rows: Vector
    lb: Vector
    ub: Vector

    def terms(self, sizes: Vector) -> Vector:
        """The size of each row's terms, for these sizes of x and t."""
        return _terms_in_x(self.matrix, sizes[:-1]) + np.abs(self.rows) * sizes[-1]


def _terms_in_x(matrix: Matrix, x: Vector) -> Vector:
    return np.abs(matrix @ x) if is_operator(matrix) else row_terms(matrix, x)


@contextmanager
def undefined_as_stall() -> Iterator[None]:
    """The first call of each model would pass a domain error on, as that of a start."""
    try:
        yield
    except Exception as error:
        if not is_domain_error(error):
            raise
        raise Stall(Status.UNDEFINED, "the function is not defined beyond it") from None


class Family:
    """`problem_at` is asked only within the span. `x` has the multipliers, and `start` has not."""

    def __init__(
        self,
        problem_at: Callable[[float], Problem],
        span: tuple[float, float],
        start: Vector,
        x: Vector,
        build_options: BuildOptions,
        relative_step: float | None = None,
    ) -> None:
        self.low, self.high, self.first = min(span), max(span), x
        self._problem_at, self._start = lru_cache(maxsize=4)(problem_at), start
        self._build_options, self._relative_step, self._peaks = (
            build_options,
            relative_step,
            np.abs(x),
        )
        self.model_at = lru_cache(maxsize=4)(self._new_model)

    def _new_model(self, t: float, is_precise: bool = False) -> Model:
        options = self._build_options._replace(precise=is_precise)
        model, x = open_model(self._problem_at(t), self._start, options)
        if x.size != self._peaks.size:
            raise ValueError(
                f"family({t:g}) has other variables or constraints than the first problem"
            )
        model.function.resume_peaks(np.where(self._peaks > TRACE, self._peaks, 1.0))
        if self._relative_step is not None:
            model.function.resume_step(self._relative_step)
        return model

    def note(self, site: FamilyPoint) -> None:
        """Let later models learn from a point of the branch."""
        self._start, self._peaks = site.x[: self._start.size], np.fmax(self._peaks, abs(site.x))
        self._note_pattern(site)

    def lower_peaks(self, peaks: Vector) -> None:
        """Let differences go by these sizes of x from now on."""
        self._peaks = np.minimum(self._peaks, peaks)
        self.model_at.cache_clear()

    def _note_pattern(self, site: FamilyPoint) -> None:
        if pattern := site.model.function.found_pattern():
            self._build_options = self._build_options._replace(
                search=self._build_options.search._replace(pattern=pattern)
            )

    def within_span(self, y: Vector) -> Vector:
        """y with its t moved into the span."""
        if self.low <= y[-1] <= self.high:
            return y
        return np.append(y[:-1], self.low if y[-1] < self.low else self.high)

    def site(
        self, t: float, place: Callable[[Model], Vector], is_precise: bool = False
    ) -> FamilyPoint:
        """At the x that `place` gives. Raises `Stall` where the function is not defined."""
        with undefined_as_stall():
            model = self.model_at(t, is_precise)
            rows = model.rows(f := model.fun(x := place(model)))
        if max_norm(rows) == np.inf:
            raise Stall(Status.UNDEFINED, "the function is not defined beyond it")
        return FamilyPoint(model, x, t, f, rows)

    def _central(self, site: FamilyPoint) -> Central:
        model = site.model
        colouring = model.function.colouring or self._build_options.search.pattern
        return Central(model.fun, model.box, colouring, site.x, site.rows)

    def fitted_steps(self, site: FamilyPoint) -> Vector | None:
        """The best steps for central differences. None unless the rows are differenced whole."""
        model = site.model
        is_whole = model.function.by_differences and not (model.has_multipliers or model.composite)
        if model.function.exact or not is_whole:
            return None
        if model.function.structure is not None:  # this finds the pattern, if it is not yet known
            with undefined_as_stall():
                model.jac(site.x, site.f)
            self._note_pattern(site)
        if (central := self._central(site)).colouring is None and site.x.size**2 > DENSE_LIMIT:
            return None
        return central.fitted_lengths(np.where(self._peaks > TRACE, self._peaks, 1.0))

    def slopes(
        self, site: FamilyPoint, share: float = T_STEP, steps: Vector | None = None
    ) -> Slopes:
        """A row that is rough over this share of the span gets a narrower step in t."""
        with undefined_as_stall():
            matrix = None if steps is None else self._central(site).jacobian(steps)
            if matrix is None or not is_finite(matrix):
                matrix = site.model.rows_jacobian(site.x, site.f)
        width = self.high - self.low
        step = min(max(share * width, 64 * EPS * abs(site.t)), width / 4)
        rates, bends = self._difference(site, matrix, step)
        rough = ~(bends <= ROUGH * np.abs(rates))
        if rough.any() and not is_operator(matrix):
            rough &= ~(bends * step <= AT_ROUNDING * max_norm(row_terms(matrix, site.x)))
        narrowest = NARROWEST * abs(site.t)
        for _ in range(MOST_NARROWINGS):
            if not rough.any() or step <= narrowest:
                break
            narrow, bends = self._difference(site, matrix, step := max(step / NARROWING, narrowest))
            is_smooth = bends <= ROUGH * np.abs(narrow)
            is_better = (rough & is_smooth & (narrow != 0)) | ~np.isfinite(rates)
            rates, rough = np.where(is_better, narrow, rates), rough & ~is_smooth
        if step <= narrowest and (rough & _is_at_pole(site, matrix, bends * step)).any():
            raise Stall(Status.UNDEFINED, "the function has a pole or a jump there")
        if not np.isfinite(rates).all():
            raise Stall(Status.UNDEFINED, "the function is not defined beyond it")
        return Slopes(matrix, *rates)

    def _difference(self, site: FamilyPoint, matrix: Matrix, step: float) -> tuple[Vector, Vector]:
        """The slopes of the parabola through three values of t, and their change over one step."""
        t, here = site.t, _stacked(site.rows, site.model)
        stencils = [(-step, step), (step, 2 * step), (-step, -2 * step)]
        for near, far in ((t + a, t + b) for a, b in stencils):
            if self.low <= min(near, far) and max(near, far) <= self.high:
                try:
                    first = (self._values_at(near, site, matrix) - here) / (near - t)
                    second = (self._values_at(far, site, matrix) - here) / (far - t)
                except Stall:
                    continue
                curvature = (second - first) / (far - near)
                return first - curvature * (near - t), np.abs(2 * curvature * step)
        return here * np.nan, here * np.nan

    def _values_at(self, t: float, site: FamilyPoint, matrix: Matrix) -> Vector:
        """Where a bound has moved past x, the linear model makes up for the distance."""
        near = self.site(t, lambda model: model.box.clip(site.x))
        beyond = site.x - near.x
        return _stacked(near.rows + matrix @ beyond if beyond.any() else near.rows, near.model)


def _is_at_pole(site: FamilyPoint, matrix: Matrix, second_differences: Vector) -> Mask:
    """Whether those in t, over the narrowest step, are far above what noise or a kink gives."""
    terms = _terms_in_x(matrix, site.x)
    return (second_differences > AT_POLE * terms.max()) & terms.any()


def _stacked(rows: Vector, model: Model) -> Vector:
    """The rows and the bounds, with zeros for infinite ones."""
    values = np.array([rows, model.box.lb, model.box.ub])
    values[np.isinf(values)] = 0
    return values
