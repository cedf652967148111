"""Where the next starts lie. Each way of drawing them is used as much as it has lately paid.

At first there are only the bounds and x0 to go by, and nothing says how far the roots are. Later
the known roots tell most. They show the scale and the place of the others, they have near twins
where the Jacobian changes fast, and a symmetry of the problem may reorder or negate their entries.
"""

from collections.abc import Callable, Iterator
from itertools import count as counting
from typing import NamedTuple

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._core.starts import mirrored
from cpsolve._numerics.sets.box import Box

# These are empirical.
NEAR, FAR = (-0.5, 1.5), (-7.0, 7.0)  # decades of the units, for distances from x0
WIDE = 1e3  # times the units: wider bounds say little of where roots are
MULTIPLES = -1, 4, 16, 0.3, 40, 2, 8, -4, 100
MEMORY = 0.7  # the weight of all earlier rounds
LEAST_SHARE = 0.3  # of an even one


class KnownRoots(NamedTuple):
    """A row for each root, and the likeliest way from it to another one, or zeros."""

    points: Vector
    gaps: Vector


class Starts(NamedTuple):
    """A row for each, the distances that its variables may have to move, and how it was drawn."""

    x: Vector
    units: Vector
    ways: Vector


class Sampler:
    """The same arguments give the same starts."""

    def __init__(self, box: Box, x0: Vector) -> None:
        self._box, self._x0, self._random = box, x0, np.random.default_rng(0)
        self._blind = [self._filling, self._near_x0, self._far_from_x0, self._any_magnitude]
        self._guided = [self._like_roots, self._beside_roots, self._twins, self._recombined]
        self._tries, self._finds = np.zeros((2, len(self._blind) + len(self._guided)))

    def draw(self, count: int, units: Vector, known: KnownRoots) -> Starts:
        ways = self._blind + self._guided * (len(known.points) > 0)
        rates = ((self._finds + 0.1) / (self._tries + 2))[: len(ways)]
        shares = rates / rates.sum() + LEAST_SHARE / len(ways)
        shares[0] *= 1 + 2 * (self._box.ub - self._box.lb < WIDE * units).mean()
        # Systematic sampling keeps the counts within one of their shares.
        marks = (np.arange(count) + self._random.random()) / count
        chosen = np.searchsorted(np.cumsum(shares) / shares.sum(), marks)
        drawn = [way(int((chosen == k).sum()), units, known) for k, way in enumerate(ways)]
        x = np.vstack([points for points, _ in drawn])
        sizes = np.vstack([np.broadcast_to(each, points.shape) for points, each in drawn])
        sizes = np.minimum(sizes, self._box.ub - self._box.lb)
        x = np.array([mirrored(self._box, each) for each in x])
        return Starts(x, np.where(sizes > 0, sizes, units), chosen)

    def learn(self, tried: Vector, successful: Vector) -> None:
        """The ways of a round's starts, and of those among them that have found a new root."""
        size = self._tries.size
        self._tries = MEMORY * self._tries + np.bincount(tried, minlength=size)
        self._finds = MEMORY * self._finds + np.bincount(successful, minlength=size)

    def _signed(self, count: int) -> Vector:
        return self._random.uniform(-1, 1, (count, self._x0.size))

    def _powers(self, count: int, low: float, high: float) -> Vector:
        return 10 ** self._random.uniform(low, high, (count, 1))

    def _filling(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        """A Latin hypercube in the bounds, or around the origin where there are none."""
        lb, ub = self._box.lb, self._box.ub
        reach = np.minimum(ub - lb, WIDE * units)
        reach = np.where(ub - lb < np.inf, reach, 3 * units)
        centre = np.where(ub - lb <= reach, lb, self._box.clip(0 * lb))
        low, high = np.maximum(lb, centre - reach), np.minimum(ub, centre + reach)
        strata = self._random.random((count, lb.size)).argsort(axis=0)
        shares = (strata + self._random.random(strata.shape)) / max(count, 1)
        return low + shares * (high - low), (high - low) / 2

    def _near_x0(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        radii = units * self._powers(count, *NEAR)
        return self._x0 + radii * self._signed(count), radii

    def _far_from_x0(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        """At any distance, however small or large."""
        radii = np.minimum(units * self._powers(count, *FAR), self._box.ub - self._box.lb)
        return self._x0 + radii * self._signed(count), radii

    def _any_magnitude(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        """Each variable has its own, as concentrations have, from zero or the nearest bound."""
        decades = self._random.uniform(1, FAR[1], (count, 1)) * (self._signed(count) - 0.3)
        sizes = np.minimum(units * 10**decades, self._box.ub - self._box.lb)
        return self._box.clip(0 * units) + sizes * self._signed(count), sizes

    def _some(self, count: int, known: KnownRoots) -> Vector:
        """Indices of roots. Later ones are likelier, since they were harder to find."""
        return (len(known.points) * np.sqrt(self._random.random(count))).astype(int)

    def _spread(self, units: Vector, known: KnownRoots) -> Vector:
        """How far each entry of a typical root is from the middle."""
        spread = 2 * np.quantile(abs(known.points - np.median(known.points, axis=0)), 0.7, axis=0)
        return np.where(spread > 1e-7 * units, spread, units * ((spread / units).max() or 1))

    def _like_roots(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        radii = self._spread(units, known) * self._powers(count, -0.2, 0.6)
        return np.median(known.points, axis=0) + radii * self._signed(count), radii

    def _beside_roots(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        """A root, moved along the difference of two others, as in differential evolution."""
        base, one, other = (known.points[self._some(count, known)] for _ in range(3))
        radii = self._spread(units, known)
        shaken = radii * self._powers(count, -1.5, 0) * self._signed(count)
        return base + self._powers(count, -0.5, 0.3) * (one - other) + shaken, radii

    def _twins(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        some, spread = self._some(count, known), self._spread(units, known)
        gaps = known.gaps[some] * self._powers(count, 0, 1) * np.sign(self._signed(count)[:, :1])
        lengths = np.abs(gaps / spread).max(axis=1, keepdims=True)
        is_known = (lengths > 0) & (lengths < 10)
        radii = spread * np.where(is_known, lengths, self._powers(count, -4, 0))
        return known.points[some] + np.where(is_known, gaps, radii * self._signed(count)), radii

    def _recombined(self, count: int, units: Vector, known: KnownRoots) -> tuple[Vector, Vector]:
        """A root with its entries shuffled, rolled, negated, or mixed with those of another."""
        one, other = (known.points[self._some(count, known)] for _ in range(2))
        size, is_picked = units.size, self._signed(count) > 0
        shuffled = self._random.permuted(one, axis=1)
        order = (np.arange(size) + self._random.integers(size, size=(count, 1))) % size
        rolled = np.take_along_axis(np.where(is_picked[:, :1], one, one[:, ::-1]), order, axis=1)
        negated = np.where(is_picked | is_picked[:, :1] & is_picked[:, -1:], -one, one)
        kinds = np.array([shuffled, rolled, negated, np.where(is_picked, one, other)])
        x, radii = (
            kinds[self._random.integers(4, size=count), np.arange(count)],
            self._spread(units, known),
        )
        return x + 1e-2 * radii * self._signed(count), radii


def spread_starts(
    box: Box, x0: Vector, state: Callable[[], tuple[Vector, KnownRoots]]
) -> Iterator[Vector]:
    """For a few full solves: x0, and then points that fill the bounds or surround x0, in turn.

    Every third is a multiple of a known root, which keeps the shape that a discretized model needs.
    `state` gives the present units and roots.
    """
    yield x0
    random, width = np.random.default_rng(0), box.ub - box.lb
    for turn in counting(1):
        units, (roots, _) = state()
        if turn % 3 == 0 and (shapes := roots[roots.any(axis=1)]).size:
            factor = MULTIPLES[(turn // 3 - 1) % len(MULTIPLES)]
            yield box.clip(factor * shapes[random.integers(len(shapes))])
            continue
        shares, radius = random.random(x0.size), units * 3.0 ** (turn % 5 - 1)
        around = mirrored(box, x0 + radius * (2 * shares - 1))
        is_filled = (width < np.inf) & ((width < WIDE * radius) | (turn % 2 == 0))
        yield box.clip(np.where(is_filled, box.lb + shares * width, around))
