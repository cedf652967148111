"""The options that every method knows, and the routing of all others to the method's parts."""

from collections.abc import Mapping, Set
from functools import cached_property, lru_cache
from math import inf
from typing import Any

import attrs
from attrs import field, frozen
from attrs.validators import optional

from cpsolve._base.budget import Budget
from cpsolve._base.inputs import unknown, warn_caller
from cpsolve._base.validators import (
    boolean,
    nonnegative,
    nonnegative_integer,
    one_of,
    positive,
    positive_integer,
)
from cpsolve._core import path_options
from cpsolve._core.method import PARTS, Fallback, Method
from cpsolve._model.model import DEFAULT_TOL
from cpsolve._verdict.rule import Tolerance, rtol_for


@frozen
class Settings:
    tol: float | None = field(default=None, validator=optional(positive))
    maxiter: int | None = field(default=None, validator=optional(nonnegative_integer))
    maxfev: int | None = field(default=None, validator=optional(positive_integer))
    maxjev: int | None = field(default=None, validator=optional(nonnegative_integer))
    time_limit: float = field(default=inf, validator=nonnegative)
    accept_rounding: bool | None = field(default=None, validator=optional(boolean))
    verdict: str = field(default="relative", validator=one_of("relative", "residual"))
    stop: str = field(default="solution", validator=one_of("solution", "system"))
    project_start: bool = field(default=True, validator=boolean)
    disp: bool = field(default=False, converter=bool)
    log_every: int = field(default=1, validator=positive_integer)
    log_initial_point: bool = field(default=False, validator=boolean)
    log_solution: bool = field(default=False, validator=boolean)
    log_summary: bool = field(default=False, validator=boolean)
    silent: bool = field(default=False, validator=boolean)

    @cached_property
    def tolerance(self) -> Tolerance:
        tol = self.tol or DEFAULT_TOL
        rounding = self.tol is None if self.accept_rounding is None else self.accept_rounding
        rtol = rtol_for(tol) if self.verdict == "relative" else None
        return Tolerance(tol, rtol, rounding)

    def new_budget(self, old: Budget | None = None) -> Budget:
        """A budget with these limits, whose clock starts now. An `old` one is started anew."""
        maxiter = inf if self.maxiter is None else self.maxiter
        maxjev = inf if self.maxjev is None else self.maxjev
        budget = old or Budget.__new__(Budget)
        Budget.__init__(budget, self.maxfev or inf, self.time_limit, maxiter, maxjev)
        return budget

    def with_tol(self, tol: float | None) -> "Settings":
        if tol is None:
            return self
        if self is DEFAULTS and isinstance(tol, float):
            return _defaults_with(float(tol))
        return attrs.evolve(self, tol=tol)


@lru_cache(maxsize=16)
def _defaults_with(tol: float) -> Settings:
    """Validating the settings anew would be a tenth of a small solve."""
    return Settings(tol=tol)


DEFAULTS = Settings()
COMMON = frozenset(attrs.fields_dict(Settings))


def split_options(
    method: Method | Fallback, options: Mapping[str, Any] | None, tol: float | None = None
) -> tuple[Method | Fallback, Settings]:
    """The method with its parameters set, and the driver's settings. `tol` beats the option."""
    if options is None:
        return method, DEFAULTS.with_tol(tol)
    options = own_options(method, options)
    given = _given(options)
    settings = _settings_of(given)
    method = method._configured(
        {k: v for k, v in given.items() if k == "maxiter" or k not in COMMON}
    )
    _report_hidden_fields(method, given.keys())
    if others := options.keys() - COMMON:
        known = COMMON | method._option_names()
        for key in sorted(others - known, key=str):
            plain = {name for name in known if "." not in name}  # the others are only suggested
            also = [*path_options.KEYWORDS, *(known - plain)]
            raise ValueError(unknown(f"option of method {method.name!r}:", key, plain, also))
    return method, settings.with_tol(tol)


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _whole(key, value) for key, value in options.items() if value is not None}


def _settings_of(given: dict[str, Any]) -> Settings:
    return Settings(**{key: value for key, value in given.items() if key in COMMON})


def settings_among(options: Mapping[str, Any]) -> Settings:
    return _settings_of(_given(options))


def needs_no_method(method: Any, options: Any) -> bool:
    """Whether the options can be checked without loading `auto`, which imports every strategy."""
    is_default = isinstance(method, str) and method == "auto"
    return is_default and isinstance(options, Mapping) and options.keys() <= COMMON


def _report_hidden_fields(method: Method | Fallback, given: Set[str]) -> None:
    """The driver takes an option that every method knows, even if a part has a field so named."""
    common = given & (COMMON - {"maxiter"})
    if not common:
        return
    known = method._option_names()
    for name in common & known:
        if not any(str(key).endswith(f".{name}") for key in given):
            address = next(f"{kind}.{name}" for kind in PARTS if f"{kind}.{name}" in known)
            warn_caller(
                f"the option {name!r} is the driver's. For the part's own, write {address!r}"
            )


def own_options(method: Method | Fallback, options: Any) -> Mapping[str, Any]:
    """The options, with those of PATH 4 and 5 put into our words."""
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, got {options!r:.60}")
    if path_options.KEYWORDS.isdisjoint(options):
        return options
    own = method._option_names()
    tunable = isinstance(method, Method)
    return path_options.in_our_words(options, own, tunable, method.name)


def _whole(key: str, value: Any) -> Any:
    """A limit that is written as a float, such as 1e4, as an integer."""
    is_limit = key in ("maxiter", "maxfev", "maxjev")
    return int(value) if is_limit and isinstance(value, float) and value.is_integer() else value
