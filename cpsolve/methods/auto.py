"""The default method: the cheapest recipe that suits the problem, and then sturdier ones."""

from typing import Any

from cpsolve._core.method import Fallback, Method, Stage
from cpsolve.directions import (
    BlockPivot,
    DampedLeastSquares,
    InteriorPoint,
    LPNewton,
    Newton,
    NewtonPoint,
    PathSearch,
    Proximal,
    Relaxation,
    SmoothingNewton,
)
from cpsolve.formulations import FischerBurmeister, Hadamard, NormalMap
from cpsolve.globalizers import Armijo, FullStep, Nonmonotone, Watchdog
from cpsolve.methods import structure as when
from cpsolve.selectors import PreferVariable, Secant

_INSIDE = FischerBurmeister(stay_inside=True)
_MONOTONE = Armijo(sufficient_decrease=1e-4, smallest_step=1e-6)
_NONMONOTONE = Nonmonotone(sufficient_decrease=1e-4, smallest_step=1e-4, memory=3)


def _recipe(name: str, direction: Any, globalizer: Any, patience: int, **more: Any) -> Method:
    """No recipe here lets x leave the bounds."""
    more = {
        "selector": PreferVariable(),
        "formulation": _INSIDE,
        "maxiter": 300,
        "scale": "auto",
        **more,
    }
    return Method(direction, globalizer, name=name, patience=patience, **more)


_RELAXATION = _recipe("relaxation", Relaxation(), _NONMONOTONE, 4)
_BLOCK_PIVOT = _recipe("block-pivot", BlockPivot(), _NONMONOTONE, 2)
_NEWTON = _recipe("newton", Newton(), _NONMONOTONE, 8, maxiter=1000, selector=Secant())
_NEWTON_POINT = _recipe("newton-point", NewtonPoint(), _NONMONOTONE, 8, maxiter=1000)
_SCALED = _recipe("scaled newton-point", NewtonPoint(), _NONMONOTONE, 8, scale=True)
_SMOOTHING = _recipe("smoothing-newton", SmoothingNewton(), _MONOTONE, 20)
_SCALED_SMOOTHING = _recipe("scaled smoothing-newton", SmoothingNewton(), _MONOTONE, 15, scale=True)
_INTERIOR = _recipe("interior-point", InteriorPoint(), FullStep(), 15)
_SCALED_INTERIOR = _recipe("scaled interior-point", InteriorPoint(), FullStep(), 15, scale=True)
_LEAST_SQUARES = _recipe("damped-least-squares", DampedLeastSquares(), _NONMONOTONE, 15)
_SCALED_SQUARES = _recipe("scaled least-squares", DampedLeastSquares(), _MONOTONE, 15, scale=True)
_PROXIMAL = _recipe("proximal", Proximal(), FullStep(), 50)
_SCALED_PROXIMAL = _recipe("scaled proximal", Proximal(), FullStep(), 50, scale=True)
_PATH = _recipe(
    "path", PathSearch(max_pivots=2000), Watchdog(smallest_step=1e-6), 20, formulation=NormalMap()
)
_LP_NEWTON = _recipe("lp-newton", LPNewton(), _NONMONOTONE, 15, formulation=Hadamard())
_PRODUCTS = _recipe(
    "hadamard least-squares", DampedLeastSquares(), _NONMONOTONE, 15, formulation=Hadamard()
)
_RESTARTS = 4 * [
    Stage(_SCALED, start="random", when=when.small_complementarity),
    Stage(_SCALED_SQUARES, start="random", when=when.small),
    Stage(_SMOOTHING, start="random", when=when.small_complementarity),
    Stage(_SCALED_INTERIOR, start="random", when=when.small_complementarity),
]

AUTO = Fallback(
    [
        # Fast, where the structure allows.
        Stage(_RELAXATION, when=when.diagonally_dominant),
        Stage(_BLOCK_PIVOT, when=when.dense_with_positive_minors),
        Stage(_NEWTON, when=when.plain_square_system),
        Stage(_INTERIOR, when=when.large_sparse_and_affine),
        Stage(_SMOOTHING, when=when.large_and_sparse),
        Stage(_NEWTON_POINT, when=when.pivoting_is_affordable),
        # Bad scaling, singular Jacobians, and solutions that are not isolated.
        Stage(_LEAST_SQUARES, when=when.equations),
        Stage(_SCALED, when=when.pivoting_is_affordable),
        Stage(_SCALED_INTERIOR, when=when.complementarity),
        Stage(_SCALED_SMOOTHING, when=when.complementarity),
        Stage(_BLOCK_PIVOT, start="best", when=when.large_and_sparse),
        Stage(_SCALED_SQUARES),
        Stage(_LEAST_SQUARES, start="best", when=when.moderate),
        # Local minima of the merit function.
        Stage(_PROXIMAL, when=when.moderate_complementarity),
        Stage(_PATH, when=when.small_complementarity),
        Stage(_SCALED_PROXIMAL, when=when.small_complementarity),
        Stage(_LP_NEWTON, when=when.small_with_few_entries),
        Stage(_SCALED_SQUARES, start="random", when=when.moderate),
        *_RESTARTS,
        *(3 * [Stage(_PRODUCTS, start="random", when=when.tiny_complementarity)]),
    ],
    name="auto",
)
