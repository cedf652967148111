"""`solve_all`: enumeration for small LCPs, and deflation with restarts for everything else."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

import numpy as np

from cpsolve._analysis.solutions.collection import NEAREST, SAME, Collection, recipe
from cpsolve._analysis.solutions.deflation import Deflated
from cpsolve._analysis.solutions.faces import Faces, Piece
from cpsolve._base.arrays import Vector, dense
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Halt, Stall, Status
from cpsolve._core.options import COMMON, Settings
from cpsolve._core.result import Result
from cpsolve._core.run import open_model
from cpsolve._core.starts import mirrored
from cpsolve._model.build import Terms
from cpsolve._model.model import Model
from cpsolve._model.scaling import scaled_for_start
from cpsolve._numerics.linalg.factor import LAPACK_RATE
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.named import Flattened, is_named
from cpsolve._problems.problem import Problem
from cpsolve.directions import DampedLeastSquares, Newton, NewtonPoint

LARGEST_ENUMERATION = 40
LARGEST_PROOF = 3000


class Solutions(list[Result]):
    """A list of results, sorted by x. Each has the further field `isolated`.

    Attributes
    ----------
    complete
        Whether it is known that the problem has no other solution. Only an `LCP` can be so.
    continuum
        Whether some solutions are not isolated. One result stands for each connected set of them
        in a small `LCP`, and otherwise one for all of them.
    message
        Why the search ended.

    Examples
    --------
    >>> import cpsolve
    >>> found = cpsolve.solve_all(cpsolve.LCP([[-1]], [1]))
    >>> len(found), found.complete
    (2, True)
    """

    complete = continuum = False
    message = ""


def solve_all(
    problem: Problem,
    x0: Any = None,
    *,
    max_solutions: int = 1000,
    time_limit: float = inf,
    restarts: int = 30,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
) -> Solutions:
    """Look for every solution. Each is verified as the answer of `solve` is.

    An `LCP` of up to 40 variables is enumerated, and one with a positive definite matrix has one
    solution. Other problems are searched by deflation, from starts that are spread over the
    bounds, or ever more widely around x0. The same call gives the same list.

    Parameters
    ----------
    problem, x0, tol
        As for `solve`.
    max_solutions, time_limit
        The search ends at so many solutions, or after so many seconds.
    restarts
        It also ends when so many starts in a row have led to nothing new.
    options
        Those that every method knows, for each single solve.

    Returns
    -------
    Solutions
        A list of results, which says whether it is `complete`.

    Examples
    --------
    >>> from cpsolve import LCP, solve_all
    >>> found = solve_all(LCP([[-1]], [1]))
    >>> [result.x for result in found], found.complete
    ([array([0.]), array([1.])], True)
    """
    for name, count, least in (("max_solutions", max_solutions, 1), ("restarts", restarts, 0)):
        if not isinstance(count, int | np.integer) or count < least:
            raise ValueError(f"{name} must be an integer of at least {least}, got {count!r}")
    options = dict(options or {})
    if others := options.keys() - COMMON:
        raise ValueError(f"solve_all takes only the options that every method knows, not {others}")
    limits = time_limit, options.pop("time_limit", None)
    budget = Budget(inf, min(Settings(time_limit=t).time_limit for t in limits if t is not None))
    named = Flattened(problem, x0) if is_named(x0) else None
    problem, x0 = (named.problem, named.start) if named else (problem, x0)
    with np.errstate(all="ignore"):
        model, x = open_model(problem, x0, Terms(budget))
        box, start = problem._box_and_start(x[: model.answer(x, model.fun(x)).x.size])
        found = Collection(problem, box, start, budget, max_solutions, tol, options)
        solutions = Solutions()
        try:
            solutions.complete = bool(model.affine) and _exhaust(found, model, x)
            if not solutions.complete:
                _deflate(found, model, start, restarts)
            solutions.message = (
                "Every solution is accounted for."
                if solutions.complete
                else f"{restarts} starts in a row led to nothing new."
            )
        except Halt as halt:
            limit = "time" if halt.status is Status.TIME_LIMIT else "solutions"
            solutions.message = f"The limit on {limit} was reached."
    units = found.units
    solutions += sorted(found.results, key=lambda result: (result.x / units).round(6).tolist())
    solutions.continuum = not all(result.isolated for result in solutions)
    if solutions.continuum:
        solutions.complete = False
        solutions.message += " Some solutions form a continuum."
    if named:
        for result in solutions:
            named.dressed(result)
    return solutions


def _exhaust(found: Collection, model: Model, x: Vector) -> bool:
    """Collect the solutions of an LCP. True if that has been all of them."""
    matrix = model.jac(x, f := model.fun(x))
    if is_operator(matrix) or x.size > LARGEST_PROOF:
        return False
    model.budget.require_time(40 * x.size**3 / LAPACK_RATE)  # eigenvalues are slow
    if _is_definite(dense(matrix)) and (result := found.solve(x, "auto")).success:
        found.results.append(Result(result, isolated=True))
        return True
    if x.size > LARGEST_ENUMERATION:
        return False
    even = scaled_for_start(model, x, f)
    faces, groups = Faces(even), list[tuple[list[Piece], Result]]()
    try:
        for piece in faces:
            _, point, wide, errors = piece
            # Faces that touch form one connected set, which one result stands for.
            near = [g for g in groups if any(faces.touch(piece, other) for other in g[0])]
            if near and not (wide and all(result.isolated for _, result in near)):
                result = min((result for _, result in near), key=lambda result: result.isolated)
            else:
                start, doubt = (even.restore(each, each)[0] for each in (point, errors))
                result = found.solve(start)
                # One that has moved on stands for another face, where it is found in its turn.
                moved = np.abs(result.x - start) > SAME * np.abs(start) + 100 * doubt
                if not result.success or (moved.any() and not wide):
                    faces.exact = False
                    continue
            gone = {id(result) for _, result in near}
            found.results[:] = [r for r in found.results if id(r) not in gone]
            groups = [g for g in groups if id(g[1]) not in gone]
            groups.append(([piece, *(other for g in near for other in g[0])], result))
            found.append(result, result.get("isolated", not wide))
    except Stall:
        return False
    return faces.exact


def _is_definite(matrix: Vector) -> bool:
    if not ((diagonal := matrix.diagonal()) > 0).all():
        return False
    even = matrix / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    return bool(np.linalg.eigvalsh(even + even.T)[0] > 1e-9 * np.abs(even).max())


def _deflate(found: Collection, model: Model, x0: Vector, restarts: int) -> None:
    found.offer(first := found.solve(x0, "auto"))
    if first.status is Status.INFEASIBLE:
        return
    plain = [recipe(NewtonPoint(), name="newton-point", patience=8)] * model.complementarity
    plain += [recipe(Newton(), name="newton", patience=8), NEAREST]
    inner, idle = [Newton(), DampedLeastSquares()], 0
    for turn, start in enumerate(_starts(found, x0)):
        if idle >= restarts + (turn == 0):
            return
        idle = 0 if found.offer(found.attempt(start, *plain)) else idle + 1
        while len(known := found.isolated):
            deflated = [recipe(Deflated(d, known, found.units), name="deflation") for d in inner]
            if not found.offer(found.attempt(start, *deflated)):
                break
            idle = 0


def _starts(found: Collection, x0: Vector) -> Iterator[Vector]:
    """x0, and then points that fill the bounds evenly, or surround x0 at many distances."""
    from scipy.stats import qmc  # slow to import

    box: Box = found.box
    yield x0
    sequence, width, turn = qmc.Halton(min(x0.size, 100), seed=0), box.ub - box.lb, 0
    while True:
        shares, turn = np.resize(sequence.random()[0], x0.size), turn + 1
        radius = found.units * 3.0 ** (turn % 5 - 1)
        x = mirrored(box, x0 + radius * (2 * shares - 1))
        filling = (width < inf) & ((width < 1e3 * radius) | (turn % 2 == 0))
        yield box.clip(np.where(filling, box.lb + shares * width, x))
