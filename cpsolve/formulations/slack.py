"""Constrained equations with slack variables: (5.5) to (5.7) of Fischer et al. (2016).

Each finite bound has a gap, ``x - lb`` or ``ub - x``, and a slack s >= 0. With z = (x, s),

    H(z) = (F(x) - s_lower + s_upper,  pair(gap, s)),    lb <= x <= ub,  s >= 0.

On the KKT system of a game the gaps are the multipliers. These are then the paper's equations,
up to the sign of the rows ``g(x) + s``.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.formulations._general import GeneralSystem
from cpsolve.strategy import Box, Linearization, Model, Point, System, nonnegative
from cpsolve.toolkit import Blocks, FiniteBounds, Matrix, Vector, max_norm

ON_BOUND = 1e-6


@frozen
class Min:
    """The piecewise smooth form, ``pair = min``.

    Parameters
    ----------
    initial_slack
        A slack starts at ``max(initial_slack, initial_slack / 2 + F)``. That is the paper's
        rule, for multipliers that start at 10. Where the gap is below `initial_slack`, the rule
        would force the variable onto its bound, so the slack starts at F, cut to lie between
        zero and half the gap. On the bound itself it starts at ``max(0, F)``.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("lp-newton", formulation=Min())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"entries"})

    initial_slack: float = field(default=10.0, validator=nonnegative)

    def build(self, model: Model) -> System:
        return _MinSystem(model, self.initial_slack)

    def build_general(self, model: Model) -> System:
        """The system of a `GCP`."""
        return GeneralSystem(model, is_smooth=False)


@frozen
class Hadamard:
    """The smooth form, ``pair = gap * s``. The parameter is that of `Min`.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("lp-newton", formulation=Hadamard())).x.round(6)
    array([2., 0.])
    """

    needs: ClassVar = frozenset({"entries"})

    initial_slack: float = field(default=10.0, validator=nonnegative)

    def build(self, model: Model) -> System:
        return _HadamardSystem(model, self.initial_slack)

    def build_general(self, model: Model) -> System:
        """The system of a `GCP`."""
        return GeneralSystem(model, is_smooth=True)


class _SlackSystem(System):
    def __init__(self, model: Model, initial_slack: float) -> None:
        lb, ub, self._bounds = model.box.lb, model.box.ub, FiniteBounds(model.box)
        self._initial_slack, self._n, count = initial_slack, lb.size, self._bounds.owners.size
        super().__init__(model, Box(np.r_[lb, np.zeros(count)], np.r_[ub, np.full(count, np.inf)]))

    def pair(self, gap: Vector, slack: Vector) -> Vector:
        raise NotImplementedError

    def _arguments(self, z: Vector) -> tuple[Vector, Vector]:
        return self._bounds.gaps(z), z[self._n :]

    def _point(self, z: Vector, x: Vector, f: Vector) -> Point:
        gap, slack = self._arguments(z)
        balance = f - self._bounds.push(slack)
        return Point(z, np.concatenate([balance, self.pair(gap, slack)]), x, f)

    def evaluate(self, z: Vector) -> Point:
        x = z[: self._n].copy()
        return self._point(z, x, self.model.fun(x))

    def lift(self, x: Vector, f: Vector) -> Point:
        gap, pressure, floor = self._bounds.gaps(x), self._bounds.inward(f), self._initial_slack
        modest = np.clip(pressure, 0, np.where(gap > ON_BOUND, gap / 2, np.inf))
        slack = np.where(gap >= floor, np.maximum(floor, floor / 2 + pressure), modest)
        return self._point(np.concatenate([x, slack]), x, f)

    def _assemble(self, derivative: Matrix, in_gap: Vector, in_slack: Vector) -> Matrix:
        slacks, size = np.arange(self._n, self.box.size), self.box.size
        blocks, owners, signs = Blocks(), self._bounds.owners, self._bounds.signs
        blocks.add(0, 0, derivative)
        blocks.put(owners, slacks, -signs)
        blocks.put(slacks, owners, in_gap * signs)
        blocks.put(slacks, slacks, in_slack)
        if isinstance(derivative, np.ndarray):
            return blocks.build((size, size), sparse=False)
        matrix = blocks.build((size, size), sparse=True)
        matrix.eliminate_zeros()
        return matrix


class _HadamardSystem(_SlackSystem):
    def pair(self, gap: Vector, slack: Vector) -> Vector:
        return gap * slack

    def stopping_rows(self, point: Point) -> Vector:
        """Both papers stop on the piecewise smooth form, whichever they solve."""
        return np.concatenate([point.h[: self._n], np.minimum(*self._arguments(point.z))])

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        gap, slack = self._arguments(point.z)
        return self._assemble(derivative, slack, gap)


class _MinSystem(_SlackSystem):
    def pair(self, gap: Vector, slack: Vector) -> Vector:
        return np.minimum(gap, slack)

    def jacobian(self, point: Point, derivative: Matrix, ties: float) -> Matrix:
        gap, slack = self._arguments(point.z)
        weight = np.where(gap == slack, ties, gap < slack)
        return self._assemble(derivative, weight, 1.0 - weight)

    def other_pieces(self, point: Point, reach: float) -> Iterator[Linearization]:
        """Switch pairs that are unmet or tied: first each kind at once, and then one by one.

        A pair that the current piece cannot bring to zero is the likeliest to be on the wrong side.
        """
        gap, slack = self._arguments(point.z)
        least, distance, size = np.minimum(gap, slack), np.abs(gap - slack), max_norm(point.h)
        unmet = (distance <= reach) & (least > 0.1 * size)
        tied = (distance <= min(reach, size)) & ~unmet
        for rows in (unmet, tied):
            if np.count_nonzero(rows) > 1:
                yield self._switched(point, rows)
        for row in np.argsort(-least, kind="stable"):
            if unmet[row] or tied[row]:
                yield self._switched(point, np.arange(gap.size) == row)

    def _switched(self, point: Point, rows: Vector) -> Linearization:
        gap, slack = self._arguments(point.z)
        on_gap = (gap <= slack) ^ rows
        value = np.concatenate([point.h[: self._n], np.where(on_gap, gap, slack)])
        matrix = self._assemble(self.derivative(point, 1.0), 1.0 * on_gap, 1.0 - on_gap)
        return Linearization(self, point, value=value, matrix=matrix)
