"""The search of a problem that cannot be enumerated, from the cheapest means to the dearest.

After one solve from x0 come the changes of sign of a scalar equation, and the faces of a
complementarity problem that seems linear. A small problem then gets
rounds of cheap starts, for as long as new roots keep appearing. Full solves with deflation follow
where those may have missed something: on a large problem, on one that few of them have solved, and
under complementarity, whose faces pivoting reaches best.
"""

from cpsolve._analysis.solutions.collection import Collection
from cpsolve._analysis.solutions.deflation import Deflated
from cpsolve._analysis.solutions.enumeration import linear_solutions
from cpsolve._analysis.solutions.rows import SearchRows
from cpsolve._analysis.solutions.signs import sign_changes
from cpsolve._analysis.solutions.solves import NEAREST, Solves, recipe
from cpsolve._analysis.solutions.starts import Sampler, spread_starts
from cpsolve._analysis.solutions.swarm import arrivals
from cpsolve._base.arrays import Vector
from cpsolve._base.status import Status
from cpsolve.directions import DampedLeastSquares, Newton, NewtonPoint

# These are empirical.
LARGEST_SWARMED, LARGEST_SETTLED = 30, 12  # variables
FIRST_ROUND, LARGEST_ROUND = 64, 256  # starts
CHEAP_IDLE, FULL_IDLE = 400, 30  # starts in a row that lead to nothing new
PERSISTENCE = 1.5  # times the starts up to the last new root, which are added to the former
FEW = 0.1  # of the cheap starts


def hunt(
    found: Collection, solves: Solves, rows: SearchRows, x0: Vector, restarts: int | None, most: int
) -> int:
    """Fill the collection. Returns how many starts in a row have led to nothing new."""
    found.offer(first := solves.solve(x0[: solves.size], "auto"))
    if first.status is Status.INFEASIBLE:
        return 0
    if x0.size == rows.count == 1:
        for x in sign_changes(rows, x0, float(found.reach[0]), most):
            found.propose(x)
    for x in linear_solutions(rows, x0, found.reach, solves.budget):
        found.propose(x)
    idle, is_settled = 0, False
    if rows.is_small and x0.size <= LARGEST_SWARMED:
        idle, arrived = _by_cheap_starts(found, rows, x0, restarts)
        is_plain = not (rows.is_complementary or rows.is_constrained)
        is_settled = is_plain and arrived >= FEW and x0.size <= LARGEST_SETTLED
    if is_settled:
        return idle if restarts is None else restarts
    _by_deflation(found, solves, rows, x0, idle := FULL_IDLE if restarts is None else restarts)
    return idle


def _by_cheap_starts(
    found: Collection, rows: SearchRows, x0: Vector, restarts: int | None
) -> tuple[int, float]:
    """The number of idle starts at the end, and the share of all that have led to a solution."""
    sampler, size = Sampler(rows.box, x0), FIRST_ROUND
    tried = until_last = arrived = 0
    while True:
        patience = CHEAP_IDLE + int(PERSISTENCE * until_last) if restarts is None else restarts
        if (count := min(size, until_last + patience - tried)) <= 0:
            return tried - until_last, arrived / max(tried, 1)
        starts, successful = sampler.draw(count, found.reach, found.known), []
        for start, x in arrivals(rows, starts.x, starts.units, found.are_known):
            arrived += 1
            if x is not None and found.propose(x):
                successful.append(start)
        sampler.learn(starts.ways, starts.ways[successful])
        tried, size = tried + count, min(2 * size, LARGEST_ROUND)
        until_last = tried if successful else until_last


def _by_deflation(
    found: Collection, solves: Solves, rows: SearchRows, x0: Vector, restarts: int
) -> None:
    """Each start is solved plainly, and then with deflation for as long as that finds more."""
    plain = [recipe(NewtonPoint(), name="newton-point", patience=8)] * rows.is_complementary
    plain += [recipe(Newton(), name="newton", patience=8), NEAREST]
    inner, idle, own = [Newton(), DampedLeastSquares()], 0, slice(solves.size)
    for turn, start in enumerate(spread_starts(rows.box, x0, lambda: (found.units, found.known))):
        if idle >= restarts + (turn == 0):
            return
        idle = 0 if found.offer(solves.attempt(start[own], *plain)) else idle + 1
        while len(known := found.known.points[:, own]):
            deflated = [Deflated(each, known, found.units[own]) for each in inner]
            methods = [recipe(each, name="deflation") for each in deflated]
            if not found.offer(solves.attempt(start[own], *methods)):
                break
            idle = 0
