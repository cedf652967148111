"""Validators for the `attrs` fields of strategies."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

Validator = Callable[[Any, Any, Any], None]


def _validator(kind: Any, holds: Callable[[Any], bool], wanted: str) -> Validator:
    def validate(_: Any, attribute: Any, value: Any) -> None:
        if not isinstance(value, kind):
            raise TypeError(f"{attribute.name} must be {wanted}, got {value!r}")
        if not holds(value):
            raise ValueError(f"{attribute.name} must be {wanted}, got {value!r}")

    validate.__doc__ = f"The `validator` of an `attrs` field that must be {wanted}."
    return validate


def one_of(*choices: str) -> Validator:
    """A validator for a choice among names.

    Parameters
    ----------
    *choices
        The names that are allowed.

    Returns
    -------
    callable
        For the `validator` of an `attrs` field.

    Examples
    --------
    >>> from attrs import field, frozen
    >>> @frozen
    ... class Search:
    ...     order: str = field(validator=one_of("forward", "backward"))
    >>> Search("sideways")
    Traceback (most recent call last):
    ValueError: order must be one of ('forward', 'backward'), got 'sideways'
    """
    return _validator(object, lambda value: value in choices, f"one of {choices}")


in_unit_interval = _validator(Real, lambda value: 0 < value < 1, "a number between 0 and 1")
positive = _validator(Real, lambda value: value > 0, "a positive number")
nonnegative = _validator(Real, lambda value: value >= 0, "a number, at least 0")
positive_integer = _validator(Integral, lambda value: value > 0, "a positive integer")
nonnegative_integer = _validator(Integral, lambda value: value >= 0, "an integer, at least 0")
boolean = _validator((Integral, np.bool_), lambda value: value in (0, 1), "True or False")
