"""Jacobians by finite differences whose probes stay inside the bounds."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from cpsolve._base.arrays import (
    EPS,
    Matrix,
    Vector,
    irregular,
    largest_in_rows,
    require_dense_fits,
    scaled,
)
from cpsolve._subproblems.box import Box, forward_differences, max_norm
from cpsolve._subproblems.colouring import Colouring
from cpsolve._subproblems.dense import smallest_row

RELATIVE_STEPS = {"2-point": EPS**0.5, "3-point": EPS ** (1 / 3), "cs": 1e-30}
WIDENING = 1e4
SCREENING_SIZE = 40
Evaluate = Callable[[Vector], Vector]


def signed_steps(x: Vector, lengths: Vector, box: Box, reach: int = 1) -> Vector:
    """Steps of which `reach` fit into the box, forward where possible; 0 for a fixed variable."""
    if not box.bounded:
        return (x + lengths) - x
    ahead, behind = (box.ub - x) / reach, (x - box.lb) / reach
    forward = (ahead >= lengths) | (ahead >= behind)
    return (x + np.where(forward, np.minimum(lengths, ahead), -np.minimum(lengths, behind))) - x


def _around(box: Box, x: Vector) -> Box:
    """The box, stretched to hold x. Some published methods step outside the bounds."""
    return (
        box
        if not box.bounded or box.contains(x)
        else Box(np.minimum(box.lb, x), np.maximum(box.ub, x))
    )


def live_columns(evaluate: Evaluate, x: Vector, f: Vector, box: Box) -> Iterable[int]:
    """The variables on which f may depend here. In a large game, that is a few for each player."""
    if x.size <= SCREENING_SIZE:
        return range(x.size)
    box, uneven = _around(box, x), 1.5 + irregular(x.size) / 2
    moved = box.clip(x + signed_steps(x, 1e-4 * uneven * np.maximum(np.abs(x), 1), box))
    live: list[int] = []
    for group in np.array_split(np.arange(x.size), int(2 * x.size**0.5)):
        probe = x.copy()
        probe[group] = moved[group]
        if not np.array_equal(evaluate(probe), f):
            live += group.tolist()
    return live


class Differences:
    """Differentiates one function during one solve. `screen` first looks for `live_columns`."""

    def __init__(
        self,
        scheme: str,
        box: Box,
        colouring: Colouring | None = None,
        relative_step: float | None = None,
        screen: bool = False,
    ) -> None:
        self._scheme, self._bounds, self._colouring, self._screen = scheme, box, colouring, screen
        self._relative_step = relative_step or RELATIVE_STEPS[scheme]
        self._flat_rows: Any = False  # rows that a wider step did not wake either

    def __call__(self, evaluate: Evaluate, x: Vector, f: Vector) -> Matrix:
        if self._colouring is None:
            require_dense_fits(f.size, x.size, "pass `jac_sparsity`, or sparse derivatives")
        relative, self._box = self._relative_step, _around(self._bounds, x)
        jacobian = self._differentiate(evaluate, x, f, relative)
        while self._scheme != "cs" and relative < 0.1:
            # A row whose change drowns in the rounding of its terms needs a wider step.
            floor = 100 * EPS / (relative * max(max_norm(x), 1))
            if self._colouring is None and smallest_row(jacobian) >= floor * max_norm(f):
                break
            drowned = (largest_in_rows(jacobian) < floor * np.abs(f)) & ~np.asarray(self._flat_rows)
            if not drowned.any():
                break
            relative *= WIDENING
            wider = self._differentiate(evaluate, x, f, relative)
            if not np.isfinite(wider.sum()):
                break
            if relative >= 0.1:
                self._flat_rows = self._flat_rows | (largest_in_rows(wider) == 0)
            jacobian = scaled(jacobian, 1.0 - drowned) + scaled(wider, 1.0 * drowned)
        return jacobian

    def _differentiate(self, evaluate: Evaluate, x: Vector, f: Vector, relative: float) -> Matrix:
        if self._scheme == "2-point" and self._colouring is None and not self._screen:
            jacobian = forward_differences(evaluate, x, f, relative, self._box)
            if jacobian is not None:
                return jacobian
        lengths = relative * np.maximum(np.abs(x), 1)
        if self._scheme == "cs":
            steps, change = lengths, self._imaginary
        elif self._scheme == "3-point":
            steps, change = signed_steps(x, lengths, self._box, reach=2), self._three_point
        else:
            steps, change = signed_steps(x, lengths, self._box), self._forward
        groups: Any = range(x.size) if self._colouring is None else self._colouring.groups
        changes = np.zeros((len(groups), f.size))
        for k in live_columns(evaluate, x, f, self._box) if self._screen else range(len(groups)):
            changes[k] = change(evaluate, x, f, groups[k], steps[groups[k]])
        if self._box.bounded:
            steps[steps == 0] = 1
        if self._colouring is None:
            return np.divide(changes.T, steps, order="C")
        return scaled(self._colouring.expand(changes), columns=1 / steps)

    def _moved(self, x: Vector, group: Any, step: Any) -> Vector:
        probe = x.copy()
        probe[group] += step
        return self._box.clip(probe) if self._box.bounded else probe

    def _has_room(self, x: Vector, group: Any, step: Any) -> bool:
        moved = x[group] + step
        return bool(np.all((self._box.lb[group] <= moved) & (moved <= self._box.ub[group])))

    def _forward(self, evaluate: Evaluate, x: Vector, f: Vector, group: Any, step: Any) -> Vector:
        change = evaluate(self._moved(x, group, step)) - f
        if max_norm(change) == np.inf and self._has_room(x, group, -step):
            return f - evaluate(self._moved(x, group, -step))
        return change

    def _three_point(
        self, evaluate: Evaluate, x: Vector, f: Vector, group: Any, step: Any
    ) -> Vector:
        ahead = evaluate(self._moved(x, group, step))
        if self._has_room(x, group, -step):
            change = (ahead - evaluate(self._moved(x, group, -step))) / 2
        else:
            change = 2 * ahead - 1.5 * f - evaluate(self._moved(x, group, 2 * step)) / 2
        return change if max_norm(change) < np.inf else self._forward(evaluate, x, f, group, step)

    def _imaginary(self, evaluate: Evaluate, x: Vector, f: Vector, group: Any, step: Any) -> Vector:
        probe = x.astype(complex)
        probe[group] += 1j * step
        return evaluate(probe).imag


_CENTRAL = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
_ONE_SIDED = np.arange(5), np.array([-25, 48, -36, 16, -3]) / 12


def precise_columns(evaluate: Evaluate, x: Vector, box: Box, columns: Iterable[int]) -> Vector:
    """Some columns of a Jacobian, to fourth order.

    A gradient that enters the equations themselves needs about twelve digits.
    """
    lengths, box = 4e-4 * np.maximum(np.abs(x), 0.1), _around(box, x)
    result = []
    for j in columns:
        for length in lengths[j] * np.array([1, 1e-2, 1e-4]):
            ahead, behind = box.ub[j] - x[j], x[j] - box.lb[j]
            offsets, weights = _CENTRAL
            if min(ahead, behind) < 2 * length:
                offsets, weights = _ONE_SIDED
                length = min(length, ahead / 4) if ahead >= behind else -min(length, behind / 4)
            length = (x[j] + length) - x[j]
            probes = np.tile(x, (offsets.size, 1))
            probes[:, j] = np.clip(x[j] + offsets * length, box.lb[j], box.ub[j])
            values = np.array([evaluate(probe) for probe in probes])
            column = weights @ (values - values[0]) / (length or 1)
            if np.isfinite(column).all():
                break
        result.append(column)
    return np.column_stack(result)
