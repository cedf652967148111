"""The default method: the cheapest recipe that suits the problem, and then sturdier ones."""

from typing import Any

from cpsolve._core.method import Fallback, Method, Stage
from cpsolve.directions import (
    ActiveSet,
    BlockPivot,
    DampedLeastSquares,
    InteriorPoint,
    LPNewton,
    Newton,
    NewtonPoint,
    Proximal,
    Relaxation,
    SmoothingNewton,
)
from cpsolve.formulations import FischerBurmeister, Hadamard
from cpsolve.globalizers import Armijo, FullStep, Nonmonotone
from cpsolve.methods.blockwise import Blockwise
from cpsolve.methods.papers import LP_NEWTON, PATH
from cpsolve.methods.structure import Has
from cpsolve.selectors import Secant

_MONOTONE = Armijo(sufficient_decrease=1e-4, smallest_step=1e-6)
_NONMONOTONE = Nonmonotone(sufficient_decrease=1e-4, smallest_step=1e-4, memory=3)
_FULL = FullStep()
_RESTARTS = 5
_REPLACED: Any = PATH._option_names() | LP_NEWTON._option_names()


def _row(
    name: str,
    traits: str,
    direction: Any,
    globalizer: Any,
    patience: int,
    restarts: int = 0,
    start: str = "initial",
    **more: Any,
) -> Stage:
    """No recipe here lets x leave the bounds."""
    inside = FischerBurmeister(stay_inside=True)
    more = {"formulation": inside, "maxiter": 300, "scale": "auto", **more}
    method = Method(direction, globalizer, name=name, patience=patience, **more)
    return Stage(method, start, when=Has(frozenset(traits.split(", "))), restarts=restarts)


AUTO = Fallback(
    [
        # Fast, where the structure allows.
        _row("relaxation", "grid", Relaxation(), _NONMONOTONE, 4),
        _row("block-pivot", "positive minors", BlockPivot(), _NONMONOTONE, 2),
        _row("newton", "square", Newton(), _NONMONOTONE, 8, maxiter=1000, selector=Secant()),
        _row(
            "active-set", "complementarity, strong diagonal", ActiveSet(soft_start=True), _FULL, 12
        ),
        _row(
            "damped active-set",
            "complementarity, strong diagonal, nonlinear",
            ActiveSet(True, damping=0.3),
            _FULL,
            30,
        ),
        _row("newton-point", "compact", NewtonPoint(), _NONMONOTONE, 8, maxiter=1000),
        _row(
            "damped-least-squares",
            "equations, entries",
            DampedLeastSquares(),
            _NONMONOTONE,
            15,
            scale=False,
        ),
        # Degenerate and singular problems, and solutions that are not isolated.
        _row(
            "interior-point",
            "complementarity",
            InteriorPoint(),
            _MONOTONE,
            70,
            _RESTARTS,
            presolve=True,
        ),
        _row(
            "polish",
            "complementarity, many",
            SmoothingNewton(),
            _MONOTONE,
            3,
            start="best",
            presolve=True,
            maxiter=20,
        ),
        _row(
            "smoothing-newton",
            "complementarity",
            SmoothingNewton(),
            _MONOTONE,
            15,
            _RESTARTS,
            scale=True,
        ),
        _row("blockwise", "complementarity, entries, many", Blockwise(), _FULL, 2, maxiter=5),
        _row(
            "scaled newton-point",
            "complementarity, entries",
            NewtonPoint(),
            _NONMONOTONE,
            8,
            _RESTARTS,
            scale=True,
        ),
        _row(
            "scaled least-squares",
            "entries",
            DampedLeastSquares(),
            _MONOTONE,
            15,
            _RESTARTS,
            scale=True,
        ),
        # Local minima of the merit function.
        _row("proximal", "complementarity, entries", Proximal(), _FULL, 50, scale=False),
        _row(
            "lp-newton",
            "entries, few",
            LPNewton(),
            _NONMONOTONE,
            15,
            2 * _RESTARTS,
            formulation=Hadamard(),
        ),
    ],
    name="auto",
    effort=1.0,
    # So that one option file serves `auto` and the methods that it replaces.
    ignored=_REPLACED,
)
