"""Derivatives of a solution in the problem's parameters, by the implicit function theorem."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from cpsolve._analysis.implicit import FREE, LOWER, ActiveSystem, SensitivityError
from cpsolve._analysis.parameter import Parameter, slopes_in
from cpsolve._base.arrays import Matrix, Vector, dense
from cpsolve._base.budget import Budget
from cpsolve._base.inputs import as_matrix, as_real, as_vector, require_finite, unknown
from cpsolve._core.method import as_part
from cpsolve._core.run import open_model
from cpsolve._derivatives.ladder import ladder_jacobian
from cpsolve._model.build import BuildOptions, name_row
from cpsolve._model.general import GeneralModel
from cpsolve._model.model import Model
from cpsolve._numerics.sets.box import Box
from cpsolve._problems.complex import is_complex
from cpsolve._problems.gcp import GCP
from cpsolve._problems.layout import join_columns, split_columns
from cpsolve._problems.named import Flattened, is_named
from cpsolve._problems.problem import Problem

AGREEMENT = 1e-5  # between two derivatives, of which each may rest on differences


def sensitivity(
    problem: Problem,
    result: OptimizeResult,
    dfun: Any = None,
    *,
    wrt: int | str | None = 0,
    adjoint: Any = None,
    dlb: Any = None,
    dub: Any = None,
    degenerate: str = "raise",
    linear_solver: Any = "auto",
) -> Any:
    """Differentiate a solution in parameters p that enter the problem's function or its bounds.

    Parameters
    ----------
    result
        A successful result for `problem`.
    dfun
        d fun / d p at ``result.x``: n x p, dense or sparse, or a vector for one parameter. For a
        game, fun stands for the players' gradients, and for a `Contact` for the velocities
        ``W r + q``. Constraints must not depend on p. With named
        blocks it is a dict, in which p is the last axis and a block that is left out is zero.
    wrt
        Without `dfun`, p is this one of the problem's `args`, by its place or its name. It may be
        a number, an array or a pandas object, and a game's constraints may depend on it. For a
        dict, a named tuple or a dataclass, the answer is a dict with each field that holds floats.
        With None, p enters only the bounds.
    adjoint
        A vector w. The answer is then ``w @ dx/dp``, at the cost of one solve however many
        parameters there are.
    dlb, dub
        d lb / d p and d ub / d p, in the shape of `dfun`.
    degenerate
        Where a variable and its function vanish together, "raise" refuses if that matters, and
        "hold" gives the one-sided derivative at which that variable stays on its bound. A
        contact on the edge between two states is degenerate too.
    linear_solver
        As for `Method`.

    Returns
    -------
    ndarray or dict
        dx/dp in the shape of `dfun`, or its product with `adjoint`. Where solutions are not
        isolated, an entry of x that varies along them has NaN.

    Raises
    ------
    SensitivityError
        If the derivative differs from side to side, or if ``adjoint @ x`` or every free variable
        varies along solutions that are not isolated.

    Examples
    --------
    >>> from cpsolve import LCP, sensitivity, solve
    >>> problem = LCP([[2, 1], [1, 2]], [-4, 1])
    >>> sensitivity(problem, solve(problem), [[1, 0], [0, 1]])
    array([[-0.5,  0. ],
           [ 0. ,  0. ]])
    >>> from cpsolve import NCP
    >>> market = NCP(lambda price, cost, tax: price - cost * (1 + tax), args=(4.0, 0.5))
    >>> sensitivity(market, solve(market, [0]), wrt="tax").round(6)
    array([4.])
    """
    if not isinstance(result, OptimizeResult):
        raise TypeError(f"result must be the result of a solve, got {result!r:.60}")
    if not result.success:
        raise ValueError("result is no solution, so it has no sensitivity")
    if degenerate not in ("raise", "hold"):
        raise ValueError(unknown("degenerate", degenerate, ("raise", "hold")))
    if is_complex(result):
        raise TypeError("sensitivity takes real unknowns: state their two parts as unknowns")
    parameter = Parameter(problem, wrt) if dfun is None and wrt is not None else None
    if dfun is None and wrt is None and dlb is dub is None:
        raise TypeError("with wrt=None, one of dfun, dlb and dub is needed")
    problem = parameter.problem if parameter else problem
    named = Flattened(problem, result) if is_named(result) else None
    problem, result = (named.problem, named.start) if named else (problem, result)
    given = {"dfun": dfun, "dlb": dlb, "dub": dub, "adjoint": adjoint}
    with np.errstate(all="ignore"):
        model, x = open_model(problem, result, BuildOptions.for_derivatives())
        f, n, labels = model.fun(x), result.x.size, None
        _require_solution(problem, result, model.residual(x, f))
        for name, value in given.items():
            if named and isinstance(value, Mapping):
                layout = named.rows if name == "dfun" and named.rows else named.layout
                given[name], found = join_columns(layout, value, name)
                labels = found if labels is None else labels
        adjoint, height = given.pop("adjoint"), n
        if isinstance(model, GeneralModel):
            _require_plain_general(model, x, f, parameter is None or not dlb is dub is None)
            changes = slopes_in(cast(Parameter, parameter), problem, result, model, x)
            given["dfun"], model = model.paired_rows(changes), model.paired_view()
            x, f = model.adopt(x, f)
            height = x.size
        elif parameter:
            given["dfun"] = model.chain(f, slopes_in(parameter, problem, result, model, x))
            height = given["dfun"].shape[0]
        elif dfun is None:
            side = given["dub"] if dlb is None else given["dlb"]
            given["dfun"] = 0 * (side if sp.issparse(side) else as_real(side, "dlb or dub"))
        single, slopes = _is_single(given["dfun"]), _checked_slopes(given, n, height)
        solver = as_part("linear_solver", linear_solver)
        weights = (
            None if adjoint is None else np.pad(as_vector(adjoint, "adjoint", n), (0, x.size - n))
        )
        held = ActiveSystem(model, at := model.at(x, f), True, solver)
        if not model.function.exact and (dlb is not None or dub is not None):
            slopes[0] = _with_fixed_moving(model, x, f, held.sides, slopes)
        derivative = _derivative(held, slopes, weights, n)
        if held.degenerate.any() and degenerate == "raise":
            other = _derivative(ActiveSystem(model, at, False, solver), slopes, weights, n)
            _require_agreement(derivative, other, _kink(problem, model, held))
        missing = np.isnan(derivative)
        if missing.any() and (
            adjoint is not None or missing[held.sides[:n] == FREE].all(axis=0).any()
        ):
            raise SensitivityError(
                "the Jacobian of the active equations is singular: the solution is not isolated, "
                "and what is asked for varies along the solutions, or jumps with a parameter"
            )

    def dress(columns: Vector, labels: Any) -> Any:
        return (
            split_columns(named.layout, columns, labels) if named and adjoint is None else columns
        )

    if parameter:
        return parameter.dressed(derivative, dress)
    return dress(derivative[..., 0] if single else derivative, labels)


def _require_plain_general(model: GeneralModel, x: Vector, f: Vector, has_slopes: bool) -> None:
    if has_slopes:
        raise TypeError("a GCP takes its parameters from args, and no dfun, dlb or dub")
    gaps = np.r_[model.counts.split(f)[3], x - model.box.lb, model.box.ub - x]
    if not model.has_paired_view:
        raise SensitivityError("a GCP must have as many pairs and equations as variables")
    if (gaps <= model.tol).any():
        raise SensitivityError("an inequality or a bound of the GCP is active: state it as a pair")


def _require_solution(problem: Problem, result: OptimizeResult, residual: float) -> None:
    if residual > (allowed := max(100 * result.get("residual", 0), 1e-6)):
        # Gradients by differences have other errors here than they had in the solve.
        as_solved, x = open_model(problem, result, BuildOptions(Budget()))
        if as_solved.residual(x, as_solved.fun(x)) > allowed:
            raise ValueError("result does not solve this problem")


def _with_fixed_moving(
    model: Model, x: Vector, f: Vector, sides: Any, slopes: list[Matrix]
) -> Matrix:
    """`dfun`, with the effect of fixed variables whose values change. Differences leave it out."""
    dfun, dlb, dub = slopes
    (fixed,) = np.nonzero(model.box.lb == model.box.ub)
    below, above = (0.0 if side is None else dense(side[fixed]) for side in (dlb, dub))
    changes = np.where((sides[fixed] == LOWER)[:, None], below, above)
    if not (is_moving := changes.any(axis=1)).any():
        return dfun

    def rows(values: Vector) -> Vector:
        y = x.copy()
        y[fixed[is_moving]] = values
        return model.fun(y)

    endless = np.full(is_moving.sum(), np.inf)
    effect = (
        ladder_jacobian(rows, x[fixed[is_moving]], f, Box(-endless, endless)) @ changes[is_moving]
    )
    effect[: dfun.shape[0]] += dense(dfun)
    return effect


def _derivative(
    active: ActiveSystem, slopes: list[Matrix], weights: Vector | None, n: int
) -> Vector:
    """That of the n variables of the user's. The slopes may lack the rows of the multipliers."""
    slopes = [active.change_of_rows(slopes[0]), *slopes[1:]]
    count, size = slopes[0].shape[1], active.sides.size
    if weights is None:
        parts: Any = (
            0.0 if part is None else np.pad(dense(part), ((0, size - part.shape[0]), (0, 0)))
            for part in slopes
        )
        return active.forward(*parts)[:n]
    gradients = active.backward(weights, slopes[1] is not None or slopes[2] is not None)
    pairs = zip(gradients, slopes, strict=True)
    derivative = np.sum([g[: part.shape[0]] @ part for g, part in pairs if part is not None], 0)
    if active.is_singular:
        given = (sp.csr_array((0, count) if part is None else part) for part in slopes)
        dfun, dlb, dub = (
            sp.vstack([part, sp.csr_array((size - part.shape[0], count))], "csr") for part in given
        )
        derivative[~active.is_determined(dfun + active.held_change(dlb, dub))] = np.nan
    return derivative


def _kink(problem: Problem, model: Model, active: ActiveSystem) -> str:
    row = int(active.degenerate.argmax())
    if isinstance(problem, GCP):
        return "both sides of a pair are zero"
    if model.contact:
        return f"contact {row // model.contact.cones.dimension} is on the edge between two states"
    return f"{name_row(problem, model, row)} is zero while its variable is on a bound"


def _require_agreement(held: Vector, freed: Vector, kink: str) -> None:
    """Degenerate variables may stay or leave. A derivative must not depend on which they do."""
    differ = np.abs(held - freed) > AGREEMENT * np.fmax(
        np.abs(held), 1e-6 * np.nanmax(np.abs(held), initial=0)
    )
    varying = np.isnan(freed) & ~np.isnan(held)
    if differ.any() or np.isnan(freed).all():
        raise SensitivityError(
            f"the solution is degenerate: {kink}, so the derivative may differ from side to side. "
            'With degenerate="hold", you get that of one side'
        )
    held[varying] = np.nan


def _is_single(slopes: Any) -> bool:
    return not sp.issparse(slopes) and as_real(slopes, "dfun").ndim < 2


def _checked_slopes(given: dict[str, Any], n: int, height: int) -> list[Matrix]:
    """Those of the bounds have n rows, and `dfun` has the `height`."""
    found: list[Matrix] = []
    for name, value in given.items():
        if value is not None:
            value = as_vector(value, name)[:, None] if _is_single(value) else as_matrix(value, name)
            if value.shape[0] != (n if found else height):
                raise ValueError(f"{name} must have {n} rows, but its shape is {value.shape}")
            if found and value.shape[1] != found[0].shape[1]:
                raise ValueError(
                    f"{name} must have the shape of dfun, a column for each of {found[0].shape[1]} "
                    f"parameters, but it has {value.shape}. For the bounds alone, give wrt=None"
                )
            require_finite(value, name)
        found.append(value)
    return found
