"""The default method: one opener for the problem's structure, and then a ladder of remedies.

It is an ordinary `Fallback`. The next stage is always the first in this list that has not run, that
suits the problem, and that answers the `Reason` for which the last one stalled. The order and the
reasons are empirical, from some 500 runs on which the opener fails.
"""

from collections.abc import Iterable
from typing import Any

from cpsolve._base.status import Reason
from cpsolve._core.method import Fallback, Method, Stage
from cpsolve.methods import recipes
from cpsolve.methods.papers import LP_NEWTON, PATH
from cpsolve.methods.structure import Has, Trait

# The sets of reasons that stages answer.
ORDINARY = frozenset(Reason) - {Reason.RUNAWAY}  # at the start, and after an ordinary stall
STUCK = ORDINARY - {Reason.START}  # only after such a stall
DESCENT = STUCK - {Reason.LOCAL_MINIMUM}  # where another descent method still has a chance
LED_ASTRAY = {Reason.JAMMED, Reason.DIVERGING, Reason.LOCAL_MINIMUM}  # least squares skips these
ERRATIC = {Reason.SINGULAR, Reason.JAMMED, Reason.DIVERGING}  # the homotopy skips these
ANY_STALL = STUCK | {Reason.RUNAWAY}  # even after signs that there is no solution


def stage(method: Method, traits: str, answers: Iterable[str] = ORDINARY, **others: Any) -> Stage:
    return Stage(method, when=Has(*map(Trait, traits.split())), answers=answers, **others)


# These solve special cases cheaply, or give up soon.
SHORTCUTS = [
    stage(recipes.NEWTON_KRYLOV, "products"),
    stage(recipes.WARM_NEWTON, "warm multipliers saddle nonlinear"),
    stage(recipes.CHORD_NEWTON, "warm determined nonlinear entries", tentative=True),
    stage(recipes.CHORD_NEWTON, "cold square many", tentative=True),
    stage(recipes.BLOCK_PIVOT, "positive_minors"),
    stage(recipes.RELAXATION, "grid"),
]
# Sweeps while they converge fast, smoothing for chains, and Newton's steps for piles.
FRICTION = [
    stage(recipes.SWEEPS, "contact"),
    stage(recipes.CONTACT_SMOOTHING, "contact chain"),
    stage(recipes.PROXIMAL_NEWTON, "contact", start="best"),
    stage(recipes.LONG_SWEEPS, "contact", start="best"),
    stage(recipes.PROXIMAL_NEWTON, "contact", start="best"),
    stage(recipes.CONTACT_SMOOTHING, "contact"),
]
# The first that suits opens. If none does, the interior point or least squares open instead.
OPENERS = [
    stage(recipes.NEWTON_POINT, "compact", restarts=5),
    *FRICTION,
    stage(recipes.NEWTON, "square", restarts=5),
    stage(recipes.ACTIVE_SET, "paired strong_diagonal"),
]
LADDER = [
    # Damp: limits switch so often that full steps overshoot.
    stage(
        recipes.DAMPED_ACTIVE_SET,
        "limits strong_diagonal nonlinear",
        [Reason.DIVERGING, Reason.OUTSIDE_DOMAIN],
    ),
    # Regularize: the problem is degenerate, has steep functions, or is not convex.
    stage(recipes.INTERIOR_POINT, "paired", ORDINARY - {Reason.OUTSIDE_DOMAIN}, restarts=5),
    stage(recipes.INTERIOR_POINT, "general", restarts=5),
    stage(recipes.NEWTON_POINT, "general few", STUCK, restarts=5),
    stage(recipes.LEAST_SQUARES, "equations entries", ORDINARY - LED_ASTRAY, restarts=10),
    stage(recipes.SLACK_LEAST_SQUARES, "unbalanced entries", STUCK, restarts=5),
    stage(recipes.SEMISMOOTH_NEWTON, "saddle nonlinear", DESCENT),
    stage(recipes.AUGMENTED_LAGRANGIAN, "saddle nonlinear", STUCK),
    # Continue: turn up the load, as engineers do with flows and circuits.
    stage(recipes.HOMOTOPY, "determined nonlinear many", STUCK - ERRATIC),
    # Damp: the start is rough, so Newton's steps are wild.
    stage(recipes.RELATIVE_LEAST_SQUARES, "determined nonlinear entries", DESCENT),
    # Restart nearer to the origin: the start lies beyond a pole, or where exponentials have died.
    stage(recipes.NEWTON_POINT, "compact nonlinear", STUCK, start="shrunken"),
    stage(recipes.INTERIOR_POINT, "limits strong_diagonal nonlinear", STUCK, start="shrunken"),
    stage(recipes.SEMISMOOTH_NEWTON, "determined nonlinear", STUCK, start="shrunken"),
    # Continue: follow the flow of -F, which ignores local minima of the residual.
    stage(recipes.PROXIMAL, "complementarity entries", STUCK),
    # Regularize in other units.
    stage(recipes.SCALED_LEAST_SQUARES, "entries", DESCENT, restarts=5),
    # What only a small problem can afford.
    stage(recipes.REVERSED_PROXIMAL, "few equations complementarity", ANY_STALL),
    stage(recipes.LP_NEWTON, "few", ANY_STALL, restarts=15),
    stage(recipes.SHORT_HOMOTOPY, "few determined nonlinear", ANY_STALL),
]

AUTO = Fallback(
    [*SHORTCUTS, *OPENERS, *LADDER], name="auto", effort=1.0, replaces=(PATH, LP_NEWTON)
)._as_vetted()
