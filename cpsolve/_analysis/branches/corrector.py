"""Newton's method from a predicted point back to the curve.

Each correction has two parts. One lies in the plane across the step, and its length is the distance
from the curve. The other runs along the tangent, as far as an *aim* asks: a value of t, or a slack
of zero. Progress is judged by the distance and by the miss of the aim, so an aim that the curve
only touches is reached too, although Newton's method then merely halves its steps.

Once the distance is negligible in the branch's sizes, a few more steps give the smallest variables
their own digits.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from cpsolve._analysis.branches.piece import Piece, PiecePoint
from cpsolve._analysis.branches.scales import Scales
from cpsolve._analysis.norms import max_norm
from cpsolve._base.arrays import EPS, Vector
from cpsolve._base.status import Stall, Status

# These are empirical.
CLOSE = 1e-8  # of the sizes: from here, the slopes are those of the curve
CHORD_RATE = 0.1  # corrections that shrink this fast need no new Jacobian
MOST_CONTRACTION = 0.5  # Kantorovich's limit, beyond which another zero may be as near
MOST_CORRECTIONS, MOST_TOWARDS_AIM, MOST_POLISHING = 16, 60, 6
TIMES_NOISE = 30.0  # a distance that stops shrinking there is as small as it can be
FARTHEST_AIM = 4.0  # times the distance that was predicted
OWN_DIGITS, STALE = 1e-13, 1e-4  # of a variable itself


class Aim(NamedTuple):
    """A value of t or the index of a slack. With neither, the corrector stays in its plane."""

    t: float | None = None
    slack: int | None = None


PLANE = Aim()


def no_step() -> Stall:
    return Stall(Status.STEP_TOO_SMALL, "no step along the branch succeeds")


class CorrectedPoint(NamedTuple):
    """`contraction` is the part of the first correction that had to be repeated in the second."""

    point: PiecePoint
    contraction: float


class Corrector(NamedTuple):
    """For a step from `origin`, across which `border` is the normal."""

    piece: Piece
    scales: Scales
    origin: Vector
    border: Vector

    def correct(self, guess: Vector, aim: Aim = PLANE) -> CorrectedPoint:
        """Raises `Stall` unless the corrections shrink as they do near a single curve."""
        point = linear = self._at(guess, aim)
        reach = FARTHEST_AIM * abs(self.border @ (guess - self.origin))
        first, contraction, last, setbacks = guess, 0.0, inf, 0
        for count in range(MOST_CORRECTIONS if aim == PLANE else MOST_TOWARDS_AIM):
            sizes = self.scales.sizes(point.y - self.origin)
            across, step, miss = self._correction(point, linear, aim)
            if count == 0:
                first, first_miss = across, abs(miss) or inf
                pace = max_norm((step - across) / sizes)
            distance = max_norm(across / sizes) + float(pace * abs(miss) / first_miss)
            noise = TIMES_NOISE * max_norm((self.scales.noise + EPS * np.abs(point.y)) / sizes)
            has_stalled = distance > MOST_CONTRACTION * last
            if max_norm(step / sizes) <= CLOSE or (distance <= CLOSE + noise and has_stalled):
                return CorrectedPoint(self._polished(point, linear, aim, sizes), contraction)
            if count == 1 and last > 100 * (CLOSE + noise):
                earlier = first / sizes
                contraction = float(abs(earlier @ (across / sizes)) / (earlier @ earlier or inf))
            setbacks += has_stalled
            if contraction > MOST_CONTRACTION or setbacks > 2:
                break
            if distance > CHORD_RATE * last:
                linear = point
                step = self._correction(point, linear, aim)[1]
            if aim != PLANE and not 0 < self.border @ (point.y + step - self.origin) <= reach:
                break
            point, last = self._at(point.y + step, aim), distance
        raise no_step()

    def settled(self, guess: Vector, linear: PiecePoint, aim: Aim = PLANE) -> PiecePoint:
        """A singular point, from an accurate guess, by the slopes of a regular one nearby."""
        point = self._at(guess, aim)
        for _ in range(2):
            point = self._at(point.y + self._correction(point, linear, aim)[1], aim)
        return point

    def _at(self, y: Vector, aim: Aim) -> PiecePoint:
        if max_norm(y) == inf:
            raise no_step()
        return self.piece.at(y if aim.t is None else np.append(y[:-1], aim.t))

    def _correction(
        self, point: PiecePoint, linear: PiecePoint, aim: Aim
    ) -> tuple[Vector, Vector, float]:
        """Its part in the plane, the whole of it, and the miss of the aim after the former."""
        across = linear.correction(self.border, point.value)
        if aim == PLANE:
            return across, across, 0.0
        tangent = linear.tangent(self.border)
        if aim.slack is None:
            miss, rate = across[-1], tangent[-1]
        else:
            miss = point.slacks[aim.slack] + linear.slack_rates(across)[aim.slack]
            rate = linear.slack_rates(tangent)[aim.slack]
        return across, across - miss / rate * tangent if miss else across, miss

    def _polished(
        self, point: PiecePoint, linear: PiecePoint, aim: Aim, sizes: Vector
    ) -> PiecePoint:
        if max_norm((point.y - linear.y) / sizes) > CLOSE:
            linear = point
        last = inf
        for _ in range(MOST_POLISHING):
            step = self._correction(point, linear, aim)[1]
            if not step.any() or not max_norm(step / sizes) <= 100 * CLOSE:
                break
            y = point.y + step
            # What only vanishes has no digits of its own, and neither has noise.
            counts = (np.abs(step) > 10 * self.scales.noise) & (np.abs(y) > 1e-3 * np.abs(step))
            error = max_norm(np.where(counts, step / np.minimum(np.abs(y), sizes), 0))
            point = self._at(y, aim)
            if error <= OWN_DIGITS**0.75 or (error > last / 2 and error < STALE):
                break
            linear, last = point if error > STALE and error < 2 * last else linear, error
        # Near a singular point, the last correction would show in the tangent.
        is_stale = self.piece.is_precise and max_norm((point.y - linear.y) / sizes) > CLOSE**1.5
        return point if is_stale else point.with_slopes_of(linear)
