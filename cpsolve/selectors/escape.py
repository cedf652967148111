"""A way out of points that are stationary only for the current piece.

Section 4.1 of Fischer et al. (2016) leaves that question open. This answer is a heuristic.
"""

from collections.abc import Iterator
from itertools import islice

from attrs import field, frozen

from cpsolve.selectors.tie_rules import Select
from cpsolve.strategy import Linearization, Point, System, nonnegative, positive_integer
from cpsolve.toolkit import max_norm


@frozen
class Escape:
    """Prefer the variable. At a stall, try other pieces that are active or nearly so.

    Parameters
    ----------
    max_pieces
        How many other pieces are tried at one point.
    piece_reach
        A piece is nearly active if it differs from H by at most this multiple of H's max-norm.

    Examples
    --------
    >>> from cpsolve import NCP, Method, solve
    >>> problem = NCP(lambda x: [x[0] ** 2 - 4, x[0] + x[1]])
    >>> solve(problem, [1, 1], Method("lp-newton", selector=Escape(), formulation="min")).x.round(6)
    array([2., 0.])
    """

    max_pieces: int = field(default=10, validator=positive_integer)
    piece_reach: float = field(default=1e3, validator=nonnegative)

    def start(self, system: System) -> Select:
        def select(point: Point) -> Iterator[Linearization]:
            yield Linearization(system, point)
            reach = self.piece_reach * max_norm(point.h)
            yield from islice(system.other_pieces(point, reach), self.max_pieces)

        return select
