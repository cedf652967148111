"""All solutions of an LCP, with a proof that there are no others."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cpsolve._analysis.solutions.collection import Collection
from cpsolve._analysis.solutions.faces import Faces, FaceSolution
from cpsolve._analysis.solutions.rows import SearchRows, uneven
from cpsolve._analysis.solutions.solves import Solves
from cpsolve._base.arrays import Vector, dense
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._base.status import Stall
from cpsolve._core.result import Result
from cpsolve._core.run import open_model
from cpsolve._model.build import BuildOptions
from cpsolve._model.model import Model
from cpsolve._model.scaling import scaled_for_start
from cpsolve._numerics.linalg.factor import LAPACK_RATE
from cpsolve._problems.mcp import LCP

LARGEST_ENUMERATION = 40
LARGEST_PROOF = 3000
# These are empirical.
LARGEST_SEEMING, PROBES, LINEAR = 16, (0.3, 7.0), 1e-8  # variables, units, and of a row's terms
SAME = 1e-6  # of each entry of a face's point


def exhaust(found: Collection, solves: Solves, model: Model, x: Vector) -> bool:
    """Collect the solutions of an LCP. True if that has been all of them."""
    matrix = model.jac(x, f := model.fun(x))
    if is_operator(matrix) or x.size > LARGEST_PROOF:
        return False
    model.budget.require_time(40 * x.size**3 / LAPACK_RATE)  # eigenvalues are slow
    if _is_definite(dense(matrix)) and (result := solves.solve(x, "auto")).success:
        found.results.append(Result(result, isolated=True))
        return True
    if x.size > LARGEST_ENUMERATION:
        return False
    even = scaled_for_start(model, x, f)
    faces, groups = Faces(even), list[tuple[list[FaceSolution], Result]]()
    try:
        for piece in faces:
            _, point, wide, errors = piece
            # Faces that touch form one connected set, which one result stands for.
            near = [g for g in groups if any(faces.touch(piece, other) for other in g[0])]
            if near and not (wide and all(result.isolated for _, result in near)):
                result = min((result for _, result in near), key=lambda result: result.isolated)
            else:
                start, doubt = (even.restore(each, each)[0] for each in (point, errors))
                result = solves.solve(start)
                # One that has moved on stands for another face, where it is found in its turn.
                moved = np.abs(result.x - start) > SAME * np.abs(start) + 100 * doubt
                if not result.success or (moved.any() and not wide):
                    faces.exact = False
                    continue
            found.remove([result for _, result in near])
            groups = [g for g in groups if not any(g is gone for gone in near)]
            groups.append(([piece, *(other for g in near for other in g[0])], result))
            found.append(result, result.get("isolated", not wide))
    except Stall:
        return False
    return faces.exact


def linear_solutions(
    rows: SearchRows, x: Vector, units: Vector, budget: Budget
) -> Iterator[Vector]:
    """Those of the LCP that a small problem seems to be, if it does. Probes prove nothing."""
    if not (rows.is_complementary and rows.is_small and x.size <= LARGEST_SEEMING):
        return
    value = rows.at(x)
    matrix = rows.differences(x[None], value[None], units[None])[0]
    for turn, distance in enumerate(PROBES):
        y = rows.moved(x, distance * units * uneven(x.size, turn))
        terms = np.abs(matrix) @ (np.abs(y) + units) + np.abs(value)
        if not (np.abs(rows.at(y) - value - matrix @ (y - x)) <= LINEAR * terms).all():
            return
    linear = LCP(matrix, value - matrix @ x, rows.box.lb, rows.box.ub)
    model, x = open_model(linear, x, BuildOptions(budget))
    even = scaled_for_start(model, x, model.fun(x))
    with suppress(Stall):
        for piece in Faces(even):
            yield rows.box.clip(even.restore(piece.point, piece.point)[0])


def _is_definite(matrix: Vector) -> bool:
    if not ((diagonal := matrix.diagonal()) > 0).all():
        return False
    even = matrix / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    return bool(np.linalg.eigvalsh(even + even.T)[0] > 1e-9 * np.abs(even).max())
