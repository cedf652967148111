"""A player's gradient and its Jacobian, from whatever the player gives."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.budget import Budget
from cpsolve._base.domain import Guarded
from cpsolve._base.inputs import as_matrix, as_vector
from cpsolve._derivatives.aggregates import Aggregates
from cpsolve._derivatives.differences import Differences
from cpsolve._derivatives.ladder import ladder_gradient, ladder_hessian, ladder_jacobian
from cpsolve._derivatives.precise import PreciseDifferences
from cpsolve._model.kkt import NOISY_STEP, SmoothMap
from cpsolve._numerics.sets.box import Box, norm
from cpsolve._problems.statements import Objective

# These are empirical. With so many variables of its own, a player's differences cost the most.
FEWEST_FOR_UPDATES = 6
MOST_MISFIT = 0.05  # of the gradient's change, which the last Jacobian must have predicted


class _BroydenUpdates:
    """Broyden's update in place of differences of differences, while it predicts the gradient."""

    _last: tuple[Vector, Vector, Matrix] | None = None

    def jacobian(
        self, differentiate: Callable[[Vector, Vector], Matrix], x: Vector, f: Vector
    ) -> Matrix:
        matrix = None
        if self._last is not None:
            last_x, last_f, last_matrix = self._last
            step, change = x - last_x, f - last_f
            if length := norm(step):
                miss = change - last_matrix @ step
                if norm(miss) <= MOST_MISFIT * norm(change):
                    matrix = last_matrix + np.outer(miss / length, step / length)
        if matrix is None:
            matrix = differentiate(x, f)
        self._last = x.copy(), f, matrix
        return matrix


def objective_value(player: Objective, x: Vector) -> Vector:
    objective = cast(Callable[..., Any], player.value)
    return as_vector(objective(x.copy()), f"the objective of {player.name}", 1)


def player_field(
    player: Objective,
    box: Box,
    budget: Budget,
    source: str | None,
    fraction: float = 1.0,
    aggregates: Aggregates | None = None,
    peaks: Vector | None = None,
    by_ladder: bool = False,
) -> SmoothMap:
    """One of its gradients counts as this `fraction` of an evaluation of the whole game.

    With `aggregates`, its Jacobian may be fitted to those of other players. That is good enough
    for a step, but not for a sensitivity, whose differences are taken `by_ladder`.
    """
    own, name, gradient, hessian = player.own, player.name, player.gradient, player.hessian
    if source == "numpy":
        from cpsolve._derivatives.recording import optimality

        given = player.value, gradient, hessian
        gradient, hessian = optimality.differentiate_player(given, own, box, name, by_ladder)
    elif source == "jax":
        from cpsolve._derivatives.jax import differentiate_player

        gradient, hessian = differentiate_player(player.value, gradient, hessian, own)
    step = None if gradient else NOISY_STEP
    differences = Differences("2-point", box, relative_step=step, screen=True, peaks=peaks)
    precise = PreciseDifferences(box, peaks)
    objective = Guarded(partial(objective_value, player))
    updates = _BroydenUpdates()

    @Guarded
    def value(x: Vector) -> Vector:
        if gradient is not None:
            return as_vector(gradient(x.copy()), f"the gradient of {name}", own.stop - own.start)
        if by_ladder:
            return ladder_gradient(objective, x, box, own)
        if not precise.has_begun:
            objective(x)  # so that only an error at the start itself reaches the caller
        return precise(objective, x, range(own.start, own.stop))[0]

    def probe(x: Vector) -> Vector:
        budget.spend_share(fraction)
        return value(x)

    @Guarded
    def jacobian(x: Vector, f: Vector) -> Matrix:
        if hessian is not None:
            return as_matrix(hessian(x.copy()), f"the hessian of {name}", (f.size, x.size), True)
        if by_ladder and gradient is None:
            return ladder_hessian(objective, x, box, own)
        if by_ladder:
            return ladder_jacobian(probe, x, f, box, screen=True)
        if aggregates and gradient is None and f.size >= FEWEST_FOR_UPDATES:
            return updates.jacobian(partial(differences, probe), x, f)
        if aggregates and aggregates.is_worthwhile:
            return aggregates.jacobian(differences, probe, x, f, own)
        return differences(probe, x, f)

    return SmoothMap(value, jacobian)
