"""Newton's step, cut back for each variable by itself, as circuit and process simulators do.

A line search shortens the whole step for the sake of its worst entry. Here each entry is clipped to
a limit of its own, so the other variables go on at full speed, and no merit function is asked. A
limit grows while its variable keeps running into it, and is halved when the variable turns round
(Riedmiller and Braun, 1993). Near a solution no limit is reached, and the steps are Newton's.

A row is solved as an equation unless its variable is on a bound that excuses it. So bounds that
only mark the function's domain have no effect on the step. The constants are empirical, from
distillation columns.
"""

from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve.directions.newton import Offer
from cpsolve.strategy import (
    Line,
    Linearization,
    Path,
    Segment,
    Stall,
    Status,
    System,
    in_unit_interval,
)
from cpsolve.toolkit import max_norm, scaled

GROWTH = 1.2
LEAST = 0.1  # of the first limit
REGULARIZATION = 1e-13


@frozen
class ClippedNewton:
    """Limit each variable's step.

    Parameters
    ----------
    first_limit
        The share of ``max(|x|, 1)`` by which a variable may move at first.

    Examples
    --------
    >>> from cpsolve import Equation, Method, solve
    >>> solve(Equation(lambda x: np.arctan(x - 3)), [0], Method(ClippedNewton(), "full-step")).x
    array([3.])
    """

    needs: ClassVar = frozenset({"square", "box", "entries"})
    globalizer: ClassVar = "full-step"

    first_limit: float = field(default=0.02, validator=in_unit_interval)

    def start(self, system: System) -> Offer:
        model = system.model
        paired = model.complementarity and "natural" in system.traits
        box = model.box if paired else system.box
        limits, last = np.full(box.size, self.first_limit), np.zeros(box.size)

        def offer(linear: Linearization) -> Path:
            nonlocal limits, last
            z, h = linear.point.z, linear.point.f if paired else linear.value
            held = paired & (((z <= box.lb) & (h >= 0)) | ((z >= box.ub) & (h <= 0))) & (h != 0)
            matrix = linear.derivative if paired else linear.matrix
            matrix = scaled(matrix, 1.0 * ~held, shift=held + REGULARIZATION)
            if max_norm(step := system.factorize(matrix).solve(-h * ~held)) == np.inf:
                raise Stall(Status.SUBPROBLEM_FAILED, "the step is not finite")
            sizes = np.maximum(np.abs(z), 1)
            factors = np.where(
                step * last < 0, 0.5, np.where(abs(step) > limits * sizes, GROWTH, 1)
            )
            limits, last = np.clip(factors * limits, LEAST * self.first_limit, 1), step
            clipped = np.clip(step, -limits * sizes, limits * sizes)
            return Segment(linear, box.clip(z + clipped)) if paired else Line(linear, clipped)

        return offer
