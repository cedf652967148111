"""Where a parameter stands among `args`, by its name in the signatures of a problem's functions."""

from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter, signature
from typing import Any

import numpy as np

Callables = Iterable[Callable[..., Any]]


def _after_x(function: Callable[..., Any]) -> list[Parameter]:
    try:
        parameters = signature(function).parameters.values()
    except ValueError:  # compiled code may tell none
        return []
    return [each for each in parameters if each.kind <= Parameter.POSITIONAL_OR_KEYWORD][1:]


def parameters_up_to(name: str, functions: Callables) -> list[Parameter]:
    """Those that `args` must fill, of which the last has this name."""
    found, names = list[list[Parameter]](), set[str]()
    for parameters in map(_after_x, functions):
        names.update(own := [each.name for each in parameters])
        if name in own:
            found.append(parameters[: own.index(name) + 1])
    if not found:
        raise TypeError(
            f"there is no parameter {name!r} among those that `args` can fill, {sorted(names)}. "
            "A field of one of them cannot be named, and neither can a keyword-only parameter"
        )
    if len(set(map(len, found))) > 1:
        raise TypeError(f"the functions have the parameter {name!r} in different places")
    return [*map(_common, zip(*found, strict=True))]


def _common(parameters: tuple[Parameter, ...]) -> Parameter:
    """With no default, unless all have the same: ``lambda x, i=i`` gives each player its own."""
    first = parameters[0].default
    is_same = all(
        each.default is first or np.array_equal(each.default, first) for each in parameters
    )
    return parameters[0] if is_same else parameters[0].replace(default=Parameter.empty)


def with_named(args: tuple[Any, ...], named: Mapping[str, Any], functions: Callables) -> Any:
    """`args`, with these values in their places. Defaults fill any gap before them."""
    functions, filled = list(functions), list(args)
    places = {name: parameters_up_to(name, functions) for name in named}
    for name in sorted(named, key=lambda name: len(places[name])):
        filled += [each.default for each in places[name][len(filled) :]]
        filled[len(places[name]) - 1] = named[name]
        for parameter, value in zip(places[name], filled, strict=False):
            if value is Parameter.empty:
                raise TypeError(
                    f"the parameter {parameter.name!r} has no value yet, and no default. "
                    "In a game, a player's own defaults must come after the common parameters"
                )
    return tuple(filled)
