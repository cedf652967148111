"""Methods are recipes that name their parts. A fallback is a list of them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from math import inf
from typing import Any

import attrs
from attrs import Factory, field, frozen
from attrs.validators import optional

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import unknown, warn_caller
from cpsolve._base.status import Reason
from cpsolve._base.validators import (
    boolean,
    nonnegative,
    nonnegative_integer,
    one_of,
    positive_integer,
)
from cpsolve._core import registry
from cpsolve._model.model import Model

PARTS = ("direction", "globalizer", "selector", "formulation", "linear_solver")
_OWN_OPTIONS = frozenset({*PARTS, "maxiter", "patience", "scale", "presolve", "initial_multiplier"})


def as_part(kind: str, given: Any) -> Any:
    """A strategy, from its name, its class or itself."""
    hook = "build" if kind == "formulation" else "start"
    part = registry.load(kind, given) if isinstance(given, str) else given
    part = part() if isinstance(part, type) else part
    if not callable(getattr(part, hook, None)):
        raise TypeError(f"{kind} must be a name or an object with `{hook}`, got {given!r:.60}")
    return part


def _as_direction(given: Any) -> Any:
    return as_part("direction", given)


def _as_globalizer(given: Any) -> Any:
    return as_part("globalizer", given)


def _as_selector(given: Any) -> Any:
    return as_part("selector", given)


def _as_formulation(given: Any) -> Any:
    return as_part("formulation", given)


def _as_linear_solver(given: Any) -> Any:
    return as_part("linear_solver", given)


def _as_scale(given: Any) -> bool | str:
    if given not in (True, False, "auto"):
        raise ValueError(f"scale must be True, False or 'auto', got {given!r:.60}")
    return given if given == "auto" else bool(given)


def _nonnegative_or_none(owner: Any, attribute: Any, value: Any) -> None:
    if value is not None:
        nonnegative(owner, attribute, value)


def _parameters(part: Any) -> set[str]:
    return {a.alias for a in attrs.fields(type(part)) if a.init} if attrs.has(type(part)) else set()


def _with_those_for(addressee: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, of which any such as ``"addressee.name"`` takes the place of ``"name"``."""
    prefix = f"{addressee}."
    own = {key[len(prefix) :]: options[key] for key in options if str(key).startswith(prefix)}
    return {**options, **own}


@frozen
class Method:
    """A recipe. Each part is a registered name or a strategy object.

    Parameters
    ----------
    direction, globalizer, selector
        The parts of an iteration. The globalizer is by default the one that the direction names,
        or else "armijo".
    formulation
        By default the one that the direction names, or else "fischer-burmeister".
    linear_solver
        For the square systems of the direction. The default chooses by the matrix's structure.
    name
        For results and logs.
    maxiter
        The limit on iterations, unless the option of that name is given.
    patience
        Give up after so many iterations that do not bring the norm of H down by a tenth.
    scale
        Whether to scale rows and columns, by the Jacobian at the start. "auto" does so if their
        sizes are far from 1.
    presolve
        Whether to work on the problem as `cpsolve.presolve` leaves it.
    initial_multiplier
        Where the multipliers of the inequalities of a `VI` or a `GNEP` start. None is 0 if there
        are equalities too, as in a game with dynamics, and otherwise 1. A `Fallback` uses its
        first.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> method = Method(direction="lp-newton", globalizer="watchdog", formulation="hadamard")
    >>> solve(NCP(lambda x: x**2 - 4), [1], method).x.round(6)
    array([2.])
    """

    direction: Any = field(default="newton", converter=_as_direction)
    globalizer: Any = field(
        default=Factory(
            lambda self: getattr(self.direction, "globalizer", "armijo"), takes_self=True
        ),
        converter=_as_globalizer,
    )
    selector: Any = field(default="prefer-variable", converter=_as_selector)
    formulation: Any = field(
        default=Factory(
            lambda self: getattr(self.direction, "formulation", "fischer-burmeister"),
            takes_self=True,
        ),
        converter=_as_formulation,
    )
    linear_solver: Any = field(default="auto", converter=_as_linear_solver)
    name: str = field(default="custom", kw_only=True)
    maxiter: int = field(default=500, validator=nonnegative_integer, kw_only=True)
    patience: int | None = field(default=None, validator=optional(positive_integer), kw_only=True)
    scale: bool | str = field(default=False, converter=_as_scale, kw_only=True)
    presolve: bool = field(default=False, validator=boolean, kw_only=True)
    initial_multiplier: float | None = field(
        default=1.0, validator=_nonnegative_or_none, kw_only=True
    )
    _needs: frozenset[str] = field(init=False, repr=False, eq=False)
    _options: frozenset[str] = field(init=False, repr=False, eq=False)
    # Its compiled form for small problems. A copy with other parts has none.
    _kernel: Any = field(default=None, init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        needs = (getattr(getattr(self, kind), "needs", ()) for kind in PARTS)
        object.__setattr__(self, "_needs", frozenset().union(*needs))
        fields = [(kind, name) for kind in PARTS for name in _parameters(getattr(self, kind))]
        plain = _OWN_OPTIONS.union(name for _, name in fields)
        addressed = [f"{kind}.{name}" for kind, name in fields]
        of_this_method = (f"{self.name}.{name}" for name in (*plain, *addressed))
        object.__setattr__(self, "_options", plain.union(addressed, of_this_method))

    @staticmethod
    def named(name: str) -> "Method":
        """A registered method as a value, with all its published parameters.

        Parameters
        ----------
        name
            As for `solve`. `auto` is a `Fallback`, and is ``cpsolve.methods.AUTO``.

        Returns
        -------
        Method

        Examples
        --------
        >>> Method.named("lp-newton").initial_multiplier
        10
        """
        method = as_method(name)
        if not isinstance(method, Method):
            raise TypeError(f"{name!r} is a Fallback of several methods: see cpsolve.methods")
        return method

    def replace(self, **changes: Any) -> "Method":
        """The same recipe with other parts or parameters. All else stays as it is.

        Parameters
        ----------
        **changes
            Any argument of `Method`, or a parameter of one of the parts.

        Returns
        -------
        Method

        Examples
        --------
        >>> monotone = Method.named("lp-newton").replace(globalizer="armijo", tau_max=1e4)
        >>> monotone.direction.tau_max, monotone.initial_multiplier
        (10000.0, 10)
        """
        if not changes:
            return self
        if of_solve := sorted(changes.keys() & {"stop", "verdict", "time_limit"}):
            raise TypeError(f"{of_solve[0]!r} is one of the options of solve, and not of a method")
        method = attrs.evolve(self, name=changes.pop("name", self.name))._configured(changes)
        for key in sorted(changes.keys() - method._options):
            plain = {name for name in method._options if "." not in name}
            raise TypeError(unknown(f"parameter of method {method.name!r}:", key, plain))
        return method

    def _with_kernel(self, kernel: Any) -> "Method":
        twin = attrs.evolve(self)
        object.__setattr__(twin, "_kernel", kernel)
        return twin

    @property
    def _kernels(self) -> dict[type, "Method"]:
        return {} if self._kernel is None else {self._kernel.statement: self}

    def _option_names(self) -> frozenset[str]:
        return self._options

    def _configured(self, options: Mapping[str, Any]) -> "Method":
        """This recipe with parts swapped and parameters set. Other options are passed over."""
        if self._option_names().isdisjoint(options):
            return self
        keeps_kernel = self._options & options.keys() == {"maxiter"}
        options = _with_those_for(self.name, options)
        own = {key: options[key] for key in _OWN_OPTIONS & options.keys()}
        if "direction" in own and "globalizer" not in own:
            own["direction"] = _as_direction(own["direction"])
            own["globalizer"] = getattr(own["direction"], "globalizer", self.globalizer)
        method = attrs.evolve(self, **own)
        parts = {}
        for kind in PARTS:
            part = getattr(method, kind)
            given = _with_those_for(kind, options)
            if changes := {key: given[key] for key in _parameters(part) & given.keys()}:
                parts[kind] = attrs.evolve(part, **changes)
        return method._with_kernel(self._kernel) if keeps_kernel else attrs.evolve(method, **parts)

    @property
    def _stages(self) -> tuple["Stage", ...]:
        return (Stage(self),)


def _method(given: Any) -> Method:
    method = as_method(given)
    if not isinstance(method, Method):
        raise TypeError("a stage must be a single Method, not a Fallback")
    return method


def _as_reasons(given: Iterable[str] | None) -> frozenset[Reason] | None:
    if given is None:
        return None
    reasons = [given] if isinstance(given, str) else list(given)
    for reason in reasons:
        if reason not in list(Reason):
            raise ValueError(unknown("reason", reason, map(str, Reason)))
    return frozenset(map(Reason, reasons))


@frozen
class Stage:
    """One attempt of a `Fallback`.

    Parameters
    ----------
    method
        A `Method` or the name of one.
    start
        "initial" is the user's start, "best" the best point so far, and "random" a seeded draw
        around the user's start that reaches further each time. With "shrunken" the method runs
        from a half, a tenth and a fiftieth of the user's start, in turn.
    when
        ``when(model, x, f)`` says, at the user's start, whether the stage suits the problem.
    answers
        The `Reason`s after which it may run, and by default all. Each time, the first stage is
        taken that has not run, suits the problem and answers the reason for which the last one
        stalled. A tentative stage, or one from a random or shrunken start, leaves that as it was.
    restarts
        How often it runs again from a random start. Restarts take turns, after all the stages.
        They answer every reason, but `RUNAWAY` only if the stage does.
    tentative
        Whether it is a cheap try that gives up soon. It then leaves the effort to the others, and
        goes before the stage that has won a related solve. In a sequence it is tried less often
        while it keeps failing.

    Examples
    --------
    >>> import cpsolve
    >>> plan = cpsolve.Fallback(["path", cpsolve.Stage("lp-newton", start="best")])
    >>> cpsolve.solve(cpsolve.LCP([[2]], [-4]), method=plan).success
    True
    """

    method: Method = field(converter=_method)
    start: str = field(default="initial", validator=one_of("initial", "best", "random", "shrunken"))
    when: Callable[[Model, Vector, Vector], bool] | None = None
    answers: frozenset[Reason] | None = field(default=None, converter=_as_reasons, kw_only=True)
    restarts: int = field(default=0, validator=nonnegative_integer, kw_only=True)
    tentative: bool = field(default=False, validator=boolean, kw_only=True)

    def _configured(self, options: Mapping[str, Any]) -> "Stage":
        method = self.method._configured(options)
        return self if method is self.method else attrs.evolve(self, method=method)


def _as_methods(given: Iterable[Any]) -> tuple[Method, ...]:
    return tuple(map(_method, given))


def _as_stages(given: Iterable[Any]) -> tuple[Stage, ...]:
    stages: tuple[Stage, ...] = ()
    for item in given:
        stages += (item,) if isinstance(item, Stage) else as_method(item)._stages
    if not stages:
        raise ValueError("stages is empty")
    return stages


def _leading_kernels(stages: tuple[Stage, ...]) -> Iterator[tuple[type, Method]]:
    """The kernels that may run before a model is built, each with its class of statements.

    For all that such a kernel takes, its stage must be the first to suit. That is told from the
    `traits` of each `when`. A `when` without traits is taken to rule the kernel out.
    """
    for place, stage in enumerate(stages):
        kernel = stage.method._kernel
        if kernel is None or stage.start in ("random", "shrunken"):
            continue
        if stage.answers is not None and Reason.START not in stage.answers:
            continue
        if stage.when is not None and not getattr(stage.when, "traits", {None}) <= kernel.traits:
            continue
        possible = kernel.traits | {"warm", "cold", "nonlinear"}
        earlier = (other.when for other in stages[:place] if not other.tentative)
        if not any(getattr(when, "traits", frozenset()) <= possible for when in earlier):
            yield kernel.statement, stage.method


@frozen
class Fallback:
    """Methods that are tried in turn, or as their `Stage`s say.

    They share one budget, and the best point is kept. A fallback among the stages, such as "auto",
    stands for its own stages.

    Parameters
    ----------
    effort
        The budget of work for the stages after the first. 1 is about three seconds' worth of
        counted operations, plus 300 times the costliest single step. By default there is none.
    ignored
        Names of options that are accepted in silence, although no stage has them.
    replaces
        Methods for which this one stands in, so that one set of options serves them all. An option
        that only they have is checked, and draws a warning that it has no effect.

    Examples
    --------
    >>> from cpsolve import NCP, Fallback, solve
    >>> solve(NCP(lambda x: x**2 - 4), [1], Fallback(["path", "lp-newton"])).attempts[0].method
    'path'
    """

    stages: tuple[Stage, ...] = field(converter=_as_stages)
    name: str = field(default="fallback", kw_only=True)
    effort: float = field(default=inf, validator=nonnegative, kw_only=True)
    ignored: frozenset[str] = field(default=frozenset(), converter=frozenset, kw_only=True)
    replaces: tuple[Method, ...] = field(default=(), converter=_as_methods, kw_only=True)
    # Whether each stage is known to fit the problems that it suits. Building systems takes time.
    _is_vetted: bool = field(default=False, init=False, repr=False, eq=False)
    # For each class of statements, the stage whose kernel may be tried before a model is built.
    _kernels: dict[type, Method] = field(init=False, repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "_kernels", dict(_leading_kernels(self.stages)))

    @cached_property
    def _used_options(self) -> frozenset[str]:
        return self.ignored.union(["effort"], *(stage.method._options for stage in self.stages))

    @cached_property
    def _options(self) -> frozenset[str]:
        return self._used_options.union(*(method._options for method in self.replaces))

    def _as_vetted(self) -> "Fallback":
        twin = attrs.evolve(self)
        object.__setattr__(twin, "_is_vetted", True)
        return twin

    @property
    def initial_multiplier(self) -> float | None:
        return self.stages[0].method.initial_multiplier

    def _option_names(self) -> frozenset[str]:
        return self._options

    def _configured(self, options: Mapping[str, Any]) -> "Fallback":
        shared = {key: value for key, value in options.items() if key != "maxiter"}
        if not shared:
            return self
        if idle := sorted(shared.keys() & self._options - self._used_options):
            for method in self.replaces:
                method._configured({key: shared[key] for key in idle})
            warn_caller(f"these options have no effect on {self.name!r}: {', '.join(idle)}")
        stages = [stage._configured(shared) for stage in self.stages]
        plan = attrs.evolve(self, stages=stages, effort=options.get("effort", self.effort))
        fits_alike = all(
            new.method._needs == old.method._needs
            and new.method.formulation == old.method.formulation
            for new, old in zip(stages, self.stages, strict=True)
        )
        return plan._as_vetted() if self._is_vetted and fits_alike else plan

    @property
    def _stages(self) -> tuple[Stage, ...]:
        return self.stages


def as_method(given: Any) -> Method | Fallback:
    """A method, from its name or itself. A direction's name stands for its default recipe."""
    if isinstance(given, str):
        name = given.rpartition(":")[2]
        if name not in registry.entries("method") and name in registry.entries("direction"):
            return Method(direction=given, name=given)
        given = registry.load("method", given)
    if not isinstance(given, Method | Fallback):
        raise TypeError(f"method must be a name, a Method or a Fallback, got {given!r:.60}")
    return given
