"""What the sources have in common, and the ways to combine them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, triplets
from cpsolve._base.budget import Budget
from cpsolve._base.domain import Guarded
from cpsolve._base.entries import Entries, GrowingPattern, Pattern


class Smooth(Protocol):
    """A vector function with two derivatives. Outside its domain it gives NaN."""

    def value(self, x: Vector) -> Vector: ...

    def jacobian(self, x: Vector) -> Entries: ...

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        """That of ``weights @ value(x)``, with both triangles."""


class FromMatrices:
    """Of functions that give arrays or sparse matrices, as those of a `NonlinearConstraint` do."""

    def __init__(
        self,
        value: Callable[[Vector], Vector],
        jacobian: Callable[[Vector], Matrix],
        hessian: Callable[[Vector, Vector], Matrix],
        shape: tuple[int, int],
    ) -> None:
        self.value, self._jacobian, self._hessian = value, Guarded(jacobian), Guarded(hessian)
        self._slopes, self._bends = GrowingPattern(shape), GrowingPattern((shape[1], shape[1]))

    def jacobian(self, x: Vector) -> Entries:
        return self._slopes.holding(*triplets(self._jacobian(x)))

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        return self._bends.holding(*triplets(self._hessian(x, weights)))


class Stacked:
    """Several functions of the same variables, one above the other."""

    def __init__(self, parts: Sequence[Smooth], heights: Sequence[int]) -> None:
        self._parts, self._firsts = parts, np.cumsum([0, *heights])
        self._above, self._on_top = lru_cache(1)(self._stack), lru_cache(1)(self._overlay)

    def value(self, x: Vector) -> Vector:
        return np.concatenate([part.value(x) for part in self._parts])

    def jacobian(self, x: Vector) -> Entries:
        patterns, values = zip(*(part.jacobian(x) for part in self._parts), strict=True)
        return Entries(self._above(patterns), np.concatenate(values))

    def hessian(self, x: Vector, weights: Vector) -> Entries:
        parts = zip(self._parts, np.split(weights, self._firsts[1:-1]), strict=True)
        patterns, values = zip(*(part.hessian(x, own) for part, own in parts), strict=True)
        return Entries(self._on_top(patterns), np.concatenate(values))

    def _stack(self, patterns: tuple[Pattern, ...]) -> Pattern:
        rows = [at.rows + first for at, first in zip(patterns, self._firsts, strict=False)]
        columns = np.concatenate([at.columns for at in patterns])
        return Pattern(np.concatenate(rows), columns, (self._firsts[-1], patterns[0].shape[1]))

    def _overlay(self, patterns: tuple[Pattern, ...]) -> Pattern:
        rows = np.concatenate([at.rows for at in patterns])
        return Pattern(rows, np.concatenate([at.columns for at in patterns]), patterns[0].shape)


class CountedSmooth:
    """A function within the limits of one solve, which remembers its last value and Jacobian."""

    def __init__(self, function: Smooth, budget: Budget) -> None:
        self._function, self._budget = function, budget
        self.hessian = function.hessian
        self._value: tuple[bytes, Vector] = b"", np.empty(0)
        self._jacobian: tuple[bytes, Entries] | None = None

    def value(self, x: Vector) -> Vector:
        if x.tobytes() != self._value[0]:
            self._budget.spend_evaluation()
        return self.exempt_value(x)

    def exempt_value(self, x: Vector) -> Vector:
        """A result needs one even when the limits are spent."""
        if (key := x.tobytes()) != self._value[0]:
            self._value = key, self._function.value(x)
        return self._value[1]

    def jacobian(self, x: Vector) -> Entries:
        if self._jacobian is None or x.tobytes() != self._jacobian[0]:
            self._budget.spend_jacobian()
            self._jacobian = x.tobytes(), self._function.jacobian(x)
        return self._jacobian[1]
