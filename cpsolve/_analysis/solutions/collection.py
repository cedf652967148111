"""The solutions that have been found: verified, distinct, and isolated or not."""

import numpy as np
from scipy.spatial.distance import cdist

from cpsolve._analysis.norms import max_norm
from cpsolve._analysis.solutions.regular import Room, room_around
from cpsolve._analysis.solutions.rows import SearchRows
from cpsolve._analysis.solutions.singular import are_one, floor_across, goes_on, settled
from cpsolve._analysis.solutions.solves import Solves
from cpsolve._analysis.solutions.starts import KnownRoots
from cpsolve._base.arrays import Mask, Vector
from cpsolve._base.status import Halt, Status
from cpsolve._core.result import Result, point_of

# These are empirical.
ROUNDING = 1e-13  # of a solution's largest entry: a smaller one tells nothing of its unit
NEIGHBOURS = 2  # with which a singular solution is compared
STAYED = 1e-9  # of the units: a point that the verdict's solve moves further is examined anew
SAME_X = 1e-7  # of the units
FAR = 0.02  # of the units: the copies of a multiple root are nearer to each other
MOST_IN_VAIN = 20  # singular points in a row that are examined, and are nothing new


class Collection:
    """Points have the multipliers too. Raises `Halt` when it is full, or the time is up."""

    def __init__(self, rows: SearchRows, solves: Solves, x0: Vector, most: int) -> None:
        self.results: list[Result] = []
        self._rows, self._solves, self._most = rows, solves, most
        self._points, self._radii, self._gaps = np.empty((3, 0, x0.size))
        self._is_own = np.arange(x0.size) < solves.size
        self._sizes, self._in_vain = np.abs(x0), 0
        self.units = self.reach = self._first_units = self._units_for(self._sizes)

    def _units_for(self, sizes: Vector) -> Vector:
        """Each variable's size among the solutions and the start, or else that of its range."""
        width = self._rows.box.ub - self._rows.box.lb
        sizes, is_ranged = np.minimum(sizes, width), (width > 0) & (width < 1e15)
        noise = sizes <= 1e-9 * np.where(is_ranged & (sizes < 1e-9), width, 0)
        return np.where(noise, np.where(is_ranged, width, max_norm(sizes) or 1), sizes)

    @property
    def known(self) -> KnownRoots:
        """The isolated solutions."""
        is_isolated = np.array([result.isolated for result in self.results], bool)
        return KnownRoots(self._points[is_isolated], self._gaps[is_isolated])

    def are_known(self, points: Vector) -> Mask:
        """Whether each is in the room of a regular solution."""
        if not self._points.size or not points.size:
            return np.zeros(len(points), bool)
        own = self._solves.size
        scaled = (each[:, :own] / self.units[:own] for each in (points, self._points))
        nearest = cdist(*scaled, "sqeuclidean").argmin(axis=1)
        return (np.abs(points - self._points[nearest]) <= self._radii[nearest])[:, :own].all(axis=1)

    def offer(self, result: Result | None) -> bool:
        """Keep a solution if it is new. Of all those that are not isolated, one is enough."""
        return result is not None and result.success and self.propose(point_of(result), result)

    def propose(self, x: Vector, result: Result | None = None) -> bool:
        """The same for a point that only seems to be a solution, unless its result is given."""
        if self.are_known(x[None])[0]:
            return False
        room = room_around(self._rows, x, self.reach) if self._rows.is_small else None
        if room is not None:
            if result is None and not self._rows.is_near_feasible(x, room.radii / 10):
                return False  # the cheap starts know nothing of linear constraints
            return not self._is_repeated(x, room) and self._confirm(x, room, result)
        if self._rows.is_small and not all(known.isolated for known in self.results):
            return False  # see `_drop_singular`
        if (self._in_vain >= MOST_IN_VAIN and result is None) or self._is_repeated(x, None):
            return False
        self._in_vain += 1
        if not self._rows.is_small or self._rows.is_constrained:
            return self._confirm(x, None, result)
        if (y := settled(self._rows, x, self._own_units(x))) is None or y is x:
            return y is x and self._confirm(x, None, result)
        room = room_around(self._rows, y, self.reach)
        is_new = not (self.are_known(y[None])[0] or self._is_repeated(y, room))
        return is_new and self._confirm(y, room, None)

    def _own_units(self, x: Vector) -> Vector:
        return np.maximum(self._first_units, np.abs(x))

    def _confirm(self, x: Vector, room: Room | None, result: Result | None) -> bool:
        """By the verdict, and by a walk if x is singular."""
        if result is None:
            if (result := self._solves.confirm(x)) is None or not result.success:
                return False
            moves = np.abs(point_of(result) - x)
            if (moves > (room.radii / 10 if room else STAYED * self._own_units(x))).any():
                return self.offer(result)
        is_isolated = room is not None or not self._goes_on(point_of(result))
        if is_new := is_isolated or all(known.isolated for known in self.results):
            self._in_vain = 0
            if not is_isolated:
                self._drop_singular()
            self.append(result, is_isolated, room)
        return is_new

    def _is_repeated(self, x: Vector, room: Room | None) -> bool:
        if room is not None and (abs(self._points - x) <= room.radii)[:, self._is_own].all(1).any():
            return True
        if not self._is_own.all():  # multipliers need not be unique
            gaps = np.abs((self._points - x) / self.reach)[:, self._is_own]
            if (gaps <= SAME_X).all(axis=1).any():
                return True
        near = self._neighbours(x, singular_only=room is not None)
        same = [i for i in near if are_one(self._rows, x, self._points[i], self.reach)]
        for i in same:  # the first point of a continuum may have been its end, where a walk is hard
            is_far = max_norm((x - self._points[i]) / self.reach * self._is_own) > FAR
            is_doubtful = is_far and self.results[i].isolated and not self._radii[i].any()
            if is_doubtful and self._goes_on((x + self._points[i]) / 2):
                self.results[i]["isolated"] = False
                self._drop_singular()
                break
        return bool(same)

    def _drop_singular(self) -> None:
        """Beside a continuum, a failed walk is more likely than a multiple root."""
        if self._rows.is_small:
            pairs = zip(self.results, self._radii, strict=True)
            self.remove([result for result, radii in pairs if result.isolated and not radii.any()])

    def _neighbours(self, x: Vector, singular_only: bool) -> Vector:
        """The indices of the nearest solutions."""
        among = np.flatnonzero(~self._radii.any(axis=1) | (not singular_only))
        distances = np.abs((self._points[among] - x) / self.reach)[:, self._is_own]
        return among[distances.max(axis=1, initial=0).argsort()[:NEIGHBOURS]]

    def _goes_on(self, x: Vector) -> bool:
        rows, units = self._rows, self._own_units(x)

        def correct(y: Vector, step: Vector) -> Vector | None:
            if rows.is_constrained or not rows.is_small:
                return self._solves.nearest(y)
            return floor_across(rows, y, step, units)

        return goes_on(rows, x, correct, units, self._solves.size)

    def append(self, result: Result, isolated: bool, room: Room | None = None) -> None:
        x, result["isolated"] = point_of(result), isolated
        radii, gap = room or (0 * x, 0 * x)
        self.results.append(result)
        self._points = np.vstack([self._points, x])
        self._radii, self._gaps = np.vstack([self._radii, radii]), np.vstack([self._gaps, gap])
        sizes = np.where(np.abs(x) > ROUNDING * max_norm(x), np.abs(x), 0)
        if (sizes > self._sizes).any():
            self._sizes = np.maximum(self._sizes, sizes)
            self.units = self._units_for(self._sizes)
            self.reach = np.maximum(self.units, self._first_units)
        if len(self.results) >= self._most:
            raise Halt(Status.ITERATION_LIMIT)

    def remove(self, results: list[Result]) -> None:
        gone = {id(result) for result in results}
        stays = np.array([id(result) not in gone for result in self.results], bool)
        self.results = [result for result in self.results if id(result) not in gone]
        self._points, self._radii = self._points[stays], self._radii[stays]
        self._gaps = self._gaps[stays]
